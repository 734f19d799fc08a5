"""The highest values of a battery's own counters, so that none dips while Home Assistant starts."""

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.restore_state import RestoredExtraData

from ..batterybus.state.batteries import Batteries
from ..batterybus.state.counters import COUNTER_KEYS
from ..registry.devices import registered_entities
from .restored import restored_extra_data


def counter_to_restore(entry: ConfigEntry, highest: float | None) -> RestoredExtraData:
    return RestoredExtraData({"highest": highest, "entry_id": entry.entry_id})


@callback
def restore_counters(hass: HomeAssistant, entry: ConfigEntry, batteries: Batteries) -> None:
    for (address, key), entity_id in registered_entities(hass, entry).items():
        if key in COUNTER_KEYS and address in batteries:
            highest = restored_extra_data(hass, entry, entity_id).get("highest")
            if isinstance(highest, int | float):
                batteries[address].counters.highest[key] = highest
