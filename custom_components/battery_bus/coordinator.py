"""Turns what the monitor reads into updates for entities."""

import asyncio
from datetime import datetime, timedelta
from typing import Final, cast

from homeassistant.config_entries import ConfigEntry
from homeassistant.const import Platform
from homeassistant.core import CALLBACK_TYPE, CoreState, HomeAssistant, callback
from homeassistant.helpers.event import async_track_time_interval
from homeassistant.helpers.update_coordinator import DataUpdateCoordinator

from . import devices
from .batterybus.buses.monitor import Monitor
from .batterybus.state import derived
from .batterybus.state.alarms import Change
from .batterybus.state.bank import Bank, Member
from .batterybus.state.battery import Battery
from .batterybus.state.throttle import Throttle
from .batterybus.tables.protocol import Protocol
from .batterybus.vocabulary import COMMANDS, Kind, Values, term
from .const import ALARM_EVENT, BANK, CONF_PUBLISH_INTERVAL, DEFAULT_PUBLISH_INTERVAL, LOGGER
from .known_entities import KnownEntities
from .storage.keeper import Keeper

BatteryBusEntry = ConfigEntry["BatteryBusCoordinator"]

_TIMES: Final = ("time_to_empty", "time_to_full")  # one of them is always unknown


class BatteryBusCoordinator(DataUpdateCoordinator[dict[str, Throttle]]):
    """Holds what each device shows. The monitor runs whether or not any entity listens."""

    config_entry: BatteryBusEntry

    def __init__(
        self,
        hass: HomeAssistant,
        entry: BatteryBusEntry,
        monitor: Monitor,
        entities: KnownEntities,
        keeper: Keeper,
    ) -> None:
        super().__init__(hass, LOGGER, config_entry=entry, name=entry.title, always_update=False)
        self.data = {}
        self.monitor = monitor
        self.entities = entities
        self.keeper = keeper
        self.protocol = cast("Protocol", monitor.protocol)
        self._reach: dict[str, tuple[object, ...]] = {}
        self._stop_timer: CALLBACK_TYPE = lambda: None
        for address in entities.keys:
            self._throttle(address)

    async def async_start(self) -> None:
        """Publish from now on. Call this again when the options have changed."""
        # A timer of our own: with "enable polling" off the coordinator's would leave old values on show.
        seconds = self.config_entry.options.get(CONF_PUBLISH_INTERVAL, DEFAULT_PUBLISH_INTERVAL)
        self._stop_timer()
        self._stop_timer = async_track_time_interval(
            self.hass, self._async_publish_all, timedelta(seconds=seconds), cancel_on_shutdown=True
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

    async def _async_publish_all(self, _: datetime | None = None) -> None:
        for address in sorted(self.data, key=BANK.__eq__):
            if address in self.data:
                with self.monitor.mishaps:
                    self._publish(address, everything=True)
                await asyncio.sleep(0)

    def is_present(self, address: str) -> bool:
        return address in self.data and bool(self.data[address].values)

    def is_connected(self, address: str) -> bool:
        return self.monitor.linked and (
            self._bank().is_complete if address == BANK else self.is_present(address)
        )

    def offers(self, address: str, command: str) -> bool:
        return self.is_connected(address) and command in self.monitor.batteries[address].commands

    @callback
    def take_alarm_changes(self, address: str) -> list[Change]:
        """Each change is handed out once, and only while automations are attached."""
        if self.hass.state is not CoreState.running or address not in self.data:
            return []
        if changes := self.monitor.batteries[address].alarms.take_untold(self.data[address].held):
            self.keeper.memory.keep(self.monitor)
        return changes

    @callback
    def forget(self, address: str) -> None:
        """The owner has deleted the device."""
        self.keeper.totals.collect(self.monitor.batteries.values())
        self.monitor.forget(address)
        for by_address in (self.data, self._reach, self.entities.keys):
            by_address.pop(address, None)
        if BANK in self.data:
            self._publish(BANK, everything=True)

    @callback
    def catch_up(self) -> None:
        """Publish what has had to wait. Call this every second."""
        for address, throttle in list(self.data.items()):
            if throttle.held:
                self._publish(address)
                if BANK in self.data:
                    self._publish(BANK)
            self._publish_alarms(address)
            self._publish_reach(address)

    def _members(self) -> list[str]:
        return [] if self.protocol.part else sorted(self.data.keys() - self.keeper.memory.former - {BANK})

    def _bank(self) -> Bank:
        return Bank(
            Member(self.data[address].values, self.entities.keys[address], self.data[address].active_flags)
            for address in self._members()
        )

    def _throttle(self, address: str) -> Throttle:
        if address not in self.data:
            devices.register_device(self.hass, self.config_entry, self.protocol, address)
            self.entities.add(address, ())
            self.data[address] = Throttle()
        return self.data[address]

    def _fresh(self, address: str) -> tuple[Values, set[str]]:
        """A device's values, and its raised flags."""
        if address == BANK:
            bank, batteries = self._bank(), [self.monitor.batteries[member] for member in self._members()]
            values, raised, present = bank.values(), bank.raised, bank.is_present
        else:
            batteries = [battery := self.monitor.batteries[address]]
            values = battery.settled_values()
            raised, present = set(battery.alarms.raised), bool(values)
        if present:
            values |= derived.time_left(values, sum(battery.trend.current for battery in batteries))
            values |= self.keeper.totals.shown(address, sampled=any(b.meter.has_sampled for b in batteries))
        return values, raised

    @callback
    def _on_change(self, battery: Battery) -> None:
        former = self.keeper.memory.former
        joined = battery.address not in self.data or battery.address in former
        if not (battery.available or battery.address in self.data):
            return
        if battery.available:
            former.discard(battery.address)
        self._publish(battery.address)
        if BANK in self.data or len(self._members()) > 1:
            self._publish(BANK, everything=joined)

    def _publish(self, address: str, *, everything: bool = False) -> None:
        throttle = self._throttle(address)
        changed = throttle.update(*self._fresh(address), self.hass.loop.time(), everything=everything)
        self.entities.notify(address, changed)
        if any(term(key).kind is Kind.IDENTITY for key in changed):
            devices.describe_device(self.hass, self.config_entry, address, throttle.values)
        seen = [key for key in changed if throttle.values.get(key) is not None or key in _TIMES]
        if "problem" in seen and address != BANK:
            seen.append(ALARM_EVENT)
        self.entities.add(address, seen)
        self._publish_alarms(address)
        self._publish_reach(address)

    def _publish_alarms(self, address: str) -> None:
        if address == BANK or not self.monitor.batteries[address].alarms.untold:
            return
        if self.entities.is_disabled(Platform.EVENT, address, ALARM_EVENT):
            self.take_alarm_changes(address)  # or they would be told, long out of date, once it is enabled
        self.entities.notify(address, [ALARM_EVENT])

    def _publish_reach(self, address: str) -> None:
        """Update the entities that show whether the battery can be reached."""
        battery = self.monitor.batteries.get(address)
        commands = battery.commands if battery and self.monitor.gate.commands else frozenset()
        connected = self.is_connected(address)
        reach = connected, commands, self.monitor.error and self.monitor.error.code
        if reach != self._reach.get(address):
            self._reach[address] = reach
            self.entities.notify(address, ("connected", *COMMANDS))
            self.entities.add(address, ("connected", *commands) if connected else ())
