"""What all entities share, and how a platform gets them."""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import Final

from homeassistant.const import EntityCategory
from homeassistant.core import callback
from homeassistant.helpers.device_registry import DeviceInfo
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback
from homeassistant.helpers.update_coordinator import CoordinatorEntity

from .batterybus.vocabulary import COMMANDS, Kind, Value, split_number, term
from .const import ALARM_EVENT
from .coordinator import BatteryBusCoordinator, BatteryBusEntry
from .registry import devices

# What people look at. Every other value is diagnostic.
_LEADING: Final = frozenset(
    {
        "voltage",
        "current",
        "output_power",
        "temperature",
        "state_of_charge",
        "status",
        "connection_state",
        "energy_charged",
        "energy_discharged",
        "stored_energy",
        "time_to_empty",
        "time_to_full",
        "cell_voltage_spread",
        "problem",
        "condition",
        "active_alarm",
        "inverter_connected",
        "charging",
        "charge_allowed",
        "discharge_allowed",
        "force_charge_requested",
        ALARM_EVENT,
        *COMMANDS,
    }
)
_ADDED_AT_ONCE: Final = 5


def kind_of(key: str) -> Kind | None:
    return None if key == ALARM_EVENT or key in COMMANDS else term(key).kind


class BatteryBusEntity(CoordinatorEntity[BatteryBusCoordinator]):
    """One key of one device."""

    _attr_has_entity_name = True

    def __init__(self, coordinator: BatteryBusCoordinator, address: str, key: str) -> None:
        super().__init__(coordinator)
        self.address, self.key = address, key
        self._values = coordinator.data[address].values
        family, number = split_number(key)
        is_flag, of_a_part = kind_of(key) is Kind.FLAG, devices.is_part(coordinator.protocol, address)
        self._attr_unique_id = devices.unique_id(coordinator.config_entry, address, key)
        self._attr_device_info = DeviceInfo(
            identifiers={devices.identifier(coordinator.config_entry, address)}
        )
        self._attr_translation_key = family
        self._attr_translation_placeholders = {"number": number}
        self._attr_entity_category = None if key in _LEADING else EntityCategory.DIAGNOSTIC
        self._attr_entity_registry_enabled_default = not (
            number or (is_flag and of_a_part) or key == "bms_heartbeat"
        )
        # `condition` and `active_alarm` say the same in words, and a system speaks for its parts.
        self._attr_entity_registry_visible_default = not (is_flag or (of_a_part and key == "problem"))

    async def async_added_to_hass(self) -> None:
        await super().async_added_to_hass()
        self.async_on_remove(
            self.coordinator.entities.listen(self.address, self.key, self._handle_coordinator_update)
        )

    @property
    def available(self) -> bool:
        return self.key in self._values

    @property
    def reading(self) -> Value:
        return self._values.get(self.key)


async def async_add_as_seen(
    entry: BatteryBusEntry,
    add_entities: AddConfigEntryEntitiesCallback,
    make: Callable[[BatteryBusCoordinator, str, str], BatteryBusEntity],
    wanted: Callable[[str], bool],
) -> None:
    """Add the platform's known entities now, and each further one when its value is first seen."""
    coordinator = entry.runtime_data
    known = coordinator.entities
    waiting = deque((address, key) for address, keys in known.keys.items() for key in keys if wanted(key))
    adding = True

    async def add_waiting() -> None:
        nonlocal adding
        # A few at a time: 36 stacks bring over a thousand, which would hold the event loop.
        while waiting:
            batch = [waiting.popleft() for _ in range(min(len(waiting), _ADDED_AT_ONCE))]
            add_entities(
                [make(coordinator, address, key) for address, key in batch if known.has(address, key)]
            )
            await asyncio.sleep(0)
        adding = False

    @callback
    def on_new(address: str, key: str) -> None:
        nonlocal adding
        if wanted(key):
            waiting.append((address, key))
            if not adding:
                adding = True
                entry.async_create_task(coordinator.hass, add_waiting(), eager_start=False)

    known.on_new.append(on_new)
    await add_waiting()
