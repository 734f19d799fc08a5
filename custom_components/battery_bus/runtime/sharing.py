"""Gives the library access to the Modbus connections that Home Assistant shares between integrations."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

from homeassistant.components.modbus import async_get_temporary_unit, async_get_unit
from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.exceptions import HomeAssistantError
from modbus_connection import ModbusUnit


class ModbusSharing:
    """Borrows Modbus units from Home Assistant. A bus calls an instance as its `share` function.

    A *unit* is the handle for one Modbus device on a shared connection. It is borrowed as a temporary one,
    because Home Assistant releases an entry's own units at a reload, and our connection must outlast that.
    """

    def __init__(self, hass: HomeAssistant) -> None:
        self._hass = hass
        self._borrowed: list[tuple[Any, int]] = []
        """The connection parameters and the unit ID of each unit that was borrowed."""

    @asynccontextmanager
    async def __call__(self, parameters: Any, unit_id: int) -> AsyncIterator[ModbusUnit | None]:
        """Hold a unit during the `with` block. Yield None if its port is open with other line settings."""
        # With the stack, only a failure to borrow is caught, and not an error inside the caller's block.
        async with AsyncExitStack() as stack:
            try:
                unit = await stack.enter_async_context(
                    async_get_temporary_unit(self._hass, parameters, unit_id)
                )
            except HomeAssistantError:
                unit = None
            else:
                self._borrowed.append((parameters, unit_id))
            yield unit

    @callback
    def register_user(self, entry: ConfigEntry) -> None:
        """Make Home Assistant list the entry among the users of the borrowed connections."""
        # Asking for a unit in the entry's name registers the entry. The returned unit is not needed.
        for parameters, unit_id in self._borrowed:
            async_get_unit(self._hass, entry, parameters, unit_id)
