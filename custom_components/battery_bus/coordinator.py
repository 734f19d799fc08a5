"""Turns what the monitor reads into updates for entities."""

import asyncio
from datetime import datetime, timedelta
from functools import partial
from typing import Final, cast

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import CALLBACK_TYPE, HomeAssistant, callback
from homeassistant.helpers.event import async_track_time_interval
from homeassistant.helpers.update_coordinator import DataUpdateCoordinator

from .alerts.announcer import Announcer
from .batterybus.analysis.health import record as health
from .batterybus.buses.monitor import Monitor
from .batterybus.state.battery import Battery
from .batterybus.state.deadband import Deadband
from .batterybus.state.throttle import Throttle
from .batterybus.tables.protocol import Protocol
from .batterybus.vocabulary import COMMANDS, MAIN, Kind, term
from .const import ALARM_EVENT, BANK, CONF_PUBLISH_INTERVAL, DEFAULT_PUBLISH_INTERVAL, LOGGER
from .registry import devices
from .registry.known_entities import KnownEntities
from .runtime.device_values import DeviceValues
from .storage.entry_storage import EntryStorage

BatteryBusEntry = ConfigEntry["BatteryBusCoordinator"]

# One of the times is always unknown, and a figure of health says what it still needs.
_OFTEN_UNKNOWN: Final = ("time_to_empty", "time_to_full", *health.KEYS)


