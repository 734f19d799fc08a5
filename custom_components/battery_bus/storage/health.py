"""Each battery's health, sampled from its monitor and kept across a restart."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Final

from homeassistant.core import HomeAssistant, callback

from ..batterybus.health.record import SAMPLE_TIME, Health
from ..batterybus.health.sample import Figure
from ..batterybus.state.batteries import Batteries
from ..batterybus.state.shapes import ShapeError, checked
from ..const import DOMAIN, LOGGER
from .checked_store import checked_store

VERSION: Final = 1

_REVIEW_TIME: Final = 30
_SAVE_TIME: Final = 3600  # a power cut is a long gap anyway


class HealthStore:
    """Written hourly, and at a stop."""

    def __init__(self, hass: HomeAssistant, entry_id: str) -> None:
        self.is_new = False
        self._hass = hass
        self._store = checked_store(hass, f"{DOMAIN}.{entry_id}.health", VERSION)
        self._healths: dict[str, Health] = {}
        self._figures: dict[str, dict[str, Figure]] = {}
        self._sampled_at: dict[str, float] = {}
        self._time = hass.loop.time
        self._reviewed = self._saved = self._time()

    async def async_load(self) -> None:
        """Load each record that can be used. One that cannot costs the other batteries nothing."""
        records = await self._store.async_read(partial(checked, dict[str, Any]))
        self.is_new = self._store.was_absent
        damage = None
        for address, record in (records or {}).items():
            try:
                self._healths[address] = Health.load(record)
            except ShapeError as error:
                damage = error
        if damage:
            await self._async_set_aside(damage)
        elif records is None:
            await self.async_save()  # without this file, release 1.1.0 brings back deleted blueprints

    async def _async_set_aside(self, error: Exception) -> None:
        await self._store.async_set_aside(error)
        await self.async_save()

    @contextmanager
    def _discarding_if_broken(self, address: str) -> Iterator[None]:
        """Start a record afresh if it fails in use, as stored values that contradict each other can."""
        try:
            yield
        except ArithmeticError as error:
            LOGGER.debug("The health of address %s has failed", address, exc_info=True)
            self.forget(address)
            self._hass.async_create_task(self._async_set_aside(error))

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
        return *missing, self.of(address).estimates.full.watched_since

    def forget(self, address: str) -> None:
        for by_address in (self._healths, self._figures, self._sampled_at):
            by_address.pop(address, None)

    @callback
    def sample(self, batteries: Batteries) -> None:
        """Call this every second."""
        epoch, now = time.time() - time.monotonic(), self._time()
        for address, battery in batteries.items():
            at, before = battery.sampled_at, self._sampled_at.get(address, float("-inf"))
            if at is not None and at - before >= SAMPLE_TIME - 0.1 and not battery.sign.backwards:
                self._sampled_at[address] = at
                with self._discarding_if_broken(address):
                    self.of(address).add(battery.readings(), epoch + at, is_inverted=battery.sign.factor < 0)
        if now - self._reviewed >= _REVIEW_TIME:
            self._reviewed, self._figures = now, {}
        if now - self._saved >= _SAVE_TIME:
            self._saved = now
            self._store.save_soon(self._dump())

    def _dump(self) -> dict[str, Any]:
        return {address: health.dump() for address, health in self._healths.items()}

    async def async_save(self) -> None:
        await self._store.async_save(self._dump())

    async def async_remove(self) -> None:
        await self._store.async_remove()
