"""Publishes the device tree: each device's state goes through its throttle to its entities.

A device is a battery, a *system* that reports the totals of its *parts* (packs, modules or stacks), or a
*bank* in which we add up several batteries. A *key*, such as `voltage`, names one value of a device.

A device's *throttle* holds the values that its entities *show*, and decides when a new value replaces one.
A measurement waits for the publishing interval, and longer if it has moved by less than its *dead band*.
An alarm flag or a state is *urgent* and shown at once, unless it is *flapping* (changing too often).
"""

import asyncio
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Final, cast

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import CALLBACK_TYPE, HomeAssistant, callback
from homeassistant.helpers.event import async_track_time_interval
from homeassistant.helpers.update_coordinator import DataUpdateCoordinator

from .alerts.announcer import Announcer
from .batterybus.analysis.health import record as health
from .batterybus.buses.monitor import Monitor
from .batterybus.state.deadband import Deadband
from .batterybus.state.devices import Device
from .batterybus.state.throttle import Throttle
from .batterybus.state.tree import DeviceChange, DeviceTree
from .batterybus.tables.protocol import Protocol
from .batterybus.vocabulary import COMMANDS, Kind, Values, term
from .const import ALARM_EVENT, BANK, CONF_PUBLISH_INTERVAL, DEFAULT_PUBLISH_INTERVAL, LOGGER
from .registry import devices
from .registry.known_entities import KnownEntities
from .storage.entry_storage import EntryStorage

BatteryBusEntry = ConfigEntry["BatteryBusCoordinator"]

# These keys get an entity even while their value is unknown. A battery never has a time to empty and a time
# to full at once, and a health sensor without a value says which data it still needs.
_ADDED_WHILE_UNKNOWN: Final = ("time_to_empty", "time_to_full", *health.KEYS)
_REACHABILITY_KEYS: Final = ("connected", "inverter_connected", *COMMANDS)


@dataclass(frozen=True, slots=True)
class Reachability:
    """What the connectivity sensors and the buttons of one device show."""

    is_connected: bool = False
    link_error: str | None = None
    """The code of the error that keeps the link down."""
    missing_parts: tuple[str, ...] = ()
    """The addresses of the missing parts, if they are why the device counts as not connected."""
    inverter_connected: bool | None = None
    """None while it is unknown, and for the parts of a system."""
    commands: frozenset[str] = frozenset()
    """The commands that can reach the device now."""


