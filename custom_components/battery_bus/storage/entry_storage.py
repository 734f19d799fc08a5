"""When an entry's totals, memory and health go to disk."""

from typing import Final

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback

from ..batterybus.buses.monitor import Monitor
from .health import HealthStore
from .memory import Memory
from .totals import EnergyTotals

# Soon at first, so that a new owner sees the totals move; then a power cut loses under a minute.
_FIRST_SAVE: Final = 5.0
_SAVE_INTERVAL: Final = 55.0


class EntryStorage:
    """Saves what a monitor has counted and learned."""

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry, monitor: Monitor, memory: Memory) -> None:
        self.totals = EnergyTotals(hass, entry.entry_id)
        self.health = HealthStore(hass, entry.entry_id)
        self.memory = memory
        self._hass, self._entry, self._monitor = hass, entry, monitor
        self._delay = _FIRST_SAVE
        self._due = hass.loop.time() + _FIRST_SAVE

    @callback
    def save_if_due(self) -> None:
        if (now := self._hass.loop.time()) >= self._due:
            self._delay = min(2 * self._delay, _SAVE_INTERVAL)
            self._due = now + self._delay
            self.memory.keep(self._monitor)
            self._entry.async_create_task(self._hass, self._async_save_totals())

    async def async_save_all(self) -> None:
        self.memory.keep(self._monitor)
        await self._async_save_totals()
        await self.memory.async_flush()
        await self.health.async_save()

    async def _async_save_totals(self) -> None:
        self.totals.collect(self._monitor.batteries.with_unidentified())
        await self.totals.async_save()
