"""Each battery's health, sampled from its monitor and kept across a restart."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import Any, Final

from homeassistant.core import HomeAssistant, callback

from ..batterybus.analysis.health.record import SAMPLE_TIME, Health
from ..batterybus.analysis.health.sample import Figure
from ..batterybus.state.batteries import Batteries
from ..batterybus.state.battery import Battery
from ..batterybus.state.shapes import ShapeError, checked
from ..const import DOMAIN, LOGGER
from .checked_store import CheckedStore, checked_store
from .wall_clock import EARLIEST_DATE, WallClock

VERSION: Final = 1

_REVIEW_TIME: Final = 30
_SAVE_TIME: Final = 3600  # a power cut is a long gap anyway
# Release 1.1.0 drops a record that has any other field, so the others are kept in a second file.
_MAIN_FIELDS: Final = ("estimates", "last")

Records = dict[str, Any]
"""A part of each stored record, by address."""


def _records(stored: object) -> Records:
    return checked(Records, stored)


class HealthStore:
    """Written hourly, and at a stop."""

    def __init__(self, hass: HomeAssistant, entry_id: str) -> None:
        self._hass = hass
        self._main_store = checked_store(hass, f"{DOMAIN}.{entry_id}.health", VERSION)
        self._history_store = checked_store(hass, f"{DOMAIN}.{entry_id}.health_history", VERSION)
        self._healths: dict[str, Health] = {}
        self._figures: dict[str, dict[str, Figure]] = {}
        self._sampled_at: dict[str, float] = {}
        self._time = hass.loop.time
        self._reviewed = self._saved = self._time()
        self._clock = WallClock(self._time())

    async def async_load(self) -> None:
        main = await self._main_store.async_read(_records)
        histories = await self._history_store.async_read(_records)
        needs_writing = main is None  # without its file, release 1.1.0 brings back deleted blueprints
        for store, records in ((self._main_store, main), (self._history_store, histories)):
            if damage := self._load(records or {}):
                await store.async_set_aside(damage)
                needs_writing = True
        for health in self._healths.values():
            health.forget_times_before(EARLIEST_DATE)
        dates = [health.last[0] for health in self._healths.values() if health.last]
        self._clock = WallClock(self._time(), max(dates, default=0))
        if needs_writing:
            await self.async_save()

    def _load(self, records: Records) -> ShapeError | None:
        """Add the fields of one file. A damaged record is left out, and its error is returned."""
        damage = None
        for address, record in records.items():
            try:
                self._healths[address] = Health.load(self.of(address).dump() | _records(record))
            except ShapeError as error:
                damage = error
        return damage

    @contextmanager
    def _discarding_if_broken(self, address: str) -> Iterator[None]:
        """Start a record afresh if it fails in use, as stored values that contradict each other can."""
        try:
            yield
        except ArithmeticError as error:
            LOGGER.debug("The health of address %s has failed", address, exc_info=True)
            self.of(address).discard_present()
            self._hass.async_create_task(self._async_set_aside(error))

    async def _async_set_aside(self, error: Exception) -> None:
        await self._main_store.async_set_aside(error)
        await self.async_save()

    def of(self, address: str) -> Health:
        if address not in self._healths:
            self._healths[address] = Health()
        return self._healths[address]

    def figures(self, address: str) -> dict[str, Figure]:
        if address not in self._figures:
            with self._discarding_if_broken(address):
                self._figures[address] = self.of(address).figures()
        return self._figures.get(address) or Health().figures()

    def needs(self, address: str) -> tuple[object, ...]:
        """What the figures tell beside their values."""
        missing = (figure.missing for figure in self.figures(address).values())
        return *missing, self.of(address).watched_since

    def forget(self, address: str) -> None:
        for by_address in (self._healths, self._figures, self._sampled_at):
            by_address.pop(address, None)

    @callback
    def sample(self, batteries: Batteries) -> None:
        """Call this every second."""
        now = self._time()
        if correction := self._clock.follow(now):
            for health in self._healths.values():
                health.correct_times(correction)
        for battery in batteries.values():
            self._sample(battery)
        if now - self._reviewed >= _REVIEW_TIME:
            self._reviewed, self._figures = now, {}
        if now - self._saved >= _SAVE_TIME:
            self._saved = now
            for store, records in self._dump():
                store.save_soon(records)

    def _sample(self, battery: Battery) -> None:
        address, at = battery.address, battery.sampled_at
        before = self._sampled_at.get(address, float("-inf"))
        if at is None or at - before < SAMPLE_TIME - 0.1 or battery.sign.backwards:
            return
        self._sampled_at[address] = at
        health = self.of(address)
        estimates = health.estimates
        with self._discarding_if_broken(address):
            health.add(
                battery.readings(),
                self._clock.date(at),
                is_inverted=battery.sign.factor < 0,
                neighbours=self._healths.values(),
            )
        if health.estimates is not estimates:  # the figures are those of another history
            self._figures.pop(address, None)

    def _dump(self) -> list[tuple[CheckedStore, Records]]:
        """Split the records. The main file comes first, or a power cut could mix up two packs."""
        main: Records = {}
        histories: Records = {}
        for address, health in self._healths.items():
            copy = deepcopy(health)
            copy.forget_times_before(EARLIEST_DATE)
            histories[address] = record = copy.dump()
            main[address] = {name: record.pop(name) for name in _MAIN_FIELDS}
        return [(self._main_store, main), (self._history_store, histories)]

    async def async_save(self) -> None:
        for store, records in self._dump():
            await store.async_save(records)

    async def async_remove(self) -> None:
        await self._main_store.async_remove()
        await self._history_store.async_remove()
