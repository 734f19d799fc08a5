"""Finds the energy totals that the sensors last showed, in case the energy file is missing or older."""

from collections.abc import Iterable
from math import isfinite
from typing import Final

from homeassistant.components.recorder import history, statistics
from homeassistant.config_entries import ConfigEntry
from homeassistant.const import ATTR_UNIT_OF_MEASUREMENT, UnitOfEnergy
from homeassistant.core import HomeAssistant
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers.recorder import get_instance
from homeassistant.helpers.restore_state import RestoredExtraData
from homeassistant.util.unit_conversion import EnergyConverter
from sqlalchemy.exc import SQLAlchemyError

from ..batterybus.vocabulary import Value
from ..const import ENERGY_KEYS, LOGGER
from ..registry import devices
from .restored import restored_extra_data

# How many of a sensor's latest states are searched for a number. Each restart or outage leaves one without.
_STATES_SEARCHED: Final = 20


def total_to_restore(entry: ConfigEntry, kwh: Value) -> RestoredExtraData:
    """Return the data that an energy sensor has Home Assistant keep, for `async_last_shown` to read."""
    return RestoredExtraData({"kwh": kwh, "entry_id": entry.entry_id})


async def async_last_shown(hass: HomeAssistant, entry: ConfigEntry) -> dict[tuple[str, str], float]:
    """Return the kWh that each energy sensor last showed, by address and key.

    Each value is the higher of the sensor's restored state and its latest value in the recorder.
    """
    energy_sensors = {
        (address, key): entity_id
        for (address, key), entity_id in devices.registered_entities(hass, entry).items()
        if key in ENERGY_KEYS
    }
    recorded = await _async_recorded_kwh(hass, list(energy_sensors.values()))
    return {
        address_and_key: max(_restored_kwh(hass, entry, entity_id), recorded.get(entity_id, 0))
        for address_and_key, entity_id in energy_sensors.items()
    }


def _restored_kwh(hass: HomeAssistant, entry: ConfigEntry, entity_id: str) -> float:
    """Return the total that Home Assistant kept with a sensor's state, or 0 if there is no valid one."""
    extra_data = restored_extra_data(hass, entry, entity_id)
    return _parse_kwh(str(extra_data.get("kwh")), UnitOfEnergy.KILO_WATT_HOUR) or 0


async def _async_recorded_kwh(hass: HomeAssistant, entity_ids: list[str]) -> dict[str, float]:
    """Return the latest recorded total by entity ID, or nothing if the recorder cannot be read now."""
    if not entity_ids or "recorder" not in hass.config.components:
        return {}
    recorder = get_instance(hass)
    if recorder.migration_in_progress:
        return {}
    try:
        return await recorder.async_add_executor_job(_read_recorder, hass, entity_ids)
    except SQLAlchemyError as error:
        LOGGER.warning("The energy totals cannot be checked against the recorder: %s", error)
        return {}


def _read_recorder(hass: HomeAssistant, entity_ids: Iterable[str]) -> dict[str, float]:
    """Return each sensor's latest total in the recorder's database, or 0 if it has none. This blocks."""
    totals = {}
    for entity_id in entity_ids:
        kwh = _latest_state_kwh(hass, entity_id)
        if kwh is None:  # states are purged after some days, but statistics never are
            kwh = _latest_statistic_kwh(hass, entity_id)
        totals[entity_id] = kwh or 0
    return totals


def _latest_state_kwh(hass: HomeAssistant, entity_id: str) -> float | None:
    """Return the sensor's latest recorded state that is a number. This blocks."""
    states = history.get_last_state_changes(hass, _STATES_SEARCHED, entity_id).get(entity_id, [])
    for state in reversed(states):
        kwh = _parse_kwh(state.state, state.attributes.get(ATTR_UNIT_OF_MEASUREMENT))
        if kwh is not None:
            return kwh
    return None


def _latest_statistic_kwh(hass: HomeAssistant, entity_id: str) -> float | None:
    """Return the state in the sensor's latest row of long-term statistics. This blocks."""
    rows = statistics.get_last_statistics(hass, 1, entity_id, convert_units=False, types={"state"})
    if not rows.get(entity_id):
        return None
    latest_row = rows[entity_id][0]
    _, metadata = statistics.get_metadata(hass, statistic_ids={entity_id})[entity_id]
    return _parse_kwh(str(latest_row.get("state")), metadata["unit_of_measurement"])


def _parse_kwh(number: str, unit: str | None) -> float | None:
    """Convert a state into kWh. Return None unless it is a finite number in a unit of energy."""
    try:
        kwh = EnergyConverter.convert(float(number), unit, UnitOfEnergy.KILO_WATT_HOUR)
    except (ValueError, HomeAssistantError):
        return None
    return kwh if isfinite(kwh) else None
