"""Keeps the highest value of each of a battery's own counters, so that none dips after a restart.

A counter is a total that the battery reports and that should only rise, such as its energy. Home Assistant
would take a dip for a reset, and book the recovery as new energy.
"""

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.restore_state import RestoredExtraData

from ..batterybus.state.batteries import Batteries
from ..batterybus.state.counters import COUNTER_KEYS
from ..registry.devices import registered_entities
from .restored import restored_extra_data


def counter_to_restore(entry: ConfigEntry, highest: float | None) -> RestoredExtraData:
    """Return the data that a counter's sensor has Home Assistant keep, for `restore_counters` to read."""
    return RestoredExtraData({"highest": highest, "entry_id": entry.entry_id})


@callback
def restore_counters(hass: HomeAssistant, entry: ConfigEntry, batteries: Batteries) -> None:
    """Give each battery the highest values that its counters had reached before the restart."""
    for (address, key), entity_id in registered_entities(hass, entry).items():
        if key not in COUNTER_KEYS or address not in batteries:
            continue
        highest = restored_extra_data(hass, entry, entity_id).get("highest")
        if isinstance(highest, int | float):
            batteries[address].counters.highest[key] = highest
