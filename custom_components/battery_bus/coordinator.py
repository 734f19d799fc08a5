"""Runs the monitor, and turns what it reads into updates for entities."""

import asyncio
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from typing import Any, Final, cast

from homeassistant.config_entries import ConfigEntry
from homeassistant.const import EVENT_HOMEASSISTANT_STOP
from homeassistant.core import CALLBACK_TYPE, Event, HomeAssistant, callback
from homeassistant.helpers import entity_registry as er
from homeassistant.helpers.event import async_track_time_interval
from homeassistant.helpers.update_coordinator import DataUpdateCoordinator

from . import devices, issues
from .batterybus import derived
from .batterybus.battery import Battery
from .batterybus.model import COMMANDS, Kind, Values, split_number, term
from .batterybus.monitor import Monitor
from .batterybus.protocols.tables import Protocol
from .batterybus.publishing import Display
from .batterybus.settings import LISTEN
from .const import ALARM_EVENT, BANK, CONF_PUBLISH_INTERVAL, DEFAULT_PUBLISH_INTERVAL, DOMAIN, LOGGER
from .memory import Memory
from .totals import KEYS as ENERGY_KEYS
from .totals import EnergyTotals

BatteryBusEntry = ConfigEntry["BatteryBusCoordinator"]
Slot = tuple[str, str]
"""An address and a key: one entity."""

# Soon at first, so that a new owner sees the totals move; then a power cut loses under a minute.
_FIRST_SAVE: Final = 5.0
_SAVE_INTERVAL: Final = 55.0
_CONTRADICTED_TICKS: Final = 3
_TIMES: Final = ("time_to_empty", "time_to_full")  # one of them is always unknown
_FIRST_ATTEMPT_TIME: Final = 2.0
_MAX_UNSENT_EVENTS: Final = 100


