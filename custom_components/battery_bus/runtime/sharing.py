"""Connections that Home Assistant shares between integrations."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

from homeassistant.components.modbus import async_get_temporary_unit, async_get_unit
from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.exceptions import HomeAssistantError
from modbus_connection import ModbusUnit


class ModbusSharing:
    """Lends a bus the Modbus units that it asks for. The hold is no entry's, as that ends with a reload."""

    def __init__(self, hass: HomeAssistant) -> None:
        self._hass = hass
        self._lent: list[tuple[Any, int]] = []

    @asynccontextmanager
    async def __call__(self, parameters: Any, unit_id: int) -> AsyncIterator[ModbusUnit | None]:
        async with AsyncExitStack() as stack:
            try:
                unit = await stack.enter_async_context(
                    async_get_temporary_unit(self._hass, parameters, unit_id)
                )
            except HomeAssistantError:
                unit = None
            else:
                self._lent.append((parameters, unit_id))
            yield unit

    @callback
    def register_user(self, entry: ConfigEntry) -> None:
        """Have Home Assistant list the entry among the users of these connections."""
        for parameters, unit_id in self._lent:
            async_get_unit(self._hass, entry, parameters, unit_id)
