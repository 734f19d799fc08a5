"""The base class of all entities, and the helper that adds a platform's entities as their keys appear.

A *key*, such as `voltage` or `cell_voltage_12`, names one value of a device. A *flag* is a warning,
protection or fault. A *system* is a battery that reports its own totals and also its *parts*, such as packs.
"""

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
from .coordinator import BatteryBusCoordinator, BatteryBusEntry, Reachability
from .registry import devices

# The keys that owners look at most. Every other entity is diagnostic.
_PRIMARY_KEYS: Final = frozenset(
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
_BATCH_SIZE: Final = 5
"""So many entities are added at a time. 36 stacks bring over a thousand, which would hold the event loop."""


def kind_of(key: str) -> Kind | None:
    """Return the kind of a key's value, or None for the alarm event and the commands, which have none."""
    if key == ALARM_EVENT or key in COMMANDS:
        return None
    return term(key).kind


class BatteryBusEntity(CoordinatorEntity[BatteryBusCoordinator]):
    """Shows one key of one device."""

    _attr_has_entity_name = True

    def __init__(self, coordinator: BatteryBusCoordinator, address: str, key: str) -> None:
        super().__init__(coordinator)
        self.address = address
        self.key = key
        self._shown = coordinator.data[address]
        """The device's throttle, which holds the values and flags that were last published."""

        entry = coordinator.config_entry
        family, number = split_number(key)
        self._attr_unique_id = devices.unique_id(entry, address, key)
        self._attr_device_info = DeviceInfo(identifiers={devices.identifier(entry, address)})
        self._attr_translation_key = family
        self._attr_translation_placeholders = {"number": number}
        self._attr_entity_category = None if key in _PRIMARY_KEYS else EntityCategory.DIAGNOSTIC

        is_flag = kind_of(key) is Kind.FLAG
        is_on_system_part = coordinator.tree[address].is_system_part
        # Numbered keys and the flags of parts are too many, and `bms_heartbeat` changes all the time.
        is_disabled = bool(number) or (is_flag and is_on_system_part) or key == "bms_heartbeat"
        # `condition` and `active_alarm` name the flags, and a system's `problem` covers its parts.
        is_hidden = is_flag or (key == "problem" and is_on_system_part)
        self._attr_entity_registry_enabled_default = not is_disabled
        self._attr_entity_registry_visible_default = not is_hidden

    async def async_added_to_hass(self) -> None:
        """Listen for the changes of this entity's key."""
        await super().async_added_to_hass()
        self.async_on_remove(
            self.coordinator.entities.listen(self.address, self.key, self._handle_coordinator_update)
        )

    @property
    def available(self) -> bool:
        """Whether the device has this key at present, even if its value is unknown."""
        return self.key in self._shown.values

    @property
    def reading(self) -> Value:
        """The value that was last published for this key, or None if there is none."""
        return self._shown.values.get(self.key)

    @property
    def reachability(self) -> Reachability:
        """Whether the entity's device can be reached now."""
        return self.coordinator.reachability(self.address)


async def async_add_as_seen(
    entry: BatteryBusEntry,
    add_entities: AddConfigEntryEntitiesCallback,
    make_entity: Callable[[BatteryBusCoordinator, str, str], BatteryBusEntity],
    is_wanted: Callable[[str], bool],
) -> None:
    """Add a platform's known entities now, and each further one when its value is first seen.

    `is_wanted` says whether a key belongs to the platform.
    """
    coordinator = entry.runtime_data
    known = coordinator.entities
    waiting = deque((address, key) for address, keys in known.keys.items() for key in keys if is_wanted(key))
    is_adding = True  # whether `add_waiting` is running or about to, so that only one call empties the queue

    async def add_waiting() -> None:
        """Add the waiting entities in small batches, and let the event loop run between them."""
        nonlocal is_adding
        while waiting:
            batch = [waiting.popleft() for _ in range(min(len(waiting), _BATCH_SIZE))]
            # A device or key may have been removed while it waited.
            still_known = [(address, key) for address, key in batch if known.has(address, key)]
            add_entities([make_entity(coordinator, address, key) for address, key in still_known])
            await asyncio.sleep(0)
        is_adding = False

    @callback
    def on_new_key(address: str, key: str) -> None:
        """Queue the key's entity if it is this platform's, and start adding unless that is under way."""
        nonlocal is_adding
        if not is_wanted(key):
            return
        waiting.append((address, key))
        if not is_adding:
            is_adding = True
            entry.async_create_task(coordinator.hass, add_waiting(), eager_start=False)

    known.new_keys.subscribe(on_new_key)
    await add_waiting()
