"""A sensor for every field, described by the vocabulary."""

from datetime import datetime
from typing import Any, Final

from homeassistant.components.sensor import SensorDeviceClass, SensorEntity, SensorStateClass
from homeassistant.core import HomeAssistant
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback
from homeassistant.helpers.restore_state import RestoredExtraData, RestoreEntity

from .batterybus.analysis.health import record as health
from .batterybus.analysis.health.full import timestamp
from .batterybus.state.counters import COUNTER_KEYS
from .batterybus.vocabulary import LEVELS, Kind, Value, term
from .const import ENERGY_KEYS
from .coordinator import BatteryBusCoordinator, BatteryBusEntry
from .entity import BatteryBusEntity, async_add_as_seen, kind_of
from .storage.shown_counters import counter_to_restore
from .storage.shown_totals import to_restore

PARALLEL_UPDATES = 0

_STATE_CLASSES: Final = {
    Kind.MEASUREMENT: SensorStateClass.MEASUREMENT,
    Kind.COUNTER: SensorStateClass.TOTAL_INCREASING,
    Kind.DETAIL: None,
    Kind.CHOICE: None,
}
_CLASSES_BY_UNIT: Final[dict[str | None, SensorDeviceClass]] = {
    "V": SensorDeviceClass.VOLTAGE,
    "A": SensorDeviceClass.CURRENT,
    "W": SensorDeviceClass.POWER,
    "°C": SensorDeviceClass.TEMPERATURE,
    "kWh": SensorDeviceClass.ENERGY,
    "h": SensorDeviceClass.DURATION,
}
_CLASSES_BY_KEY: Final = {
    "state_of_charge": SensorDeviceClass.BATTERY,
    "stored_energy": SensorDeviceClass.ENERGY_STORAGE,
    "rated_energy": SensorDeviceClass.ENERGY_STORAGE,
}


def device_class_of(key: str) -> SensorDeviceClass | None:
    return _CLASSES_BY_KEY.get(key, _CLASSES_BY_UNIT.get(term(key).unit))


async def async_setup_entry(
    hass: HomeAssistant, entry: BatteryBusEntry, async_add_entities: AddConfigEntryEntitiesCallback
) -> None:
    def make(coordinator: BatteryBusCoordinator, address: str, key: str) -> BatterySensor:
        special: dict[str, type[BatterySensor]] = {
            "active_alarm": ActiveAlarmSensor,
            **dict.fromkeys(COUNTER_KEYS, CounterSensor),
            **dict.fromkeys(ENERGY_KEYS, EnergySensor),
        }
        special |= dict.fromkeys(health.KEYS, HealthSensor) | {"last_full": LastFullSensor}
        return special.get(key, BatterySensor)(coordinator, address, key)

    await async_add_as_seen(entry, async_add_entities, make, lambda key: kind_of(key) in _STATE_CLASSES)


class BatterySensor(BatteryBusEntity, SensorEntity):
    """A number, a label or one of several states."""

    def __init__(self, coordinator: BatteryBusCoordinator, address: str, key: str) -> None:
        super().__init__(coordinator, address, key)
        meaning = term(key)
        self._attr_state_class = _STATE_CLASSES[meaning.kind]
        if meaning.options:
            self._attr_device_class = SensorDeviceClass.ENUM
            self._attr_options = list(meaning.options)
        elif meaning.unit:
            self._attr_device_class = device_class_of(key)
            self._attr_native_unit_of_measurement = meaning.unit
            self._attr_suggested_display_precision = meaning.decimals

    @property
    def native_value(self) -> Value | datetime:
        return self.reading


class ActiveAlarmSensor(BatterySensor):
    """Names any flag of the protocol, or one that is still raised from the protocol before it."""

    @property
    def options(self) -> list[str]:
        flags = (key for key in self.coordinator.protocol.keys if key.startswith(LEVELS))
        return ["none", *sorted({*flags, *self.coordinator.data[self.address].active_flags})]


class HealthSensor(BatterySensor):
    """Unknown until it is earned, and says what that still takes."""

    @property
    def extra_state_attributes(self) -> dict[str, Any]:
        missing = self.coordinator.storage.health.figures(self.address)[self.key].missing
        return {"missing": missing} if missing and self.reading is None else {}


class LastFullSensor(HealthSensor):
    """While it is unknown, it also says since when a full charge would have been noticed."""

    _attr_device_class = SensorDeviceClass.TIMESTAMP

    @property
    def native_value(self) -> datetime | None:
        return datetime.fromisoformat(str(self.reading)) if self.reading else None

    @property
    def extra_state_attributes(self) -> dict[str, Any]:
        since = self.coordinator.storage.health.of(self.address).watched_since
        watched = {"watched_since": timestamp(since)} if since and not self.reading else {}
        return super().extra_state_attributes | watched


class CounterSensor(BatterySensor, RestoreEntity):
    """One of the battery's own counters. It leaves its highest value with Home Assistant."""

    @property
    def extra_restore_state_data(self) -> RestoredExtraData:
        battery = self.coordinator.monitor.batteries.get(self.address)
        highest = battery.counters.highest.get(self.key) if battery else None
        return counter_to_restore(self.coordinator.config_entry, highest)


class EnergySensor(BatterySensor, RestoreEntity):
    """Leaves its total with Home Assistant too, even while it is unavailable."""

    @property
    def extra_restore_state_data(self) -> RestoredExtraData:
        shown = self.coordinator.storage.totals.shown(self.address, sampled=False)
        return to_restore(self.coordinator.config_entry, shown.get(self.key))