class BatteryBusCoordinator(DataUpdateCoordinator[dict[str, Display]]):
    """Holds what each device shows. The monitor runs whether or not any entity listens."""

    config_entry: BatteryBusEntry

    def __init__(self, hass: HomeAssistant, entry: BatteryBusEntry, monitor: Monitor) -> None:
        super().__init__(hass, LOGGER, config_entry=entry, name=entry.title)
        self.data = {}
        self.monitor = monitor
        self.protocol = cast("Protocol", monitor.protocol)
        self.totals = EnergyTotals(hass, entry.entry_id)
        self.slots: dict[Slot, None] = {}
        self.on_new_slot: list[Callable[[Slot], None]] = []
        self.events: defaultdict[str, deque[tuple[str, bool]]] = defaultdict(
            partial(deque, maxlen=_MAX_UNSENT_EVENTS)
        )
        self._memory = Memory(hass, entry.entry_id)
        self._slot_listeners: dict[Slot, CALLBACK_TYPE] = {}
        self._reach: dict[str, tuple[object, ...]] = {}
        self._former: set[str] = set()
        self._running: asyncio.Task[None] | None = None
        self._contradicted_ticks = 0
        self._save_delay = _FIRST_SAVE
        self._save_due = hass.loop.time() + _FIRST_SAVE

    async def async_restore(self) -> None:
        """Bring back every entity that was ever seen, unavailable until its battery speaks."""
        await self.totals.async_load()
        await self._memory.async_load()
        self.monitor.memory.update(self._memory.decisions(self.protocol.id))
        possible = {*self.protocol.keys, *derived.KEYS, *ENERGY_KEYS, "connected", ALARM_EVENT}
        if self.monitor.gate.commands:
            possible |= self.protocol.command_keys
        for (address, key), entity_id in devices.registered_entities(self.hass, self.config_entry).items():
            if split_number(key)[0] in possible:
                self._display(address)
                self.slots[address, key] = None
            else:
                er.async_get(self.hass).async_remove(entity_id)
        self._former = self._memory.former_addresses(self.protocol.id, self.data)

    async def async_start(self) -> None:
        entry, monitor = self.config_entry, self.monitor
        for address in self.data.keys() - {BANK}:
            monitor.batteries.add(address)
        monitor.batteries.on_change = self._on_change
        monitor.on_tick = self._on_tick
        if monitor.gate.heartbeats:
            issues.set_issue(self.hass, entry, issues.OTHER_HOST, False)
        self._running = entry.async_create_background_task(
            self.hass, monitor.run(), f"{DOMAIN} {entry.title}"
        )

        # A timer of our own: with "enable polling" off the coordinator's would leave old values on show.
        interval = timedelta(seconds=entry.options.get(CONF_PUBLISH_INTERVAL, DEFAULT_PUBLISH_INTERVAL))
        entry.async_on_unload(
            async_track_time_interval(self.hass, self._async_publish_all, interval, cancel_on_shutdown=True)
        )
        entry.async_on_unload(self.hass.bus.async_listen(EVENT_HOMEASSISTANT_STOP, self.async_stop))
        with suppress(TimeoutError):
            await asyncio.wait_for(monitor.attempted.wait(), _FIRST_ATTEMPT_TIME)

    async def async_stop(self, _: Event | None = None) -> None:
        if self._running:
            self._running.cancel()
            await asyncio.wait([self._running])
        self._remember()
        await self._async_save_totals()
        await self._memory.async_flush()

    @callback
    def async_add_listener(self, update_callback: CALLBACK_TYPE, context: Any = None) -> Callable[[], None]:
        """An entity hears only of its own slot, since most updates change few of them."""
        self._slot_listeners[context] = update_callback
        return partial(self._remove_listener, context)

    def _remove_listener(self, slot: Slot) -> None:
        self._slot_listeners.pop(slot, None)

    async def _async_update_data(self) -> dict[str, Display]:
        await self._async_publish_all()
        return self.data

    async def _async_publish_all(self, _: datetime | None = None) -> None:
        for address in sorted(self.data, key=BANK.__eq__):
            if address in self.data:
                self._publish(address, everything=True)
                await asyncio.sleep(0)

    def is_present(self, address: str) -> bool:
        return address in self.data and bool(self.data[address].values)

    def is_connected(self, address: str) -> bool:
        return self.monitor.linked and self.is_present(address)

    def offers(self, address: str, command: str) -> bool:
        return self.is_connected(address) and command in self.monitor.batteries[address].commands

    def active_flags(self, address: str) -> list[str]:
        addresses = self._members() if address == BANK else [address]
        return sorted({key for member in addresses for key in self.data[member].active})

    @callback
    def forget(self, address: str) -> None:
        """The owner has deleted the device."""
        self.totals.collect(self.monitor.batteries.values())
        self.monitor.forget(address)
        self.data.pop(address, None)
        self._reach.pop(address, None)
        self.slots = {slot: None for slot in self.slots if slot[0] != address}
        if BANK in self.data:
            self._publish(BANK, everything=True)

    def _members(self) -> list[str]:
        return [] if self.protocol.part else sorted(self.data.keys() - self._former - {BANK})

    def _display(self, address: str) -> Display:
        if address not in self.data:
            devices.register_device(self.hass, self.config_entry, self.protocol, address)
            self.data[address] = Display(self._memory.active_flags(address))
        return self.data[address]

    def _fresh_values(self, address: str) -> Values:
        if address == BANK:
            members = self._members()
            if len(members) < 2 or not all(map(self.is_present, members)):
                return {}
            batteries = [self.monitor.batteries[member] for member in members]
            values = derived.bank_totals([self.data[member].values for member in members])
        else:
            batteries = [self.monitor.batteries[address]]
            if not (values := batteries[0].values()):
                return {}
        values |= derived.time_left(values, sum(battery.trend.current for battery in batteries))
        return values | self.totals.shown(address, sampled=any(b.meter.has_sampled for b in batteries))

    @callback
    def _on_change(self, battery: Battery) -> None:
        joined = battery.address not in self.data or battery.address in self._former
        if joined and not battery.available:
            return
        self._former.discard(battery.address)
        self._publish(battery.address)
        if len(self._members()) > 1:
            self._publish(BANK, everything=joined)

    def _publish(self, address: str, *, everything: bool = False) -> None:
        display = self._display(address)
        changed, events = display.update(
            self._fresh_values(address), self.hass.loop.time(), everything=everything
        )
        if any(term(key).kind is Kind.IDENTITY for key in changed):
            devices.describe_device(self.hass, self.config_entry, address, display.values)
        seen = [key for key in changed if display.values.get(key) is not None or key in _TIMES]
        if "problem" in seen and address != BANK:
            seen.append(ALARM_EVENT)
        if events:
            self.events[address].extend(events)
            changed.append(ALARM_EVENT)
        self._notify(address, changed, seen)
        self._publish_reach(address)

    def _publish_reach(self, address: str) -> None:
        """Update the entities that show whether the battery can be reached."""
        battery = self.monitor.batteries.get(address)
        commands = battery.commands if battery and self.monitor.gate.commands else frozenset()
        reach = self.is_connected(address), commands, self.monitor.error and self.monitor.error.code
        if reach != self._reach.get(address):
            self._reach[address] = reach
            self._notify(address, ("connected", *COMMANDS), ("connected", *commands) if reach[0] else ())

    def _notify(self, address: str, changed: Iterable[str], seen: Iterable[str]) -> None:
        for key in changed:
            if listener := self._slot_listeners.get((address, key)):
                listener()
        for key in seen:
            if (address, key) not in self.slots:
                self.slots[address, key] = None
                for announce in self.on_new_slot:
                    announce((address, key))

    @callback
    def _on_tick(self) -> None:
        for address, display in list(self.data.items()):
            if display.holding:
                self._publish(address)
                if BANK in self.data:
                    self._publish(BANK)
            self._publish_reach(address)
        self._remember()
        self._raise_issues()
        if (now := self.hass.loop.time()) >= self._save_due:
            self._save_delay = min(2 * self._save_delay, _SAVE_INTERVAL)
            self._save_due = now + self._save_delay
            self.config_entry.async_create_task(self.hass, self._async_save_totals())

    async def _async_save_totals(self) -> None:
        self.totals.collect(self.monitor.batteries.values())
        await self.totals.async_save()

    def _remember(self) -> None:
        flags = {address: sorted(shown.active) for address, shown in self.data.items() if not shown.is_new}
        self._memory.keep(self.protocol.id, self.monitor.memory, flags, self._former)

    def _raise_issues(self) -> None:
        entry, monitor, totals = self.config_entry, self.monitor, self.totals
        issue = partial(issues.set_issue, self.hass, entry)
        if monitor.gate.yielded:
            monitor.gate.yielded = False
            LOGGER.warning("Another host talks to %s, so Battery Bus has stopped polling", entry.title)
            options = {**entry.options, "mode": LISTEN, "feed_watchdog": False}
            self.hass.config_entries.async_update_entry(entry, options=options)
            issue(issues.OTHER_HOST, True)

        better = monitor.better_protocol
        self._contradicted_ticks = self._contradicted_ticks + 1 if better else 0
        details = (
            {"protocol": better.id, "heard": better.name, "chosen": self.protocol.name} if better else {}
        )
        issue(issues.WRONG_PROTOCOL, self._contradicted_ticks >= _CONTRADICTED_TICKS, **details)
        issue(issues.BACKWARDS_CURRENT, any(battery.backwards for battery in monitor.batteries.values()))
        issue(issues.ENERGY_DAMAGED, totals.damage, path=totals.path.name, error=str(totals.damage))
        issue(issues.ENERGY_UNSAVED, totals.write_error, error=str(totals.write_error))
