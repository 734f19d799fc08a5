"""The sensor platform: a sensor for every number, label and choice.

A *key*, such as `voltage`, names one value of a device. `term(key)` gives its kind, unit and decimals.
A *flag* is a warning, protection or fault that a battery reports.
"""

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
from .storage.shown_totals import total_to_restore

PARALLEL_UPDATES = 0

# The kinds of key that are sensors, each with its state class.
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
    """Return a key's device class, which follows from its unit unless the key has one of its own."""
    return _CLASSES_BY_KEY.get(key, _CLASSES_BY_UNIT.get(term(key).unit))


async def async_setup_entry(
    hass: HomeAssistant, entry: BatteryBusEntry, async_add_entities: AddConfigEntryEntitiesCallback
) -> None:
    """Add the sensors of an entry as their keys appear."""
    await async_add_as_seen(
        entry, async_add_entities, _make_sensor, lambda key: kind_of(key) in _STATE_CLASSES
    )


def _make_sensor(coordinator: BatteryBusCoordinator, address: str, key: str) -> "BatterySensor":
    """Create the sensor for a key, of the most specific class that fits."""
    sensor_class: type[BatterySensor] = BatterySensor
    if key == "active_alarm":
        sensor_class = ActiveAlarmSensor
    elif key == "last_full":
        sensor_class = LastFullSensor
    elif key in health.KEYS:
        sensor_class = HealthSensor
    elif key in ENERGY_KEYS:
        sensor_class = EnergySensor
    elif key in COUNTER_KEYS:
        sensor_class = CounterSensor
    return sensor_class(coordinator, address, key)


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
        """The value that was last published."""
        return self.reading


class ActiveAlarmSensor(BatterySensor):
    """Names the gravest raised flag."""

    @property
    def options(self) -> list[str]:
        """The possible states: "none", each flag of the protocol, and each raised flag.

        A raised flag may be unknown to the protocol if the owner has changed the protocol since.
        """
        protocol_flags = {key for key in self.coordinator.protocol.keys if key.startswith(LEVELS)}
        return ["none", *sorted(protocol_flags.union(self._shown.active_flags))]


class HealthSensor(BatterySensor):
    """A measured health value."""

    @property
    def extra_state_attributes(self) -> dict[str, Any]:
        """Until there is enough data for a value, the attribute `missing` says what is needed."""
        missing = self.coordinator.storage.health.figures(self.address)[self.key].missing
        if missing and self.reading is None:
            return {"missing": missing}
        return {}


class LastFullSensor(HealthSensor):
    """The time of the last full charge."""

    _attr_device_class = SensorDeviceClass.TIMESTAMP

    @property
    def native_value(self) -> datetime | None:
        """The published time, converted from ISO text."""
        if not self.reading:
            return None
        return datetime.fromisoformat(str(self.reading))

    @property
    def extra_state_attributes(self) -> dict[str, Any]:
        """While the time is unknown, `watched_since` says since when we have waited for a full charge."""
        attributes = super().extra_state_attributes
        watched_since = self.coordinator.storage.health.of(self.address).watched_since
        if watched_since and not self.reading:
            attributes["watched_since"] = timestamp(watched_since)
        return attributes


class CounterSensor(BatterySensor, RestoreEntity):
    """One of the battery's own counters."""

    @property
    def extra_restore_state_data(self) -> RestoredExtraData:
        """The counter's highest value. Home Assistant keeps it, so that a dip is noticed after a restart."""
        battery = self.coordinator.monitor.batteries.get(self.address)
        highest = battery.counters.highest.get(self.key) if battery else None
        return counter_to_restore(self.coordinator.config_entry, highest)


class EnergySensor(BatterySensor, RestoreEntity):
    """An energy total that we count ourselves."""

    @property
    def extra_restore_state_data(self) -> RestoredExtraData:
        """The total, even while the sensor is unavailable. Home Assistant keeps it to back up our file."""
        # With `sampled=False`, a device that has no stored total gives None rather than zero.
        totals = self.coordinator.storage.totals.shown(self.address, sampled=False)
        return total_to_restore(self.coordinator.config_entry, totals.get(self.key))
