"""The energy totals that Home Assistant has last seen, in case their file has fallen behind."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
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

_STATES_SEARCHED: Final = 20  # each restart or outage leaves one that is unavailable


def to_restore(entry: ConfigEntry, kwh: Value) -> RestoredExtraData:
    return RestoredExtraData({"kwh": kwh, "entry_id": entry.entry_id})


async def async_last_shown(hass: HomeAssistant, entry: ConfigEntry) -> dict[tuple[str, str], float]:
    """kWh by address and key, from the restored states and the recorder, whichever is higher."""
    entities = devices.registered_entities(hass, entry)
    entity_ids = {place: entity_id for place, entity_id in entities.items() if place[1] in ENERGY_KEYS}
    recorded: dict[str, float] = {}
    if entity_ids and "recorder" in hass.config.components and not get_instance(hass).migration_in_progress:
        try:
            recorded = await get_instance(hass).async_add_executor_job(_recorded, hass, entity_ids.values())
        except SQLAlchemyError as error:
            LOGGER.warning("The energy totals cannot be checked against the recorder: %s", error)
    return {
        place: max(_restored(hass, entry, entity_id), recorded.get(entity_id, 0))
        for place, entity_id in entity_ids.items()
    }


def _restored(hass: HomeAssistant, entry: ConfigEntry, entity_id: str) -> float:
    left = restored_extra_data(hass, entry, entity_id)
    return next(_in_kwh(str(left.get("kwh")), UnitOfEnergy.KILO_WATT_HOUR), 0)


def _recorded(hass: HomeAssistant, entity_ids: Iterable[str]) -> dict[str, float]:
    """This blocks."""
    return {entity_id: next(_readings(hass, entity_id), 0) for entity_id in entity_ids}


def _readings(hass: HomeAssistant, entity_id: str) -> Iterator[float]:
    """The latest first. States are purged after some days, and statistics never."""
    for state in reversed(
        history.get_last_state_changes(hass, _STATES_SEARCHED, entity_id).get(entity_id, [])
    ):
        yield from _in_kwh(state.state, state.attributes.get(ATTR_UNIT_OF_MEASUREMENT))
    for row in statistics.get_last_statistics(hass, 1, entity_id, False, {"state"}).get(entity_id, []):
        _, metadata = statistics.get_metadata(hass, statistic_ids={entity_id})[entity_id]
        yield from _in_kwh(str(row.get("state")), metadata["unit_of_measurement"])


def _in_kwh(number: str, unit: str | None) -> Iterator[float]:
    with suppress(ValueError, HomeAssistantError):
        if isfinite(kwh := EnergyConverter.convert(float(number), unit, UnitOfEnergy.KILO_WATT_HOUR)):
            yield kwh