class BatteryBusCoordinator(DataUpdateCoordinator[dict[str, Throttle]]):
    """Holds what each device shows. The monitor runs whether or not any entity listens."""

    config_entry: BatteryBusEntry

    def __init__(
        self,
        hass: HomeAssistant,
        entry: BatteryBusEntry,
        monitor: Monitor,
        entities: KnownEntities,
        storage: EntryStorage,
    ) -> None:
        super().__init__(hass, LOGGER, config_entry=entry, name=entry.title, always_update=False)
        self.data = {}
        self.monitor = monitor
        self.entities = entities
        self.storage = storage
        self.protocol = cast("Protocol", monitor.protocol)
        self.announcer = Announcer(hass, monitor, storage.memory, entities, self.data)
        self.values = DeviceValues(monitor, storage, entities, self.data)
        self._reach: dict[str, tuple[object, ...]] = {}
        self._needs: dict[str, tuple[object, ...]] = {}
        self._stop_timer: CALLBACK_TYPE = lambda: None
        for address in entities.keys:
            self._throttle(address)

    async def async_start(self) -> None:
        """Publish from now on. Call this again when the options have changed."""
        # A timer of our own: with "enable polling" off the coordinator's would leave old values on show.
        seconds = self.config_entry.options.get(CONF_PUBLISH_INTERVAL, DEFAULT_PUBLISH_INTERVAL)
        self._stop_timer()
        self._stop_timer = async_track_time_interval(
            self.hass,
            partial(self._async_publish_all, interval=seconds),
            timedelta(seconds=seconds),
            cancel_on_shutdown=True,
        )
        self.monitor.batteries.on_change = self._on_change
        self._reach.clear()
        for battery in list(self.monitor.batteries.values()):
            self._on_change(battery)
            await asyncio.sleep(0)
        await self._async_publish_all()

    @callback
    def stop(self) -> None:
        self._stop_timer()
        self.monitor.batteries.on_change = lambda _: None

    async def _async_update_data(self) -> dict[str, Throttle]:
        await self._async_publish_all()
        return self.data

    async def _async_publish_all(self, _: datetime | None = None, *, interval: float = 0) -> None:
        """Without an interval every value is exact."""
        for address in sorted(self.data, key=BANK.__eq__):
            if address in self.data:
                deadband = self._deadband(address, interval)
                with self.monitor.error_guard:
                    self._publish(address, everything=True, deadband=deadband)
                await asyncio.sleep(0)

    def _deadband(self, address: str, interval: float) -> Deadband | None:
        """A bank of whole batteries has none, as its members have set it."""
        if address == BANK:
            return Deadband(interval) if self.values.has_packs else None
        return Deadband(interval, self.values.has_packs or devices.is_part(self.protocol, address))

    def is_present(self, address: str) -> bool:
        return address in self.data and bool(self.data[address].values)

    def is_connected(self, address: str) -> bool:
        return self.monitor.linked and address in self.data and self.values.is_complete(address)

    def inverter_connected(self, address: str) -> bool | None:
        return None if devices.is_part(self.protocol, address) else self.monitor.inverter_connected

    def offers(self, address: str, command: str) -> bool:
        is_reachable = self.monitor.linked and self.is_present(address)
        return is_reachable and command in self.monitor.batteries[address].commands

    @callback
    def forget(self, address: str) -> None:
        """The owner has deleted the device."""
        for by_address in (self.data, self._reach, self._needs, self.entities.keys):
            by_address.pop(address, None)
        if BANK in self.data:
            self._publish(BANK, everything=True)

    @callback
    def catch_up(self) -> None:
        """Publish what has had to wait. Call this every second."""
        if BANK in self.data and self.values.take_attendance():
            self._publish(BANK, everything=True)
        for address, throttle in list(self.data.items()):
            if throttle.held:
                self._publish(address)
                whole = MAIN if devices.is_part(self.protocol, address) else BANK
                if whole in self.data:
                    self._publish(whole)
            self.announcer.offer(address)
            self._publish_reach(address)

    def _throttle(self, address: str) -> Throttle:
        if address not in self.data:
            devices.register_device(self.hass, self.config_entry, self.protocol, address)
            self.entities.add(address, ())
            self.data[address] = Throttle()
        return self.data[address]

    @callback
    def _on_change(self, battery: Battery) -> None:
        if not (battery.available or battery.address in self.data):
            return
        has_joined = battery.available and self.values.welcome(battery.address)
        self._publish(battery.address)
        if self.values.has_bank:
            self._publish(BANK, everything=has_joined)

    def _publish(self, address: str, *, everything: bool = False, deadband: Deadband | None = None) -> None:
        throttle = self._throttle(address)
        if address == BANK and self.values.take_attendance():
            everything, deadband = True, None
        now = self.hass.loop.time()
        changed = throttle.update(*self.values.fresh(address), now, everything=everything, deadband=deadband)
        self.entities.notify(address, changed)
        if everything and "last_full" in throttle.values:
            self._publish_needs(address)
        if any(term(key).kind is Kind.IDENTITY for key in changed):
            devices.describe_device(self.hass, self.config_entry, address, throttle.values)
        seen = [
            key
            for key in changed
            if throttle.values.get(key) is not None or (key in _OFTEN_UNKNOWN and key in throttle.values)
        ]
        if "problem" in seen and address != BANK:
            seen.append(ALARM_EVENT)
        self.entities.add(address, seen)
        self.announcer.offer(address)
        self._publish_reach(address)

    def _publish_needs(self, address: str) -> None:
        if (needs := self.storage.health.needs(address)) != self._needs.get(address):
            self._needs[address] = needs
            self.entities.notify(address, health.KEYS)

    def _publish_reach(self, address: str) -> None:
        """Update the entities that show whether the battery can be reached."""
        battery = self.monitor.batteries.get(address)
        commands = battery.commands if battery and self.monitor.gate.commands else frozenset()
        connected = self.is_connected(address)
        inverter = self.inverter_connected(address)
        error = self.monitor.error and self.monitor.error.code
        reach = (
            connected,
            self.is_present(address),
            inverter,
            commands,
            error,
            self.values.absent_members(address),
        )
        if reach != self._reach.get(address):
            self._reach[address] = reach
            self.entities.notify(address, ("connected", "inverter_connected", *COMMANDS))
            self.entities.add(address, ("connected", *commands) if connected else ())
            # Some inverters never speak, and their silence says nothing.
            self.entities.add(address, ["inverter_connected"] if inverter else ())
