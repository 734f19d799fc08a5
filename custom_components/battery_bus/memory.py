"""What is remembered across a restart, apart from energy: the raised flags and the voltage scale."""

from collections.abc import Iterable
from typing import Any, Final

from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.storage import Store

from .batterybus.model import Values
from .const import DOMAIN

VERSION: Final = 1


class Memory:
    """Written only when something in it changes, which is rare."""

    def __init__(self, hass: HomeAssistant, entry_id: str) -> None:
        self._store = Store[dict[str, Any]](hass, VERSION, f"{DOMAIN}.{entry_id}.memory")
        self._data: dict[str, Any] = {}
        self._unsaved = False

    async def async_load(self) -> None:
        self._data = await self._store.async_load() or {}

    def active_flags(self, address: str) -> list[str] | None:
        flags: list[str] | None = self._data.get("flags", {}).get(address)
        return flags

    def decisions(self, protocol: str) -> Values:
        """What was decided about the battery, unless that was under another protocol."""
        return self._data.get("decisions", {}) if self._data.get("protocol") == protocol else {}

    def former_addresses(self, protocol: str, known: Iterable[str]) -> set[str]:
        """Those last heard under another protocol. They are not waited for as members of the bank."""
        return set(self._data.get("former", ()) if self._data.get("protocol") in (None, protocol) else known)

    @callback
    def keep(self, protocol: str, decisions: Values, flags: dict[str, list[str]], former: set[str]) -> None:
        data = {"protocol": protocol, "decisions": dict(decisions), "flags": flags, "former": sorted(former)}
        if data != self._data:
            self._data, self._unsaved = data, True
            self._store.async_delay_save(lambda: self._data, 1)

    async def async_flush(self) -> None:
        if self._unsaved:
            await self._store.async_save(self._data)

    async def async_remove(self) -> None:
        await self._store.async_remove()