class BatteryBusCoordinator(DataUpdateCoordinator[dict[str, Throttle]]):
    """Publishes urgent changes at once, and measurements at the owner's interval.

    `data` has each device's throttle, by address, which holds the values that its entities show.
    The monitor runs whether or not any entity listens.
    """

    config_entry: BatteryBusEntry

    def __init__(
        self,
        hass: HomeAssistant,
        entry: BatteryBusEntry,
        monitor: Monitor,
        tree: DeviceTree,
        entities: KnownEntities,
        storage: EntryStorage,
    ) -> None:
        super().__init__(hass, LOGGER, config_entry=entry, name=entry.title, always_update=False)
        self.data = {}
        self.monitor = monitor
        self.tree = tree
        self.entities = entities
        self.storage = storage
        self.protocol = cast("Protocol", monitor.protocol)
        self.announcer = Announcer(hass, monitor, storage.memory, entities)
        self._published_reachability: dict[str, Reachability] = {}
        """By address, the state of the link and the device as last published, to notice a change."""
        self._published_health_needs: dict[str, tuple[object, ...]] = {}
        """By address, what the health sensors last showed as still lacking, to notice a change."""
        self._cancel_timer: CALLBACK_TYPE = lambda: None
        """Cancels the timer of the publishing interval. It does nothing until a timer is set."""
        for device in tree.values():
            self._add_device(device)

    @callback
    def start_timer(self) -> None:
        """Publish the measurements at the interval in the options. Call this again when that changes.

        The base class's timer is not used: with "enable polling" off, it would leave old values on show.
        """
        seconds = self.config_entry.options.get(CONF_PUBLISH_INTERVAL, DEFAULT_PUBLISH_INTERVAL)

        async def on_interval(_: datetime) -> None:
            await self.async_publish_all(interval=seconds)

        self.stop_timer()
        self._cancel_timer = async_track_time_interval(
            self.hass, on_interval, timedelta(seconds=seconds), cancel_on_shutdown=True
        )

    @callback
    def stop_timer(self) -> None:
        """Stop publishing at the interval."""
        self._cancel_timer()

    async def _async_update_data(self) -> dict[str, Throttle]:
        """Publish every value now, as the action `homeassistant.update_entity` asks."""
        await self.async_publish_all()
        return self.data

    async def async_publish_all(self, *, interval: float = 0) -> None:
        """Publish the measurements of every device.

        The timer passes its `interval` in seconds. With the default of 0, no dead band holds a value back.
        """
        # The bank comes last, because it adds up what its members show.
        for address in sorted(self.data, key=lambda address: address == BANK):
            if address not in self.data:  # the owner has deleted the device meanwhile
                continue
            with self.monitor.error_guard:
                device = self.tree[address]
                self._publish(device, everything=True, deadband=_deadband_for(device, interval))
            await asyncio.sleep(0)  # many devices at once would hold up the event loop

    @callback
    def publish_change(self, change: DeviceChange) -> None:
        """Publish an urgent change of one device, and add the device if it is new."""
        if change.device.address not in self.data:
            self._add_device(change.device)
        # When the members of a bank change, all its totals are out of date, so its measurements cannot wait.
        self._publish(change.device, everything=change.has_new_members)

    @callback
    def publish_delayed(self) -> None:
        """Publish what can become due with time alone: flapping keys, alarm events and reachability."""
        for address, throttle in list(self.data.items()):
            device = self.tree[address]
            if throttle.held:  # the flapping keys whose latest change is not shown yet
                self._publish(device)
                if parent := device.parent:  # a bank or system shows the flags that its parts show
                    self._publish(self.tree[parent])
            self.announcer.offer(device, throttle.active_flags)
            self._publish_reachability(device)

    @callback
    def forget(self, address: str) -> None:
        """Drop all that was published for a device that the owner has deleted."""
        self.data.pop(address, None)
        self._published_reachability.pop(address, None)
        self._published_health_needs.pop(address, None)
        self.entities.forget(address)

    def has_values(self, address: str) -> bool:
        """Return whether the device at an address shows any value."""
        return address in self.data and bool(self.data[address].values)

    def reachability(self, address: str) -> Reachability:
        """Return whether the device at an address, and its inverter, can be reached now."""
        monitor = self.monitor
        link_error = monitor.error.code if monitor.error else None
        if address not in self.data:
            return Reachability(link_error=link_error)

        device = self.tree[address]
        is_complete = device.is_complete(self.data)
        missing_parts = [] if is_complete else device.missing_parts(self.data)
        commands: frozenset[str] = frozenset()
        if device.battery and monitor.linked and self.has_values(address):
            commands = device.battery.commands
        return Reachability(
            is_connected=monitor.linked and is_complete,
            link_error=link_error,
            missing_parts=tuple(missing_parts),
            inverter_connected=None if device.is_system_part else monitor.inverter_connected,
            commands=commands,
        )

    def _add_device(self, device: Device) -> None:
        """Register a device with Home Assistant, and give it a throttle."""
        devices.register_device(self.hass, self.config_entry, self.protocol, device)
        known_keys = self.entities.keys.get(device.address, ())
        self.data[device.address] = Throttle(known_keys)

    def _publish(self, device: Device, *, everything: bool = False, deadband: Deadband | None = None) -> None:
        """Pass a device's state through its throttle, and update or add the entities of what has changed.

        Without `everything`, only urgent changes are published. With it, so are the measurements that
        `deadband` does not hold back.
        """
        address = device.address
        throttle = self.data[address]
        state = device.read(self.data)
        values = state.values | self.storage.stored_values(device, state)
        now = self.hass.loop.time()
        changed = throttle.update(values, state.flags, now, everything=everything, deadband=deadband)

        self.entities.notify(address, changed)
        has_health = "last_full" in throttle.values  # a device has either all health keys or none
        if everything and has_health:
            self._publish_health_needs(address)
        if any(term(key).kind is Kind.IDENTITY for key in changed):
            devices.describe_device(self.hass, self.config_entry, address, throttle.values)
        self.entities.add(address, _keys_that_need_entities(device, throttle.values, changed))
        self.announcer.offer(device, throttle.active_flags)
        self._publish_reachability(device)

    def _publish_health_needs(self, address: str) -> None:
        """Update the health sensors if their attributes have changed, which the throttle does not see."""
        needs = self.storage.health.needs(address)
        if needs != self._published_health_needs.get(address):
            self._published_health_needs[address] = needs
            self.entities.notify(address, health.KEYS)

    def _publish_reachability(self, device: Device) -> None:
        """Update a device's connectivity sensors and buttons, and add those that it does not have yet."""
        address = device.address
        reachability = self.reachability(address)
        if reachability != self._published_reachability.get(address):
            self._published_reachability[address] = reachability
            self.entities.notify(address, _REACHABILITY_KEYS)
        if reachability.is_connected:
            self.entities.add(address, ["connected"])
            if self.monitor.gate.commands:  # the owner has switched commands on
                self.entities.add(address, reachability.commands)
        # Some inverters never send anything, so this sensor is added only once one has been heard.
        if reachability.inverter_connected:
            self.entities.add(address, ["inverter_connected"])


def _deadband_for(device: Device, interval: float) -> Deadband | None:
    """Return the dead bands of a device that is published every `interval` seconds.

    A bank that adds up the values that its members show gets None, as those have passed a dead band already.
    A *minor part*, such as one pack of a bank, has the same bands, but its small changes wait longer.
    """
    if device.follows_shown_parts:
        return None
    return Deadband(interval, is_part=device.is_minor_part)


def _keys_that_need_entities(device: Device, shown: Values, changed: list[str]) -> list[str]:
    """Return the changed keys that deserve an entity, which for most keys takes a known value.

    A battery that reports alarm flags has the key `problem`, and then also gets the alarm event entity.
    """
    present = [key for key in changed if key in shown]
    keys = [key for key in present if shown[key] is not None or key in _ADDED_WHILE_UNKNOWN]
    if "problem" in keys and device.battery:
        keys.append(ALARM_EVENT)
    return keys
