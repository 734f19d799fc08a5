"""Feeds each battery's readings to its health estimators, and stores the estimators across restarts.

A `Health` is the record of one address on the bus. Its *figures* are the results, such as the measured
capacity. It keeps a separate *history* for each battery that has been at the address, and for each size of
that battery, as when a module is added.

There are two files. The *main file* has the estimates of the present history, and the *history file* has the
rest. A damaged file is *set aside*: it is renamed, and a repair issue tells the owner.
"""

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

_FIGURE_CACHE_TIME: Final = 30  # seconds for which computed figures are reused
_SAVE_INTERVAL: Final = 3600  # seconds; a power cut leaves a long gap in the samples anyway
_MIN_SAMPLE_INTERVAL: Final = SAMPLE_TIME - 0.1  # seconds; the margin accepts a sample that is a little early
# The fields of a record that go into the main file. Release 1.1.0 drops a record that has any other field,
# so the rest go into the history file.
_MAIN_FIELDS: Final = ("estimates", "last")

Records = dict[str, Any]
"""The content of one of the two files: for each address, some of the fields of its `Health`."""


def health_file_key(entry_id: str) -> str:
    """Return the name of an entry's main health file in `.storage`."""
    return f"{DOMAIN}.{entry_id}.health"


def _as_mapping(stored: object) -> dict[str, Any]:
    """Return stored data as a dictionary, or raise ShapeError if it is something else."""
    return checked(dict[str, Any], stored)


