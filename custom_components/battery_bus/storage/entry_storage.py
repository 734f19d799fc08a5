"""Holds an entry's three stores, and decides when they are saved.

`totals` has the energy that was charged and discharged, `health` the measurements of each battery's ageing,
and `memory` the alarms and what the *monitor*, which reads the bus, has learned about the batteries.
"""

from typing import Final

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback

from ..batterybus.buses.monitor import Monitor
from ..batterybus.state.devices import Device, DeviceState
from ..batterybus.vocabulary import Values
from .health import HealthStore
from .memory import Memory
from .totals import EnergyTotals

# The delay between saves, in seconds, doubles from the first to the longest. A new owner soon sees the
# totals move, and later a power cut loses less than a minute.
_FIRST_SAVE_DELAY: Final = 5.0
_LONGEST_SAVE_DELAY: Final = 55.0


class EntryStorage:
    """Saves what a monitor has counted and learned, and supplies the values that come from those records."""

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry, monitor: Monitor, memory: Memory) -> None:
        self.totals = EnergyTotals(hass, entry.entry_id)
        self.health = HealthStore(hass, entry.entry_id)
        self.memory = memory
        self._hass = hass
        self._entry = entry
        self._monitor = monitor
        self._save_delay = _FIRST_SAVE_DELAY
        self._next_save = hass.loop.time() + _FIRST_SAVE_DELAY

    def stored_values(self, device: Device, state: DeviceState) -> Values:
        """Return a device's measured health and energy totals, which its `state` does not include.

        A device that does not report has neither. Health needs a battery with a voltage and a current.
        """
        if not state.is_present:
            return {}
        values: Values = {}
        if device.battery and "voltage" in state.values and "current" in state.values:
            values = {key: figure.value for key, figure in self.health.figures(device.address).items()}
        return values | self.totals.shown(device.address, sampled=state.has_counted_energy)

    @callback
    def save_if_due(self) -> None:
        """Start to save the memory and the energy totals, if the delay has passed. Call this every second."""
        now = self._hass.loop.time()
        if now < self._next_save:
            return
        self._save_delay = min(2 * self._save_delay, _LONGEST_SAVE_DELAY)
        self._next_save = now + self._save_delay
        self.memory.keep(self._monitor)
        self._entry.async_create_task(self._hass, self._async_save_totals())

    async def async_save_all(self) -> None:
        """Write everything to disk now, as before an unload or a stop."""
        self.memory.keep(self._monitor)
        await self._async_save_totals()
        await self.memory.async_flush()
        await self.health.async_save()

    async def _async_save_totals(self) -> None:
        """Add the newly counted energy to the totals, even of packs with no known address, and save them."""
        self.totals.collect(self._monitor.batteries.with_unidentified())
        await self.totals.async_save()
