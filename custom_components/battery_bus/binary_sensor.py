"""A binary sensor for every flag and every yes-or-no state."""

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

_CLASSES: Final = {
    "problem": BinarySensorDeviceClass.PROBLEM,
    "connected": BinarySensorDeviceClass.CONNECTIVITY,
    "inverter_connected": BinarySensorDeviceClass.CONNECTIVITY,
    "charging": BinarySensorDeviceClass.BATTERY_CHARGING,
}


async def async_setup_entry(
    hass: HomeAssistant, entry: BatteryBusEntry, async_add_entities: AddConfigEntryEntitiesCallback
) -> None:
    def make(coordinator: BatteryBusCoordinator, address: str, key: str) -> BatteryBinarySensor:
        special = {
            "problem": ProblemSensor,
            "connected": ConnectedSensor,
            "inverter_connected": InverterSensor,
        }
        return special.get(key, BatteryBinarySensor)(coordinator, address, key)

    await async_add_as_seen(
        entry, async_add_entities, make, lambda key: kind_of(key) in (Kind.STATE, Kind.FLAG)
    )


class BatteryBinarySensor(BatteryBusEntity, BinarySensorEntity):
    """A flag or a state."""

    def __init__(self, coordinator: BatteryBusCoordinator, address: str, key: str) -> None:
        super().__init__(coordinator, address, key)
        self._attr_device_class = _CLASSES.get("problem" if is_flag(key) else key)

    @property
    def is_on(self) -> bool | None:
        # Some batteries clear a two-bit flag by no longer reporting it.
        return None if self.reading is None and not is_flag(self.key) else bool(self.reading)


class ProblemSensor(BatteryBinarySensor):
    """On while any flag is, and lists them."""

    @property
    def extra_state_attributes(self) -> dict[str, Any]:
        return {"active_flags": self.coordinator.data[self.address].active_flags}


class ConnectedSensor(BatteryBinarySensor):
    """Stays available, so that an automation can act when the battery goes silent."""

    @property
    def available(self) -> bool:
        return True

    @property
    def is_on(self) -> bool:
        return self.coordinator.is_connected(self.address)

    @property
    def extra_state_attributes(self) -> dict[str, Any] | None:
        if error := self.coordinator.monitor.error:
            return {"reason": error.code}
        if absent := self.coordinator.values.absent_members(self.address):
            names = (devices.name_at(self.hass, self.coordinator.config_entry, part) for part in absent)
            reason = texts.text(self.hass, "common", "no_data_from") or "{names}"
            return {"reason": reason.format(names=", ".join(names)), "missing": absent}
        return None


class InverterSensor(BatteryBinarySensor):
    """Stays available while the battery is silent, since a dead inverter may be why."""

    @property
    def available(self) -> bool:
        return self.is_on is not None

    @property
    def is_on(self) -> bool | None:
        return self.coordinator.inverter_connected(self.address)
