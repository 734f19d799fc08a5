"""The binary sensor platform: a sensor for every flag and every yes-or-no state.

A *flag* is a warning, protection or fault that a battery reports. A *key*, such as `charging`, names one
value of a device. The *parts* of a device are the batteries, packs or modules of which it consists.
"""

from typing import Any, Final

from homeassistant.components.binary_sensor import BinarySensorDeviceClass, BinarySensorEntity
from homeassistant.core import HomeAssistant
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback

from .batterybus.vocabulary import Kind, is_flag
from .coordinator import BatteryBusCoordinator, BatteryBusEntry
from .entity import BatteryBusEntity, async_add_as_seen, kind_of
from .registry import devices
from .runtime import texts

PARALLEL_UPDATES = 0

_DEVICE_CLASSES: Final = {
    "problem": BinarySensorDeviceClass.PROBLEM,
    "connected": BinarySensorDeviceClass.CONNECTIVITY,
    "inverter_connected": BinarySensorDeviceClass.CONNECTIVITY,
    "charging": BinarySensorDeviceClass.BATTERY_CHARGING,
}


async def async_setup_entry(
    hass: HomeAssistant, entry: BatteryBusEntry, async_add_entities: AddConfigEntryEntitiesCallback
) -> None:
    """Add the binary sensors of an entry as their keys appear."""
    await async_add_as_seen(
        entry, async_add_entities, _make_sensor, lambda key: kind_of(key) in (Kind.STATE, Kind.FLAG)
    )


def _make_sensor(coordinator: BatteryBusCoordinator, address: str, key: str) -> "BatteryBinarySensor":
    """Create the binary sensor for a key. Three keys have a class of their own."""
    special_classes = {
        "problem": ProblemSensor,
        "connected": ConnectedSensor,
        "inverter_connected": InverterSensor,
    }
    sensor_class = special_classes.get(key, BatteryBinarySensor)
    return sensor_class(coordinator, address, key)


class BatteryBinarySensor(BatteryBusEntity, BinarySensorEntity):
    """A flag or a yes-or-no state."""

    def __init__(self, coordinator: BatteryBusCoordinator, address: str, key: str) -> None:
        super().__init__(coordinator, address, key)
        if is_flag(key):
            self._attr_device_class = BinarySensorDeviceClass.PROBLEM
        else:
            self._attr_device_class = _DEVICE_CLASSES.get(key)

    @property
    def is_on(self) -> bool | None:
        """The published value. An unknown flag is off: some batteries clear one by no longer reporting it."""
        if self.reading is None and not is_flag(self.key):
            return None
        return bool(self.reading)


class ProblemSensor(BatteryBinarySensor):
    """A sensor that is on while any flag of the device is raised."""

    @property
    def extra_state_attributes(self) -> dict[str, Any]:
        """The keys of the raised flags."""
        return {"active_flags": self._shown.active_flags}


class ConnectedSensor(BatteryBinarySensor):
    """A sensor that is on while the device reports and its totals leave no part out."""

    @property
    def available(self) -> bool:
        """Always True, so that an automation can act when the battery goes silent."""
        return True

    @property
    def is_on(self) -> bool:
        """Whether the connection to the bus is up, the device reports, and its totals leave no part out."""
        return self.reachability.is_connected

    @property
    def extra_state_attributes(self) -> dict[str, Any] | None:
        """Why the sensor is off: the code of the link's error, or the parts that are missing."""
        reachability = self.reachability
        if reachability.link_error:
            return {"reason": reachability.link_error}
        if missing := list(reachability.missing_parts):
            names = [devices.name_at(self.hass, self.coordinator.config_entry, part) for part in missing]
            template = texts.text(self.hass, "common", "no_data_from") or "{names}"
            return {"reason": template.format(names=", ".join(names)), "missing": missing}
        return None


class InverterSensor(BatteryBinarySensor):
    """A sensor that is on while the inverter's heartbeat is on the bus."""

    @property
    def available(self) -> bool:
        """Whether the state is known. A silent battery does not matter, since a dead inverter may be why."""
        return self.is_on is not None

    @property
    def is_on(self) -> bool | None:
        """Whether the inverter has been heard lately, or None while that is unknown."""
        return self.reachability.inverter_connected