class HealthStore:
    """Holds the `Health` of each address of one entry, and saves them hourly and when the entry stops."""

    def __init__(self, hass: HomeAssistant, entry_id: str) -> None:
        self._hass = hass
        self._main_store = checked_store(hass, health_file_key(entry_id), VERSION)
        self._history_store = checked_store(hass, f"{DOMAIN}.{entry_id}.health_history", VERSION)
        self._healths: dict[str, Health] = {}
        self._cached_figures: dict[str, dict[str, Figure]] = {}
        """By address and key. The cache is emptied at intervals, so that the figures are worked out anew."""
        self._sampled_at: dict[str, float] = {}
        """The loop time of the latest sample that was used, by address."""
        now = hass.loop.time()
        self._cache_cleared_at = now
        self._saved_at = now
        self._clock = WallClock(now)

    async def async_load(self) -> None:
        """Read both files. A file with a damaged record is set aside, and its good records are kept."""
        main = await self._main_store.async_read(_as_mapping)
        histories = await self._history_store.async_read(_as_mapping)
        # The main file must exist. After a downgrade, release 1.1.0 would take its absence for a first
        # start, and install the blueprints that the owner has deleted.
        needs_saving = main is None
        for store, records in ((self._main_store, main), (self._history_store, histories)):
            error = self._merge_records(records or {})
            if error:
                await store.async_set_aside(error)
                needs_saving = True

        for health in self._healths.values():
            health.forget_times_before(EARLIEST_DATE)  # such times come from a clock that was not set
        last_sample_times = [health.last[0] for health in self._healths.values() if health.last]
        self._clock = WallClock(self._hass.loop.time(), max(last_sample_times, default=0))
        if needs_saving:
            await self.async_save()

    def _merge_records(self, records: Records) -> ShapeError | None:
        """Merge one file's fields into the healths. Skip damaged records, and return the last one's error."""
        last_error = None
        for address, record in records.items():
            try:
                fields = self.of(address).dump() | _as_mapping(record)
                self._healths[address] = Health.load(fields)
            except ShapeError as error:
                last_error = error
        return last_error

    def of(self, address: str) -> Health:
        """Return the health at an address, and create an empty one if there is none yet."""
        if address not in self._healths:
            self._healths[address] = Health()
        return self._healths[address]

    def figures(self, address: str) -> dict[str, Figure]:
        """Return the health figures of an address, by key. They are cached, because they change slowly."""
        if address not in self._cached_figures:
            with self._reset_on_arithmetic_error(address):
                self._cached_figures[address] = self.of(address).figures()
        # If the calculation has just failed, nothing is cached, and all figures are unknown.
        return self._cached_figures.get(address) or Health().figures()

    def needs(self, address: str) -> tuple[object, ...]:
        """Return what the health sensors show in their attributes, so that the caller can notice a change.

        The tuple has the data that each figure still lacks, and then the time since which we have been
        waiting for a full charge.
        """
        missing = (figure.missing for figure in self.figures(address).values())
        watched_since = self.of(address).watched_since
        return (*missing, watched_since)

    def forget(self, address: str) -> None:
        """Drop the health of a device that the owner has deleted."""
        self._healths.pop(address, None)
        self._cached_figures.pop(address, None)
        self._sampled_at.pop(address, None)

    @callback
    def sample(self, batteries: Batteries) -> None:
        """Feed in each battery's latest readings, and save if that is due. Call this once a second."""
        now = self._hass.loop.time()
        if correction := self._clock.synchronise(now):  # the system clock was wrong, and has just been set
            for health in self._healths.values():
                health.correct_times(correction)
        for battery in batteries.values():
            self._sample_battery(battery)
        if now - self._cache_cleared_at >= _FIGURE_CACHE_TIME:
            self._cache_cleared_at = now
            self._cached_figures = {}
        if now - self._saved_at >= _SAVE_INTERVAL:
            self._saved_at = now
            for store, records in self._records_by_store():
                store.save_soon(records)

    def _sample_battery(self, battery: Battery) -> None:
        """Add a battery's readings to its health.

        They are skipped if they follow the last ones too soon, or while the sign of the current is
        `backwards`, which means that it contradicts the battery's own status.
        """
        address = battery.address
        sampled_at = battery.sampled_at
        if sampled_at is None or battery.sign.backwards:
            return
        previous = self._sampled_at.get(address, float("-inf"))
        if sampled_at - previous < _MIN_SAMPLE_INTERVAL:
            return
        self._sampled_at[address] = sampled_at

        health = self.of(address)
        estimates_before = health.estimates
        with self._reset_on_arithmetic_error(address):
            health.add(
                battery.readings(),
                self._clock.unix_time(sampled_at),
                is_inverted=battery.sign.factor < 0,  # the owner has chosen to invert this battery's current
                neighbours=self._healths.values(),  # the battery may have moved here from another address
            )
        if health.estimates is not estimates_before:
            # The health has switched to another history, so the cached figures no longer apply.
            self._cached_figures.pop(address, None)

    @contextmanager
    def _reset_on_arithmetic_error(self, address: str) -> Iterator[None]:
        """Catch an arithmetic error, restart the estimates of that address, and set the main file aside.

        Stored values can each be valid and still contradict one another, which only shows in use.
        """
        try:
            yield
        except ArithmeticError as error:
            LOGGER.debug("The health of address %s has failed", address, exc_info=True)
            self.of(address).discard_present()
            self._hass.async_create_task(self._async_replace_main_file(error))

    async def _async_replace_main_file(self, error: Exception) -> None:
        """Set the main file aside, with `error` as the reason, and write both files anew."""
        await self._main_store.async_set_aside(error)
        await self.async_save()

    def _records_by_store(self) -> list[tuple[CheckedStore, Records]]:
        """Return each of the two stores with the records to write to it, in the order of writing.

        The main file comes first. Otherwise a power cut between the writes could leave a new pack's serial
        number, which is in the history file, with the estimates of the pack that it has replaced.
        """
        main: Records = {}
        histories: Records = {}
        for address, health in self._healths.items():
            # Times from an unset clock are not stored. They stay in memory, where they may yet be corrected.
            copy = deepcopy(health)
            copy.forget_times_before(EARLIEST_DATE)
            fields = copy.dump()
            main[address] = {name: fields[name] for name in _MAIN_FIELDS}
            histories[address] = {name: value for name, value in fields.items() if name not in _MAIN_FIELDS}
        return [(self._main_store, main), (self._history_store, histories)]

    async def async_save(self) -> None:
        """Write both files now."""
        for store, records in self._records_by_store():
            await store.async_save(records)

    async def async_remove(self) -> None:
        """Delete both files, because the entry is being removed."""
        await self._main_store.async_remove()
        await self._history_store.async_remove()
