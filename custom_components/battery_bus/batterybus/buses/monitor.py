"""The base class of the monitors of all buses. It keeps a link connected and expires stale values.

A link is one open connection to the bus. A host is the device that a battery talks to, usually the inverter,
and its heartbeat is the message that it sends regularly. The gate is the only code that may send ours.
"""

import asyncio
import json
import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, Final

from ..errors import BatteryBusError, redact
from ..settings import Settings
from ..state.batteries import Batteries
from ..state.battery import Battery
from ..state.listeners import Listeners
from ..tables.decisions import Decisions
from ..tables.protocol import Protocol
from ..vocabulary import Values
from .error_guard import ErrorGuard
from .gate import Gate

_LOGGER: Final = logging.getLogger(__name__)

_RETRY_DELAYS: Final = (0.25, 1.0, 2.0, 4.0)
"""Seconds to wait after the first, second, third and each further failure in a row."""
_HOST_SILENCE: Final = 30.0
"""Seconds without a heartbeat, after which another host counts as gone."""


class Monitor(ABC):
    """Reads the batteries behind one link for as long as `run` runs.

    A subclass implements `connect_once` for its bus. When that raises, this class records the error,
    waits and connects again. An unexpected exception is logged once, and reading goes on.
    """

    def __init__(self, name: str, batteries: Batteries, gate: Gate[Any]) -> None:
        """`name` is what messages call the connection, such as `can0`. Call this in a running event loop."""
        self.name = name
        self.log_name = redact(name)
        self.batteries = batteries
        self.gate = gate
        self.error_guard = ErrorGuard(_LOGGER, self.log_name)
        batteries.changes.error_guard = self.error_guard
        self.linked = False
        """True from the first data on a link until that link is lost."""
        self.error: BatteryBusError | None = None
        """Why the link is down."""
        self.losses = 0
        """How many outages there have been."""
        self.attempted = asyncio.Event()
        """Set once the first attempt to connect has ended, either way."""
        self.ticks: Listeners[[]] = Listeners(self.error_guard)
        """Notified every second, and when the link comes or goes."""
        self.decisions: Decisions = {}
        """Decisions about the battery that are worth keeping across a restart."""
        self._time = asyncio.get_running_loop().time
        self._host_heard_at: float | None = None
        """When another host was last heard, or None if none has been."""
        self._watching_since = self._time()
        """Since when another host's heartbeat would have been noticed."""
        self._failures = 0
        """How many failures there have been since the link last came up."""
        self._silent_addresses: set[str] = set()
        """The batteries that were logged as silent, so that their return is logged too."""

    @property
    @abstractmethod
    def protocol(self) -> Protocol | None:
        """The protocol in use, or None while it is still being detected."""

    @property
    def better_protocol(self) -> Protocol | None:
        """The protocol to switch to, where the traffic contradicts the chosen one. By default, None."""
        return None

    @property
    def is_depended_on(self) -> bool:
        """Whether a battery is reporting and gets our heartbeat, so that stopping could affect it."""
        return self.gate.has_recent_heartbeat(self._time()) and bool(self.values())

    @property
    def inverter_connected(self) -> bool | None:
        """Whether another host was heard recently. None while it is too early to say that there is none."""
        now = self._time()
        if self._host_heard_at is not None and now - self._host_heard_at < _HOST_SILENCE:
            return True
        if now - self._watching_since >= _HOST_SILENCE:
            return False
        return None

    @abstractmethod
    def apply(self, settings: Settings) -> None:
        """Continue with other settings. A heartbeat that they still allow is not interrupted."""

    @abstractmethod
    async def connect_once(self) -> None:
        """Connect and read. Raise when the link is lost, and return when it only has to be opened anew."""

    @abstractmethod
    async def command(self, address: str, key: str) -> None:
        """Send a documented command once. Raise BatteryBusError unless it went out and was accepted."""

    @abstractmethod
    def diagnostics(self) -> dict[str, Any]:
        """Return what a bug report needs, without serial numbers."""

    @contextmanager
    def recording(self, file: IO[str]) -> Iterator[None]:
        """Write what is read inside this context to a file, in a form that the command `decode` accepts.

        By default, the diagnostics are written as JSON when the context ends.
        """
        try:
            yield
        finally:
            json.dump(self.diagnostics(), file)

    def why_no_battery(self) -> BatteryBusError:
        """Return the error that best explains why there are no values."""
        return self.error or BatteryBusError("silence")

    def values(self) -> dict[str, Values]:
        """Return the known values of each available battery, by address and key."""
        return self.batteries.known_values()

    def forget(self, address: str) -> None:
        """Drop all that is known about the battery at an address."""
        self.batteries.forget(address)

    async def run(self) -> None:
        """Read, and reconnect whenever needed, until cancelled."""
        target = self.log_name
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._tick_every_second())
            while True:
                _LOGGER.debug("Connecting to %s", target)
                error = await self._read_until_lost()
                if error is None:
                    _LOGGER.debug("The link to %s was closed, and is opened again at once", target)
                    continue
                self._went_down(error)
                # The delay grows with each failure in a row, until the last one in the list repeats.
                delay = _RETRY_DELAYS[min(self._failures, len(_RETRY_DELAYS)) - 1]
                _LOGGER.debug("The link to %s is lost: %s", target, error.for_log)
                _LOGGER.debug("The next attempt to connect to %s is in %g s", target, delay)
                await asyncio.sleep(delay)

    async def _read_until_lost(self) -> BatteryBusError | None:
        """Run one connection. Return why it was lost, or None if it only has to be opened anew."""
        with self.error_guard:
            try:
                await self.connect_once()
            except BatteryBusError as error:
                return error
            return None
        # The guard has logged and swallowed some other exception.
        return BatteryBusError("link_lost", target=self.name, detail="an unexpected error")

    async def _tick_every_second(self) -> None:
        """Run the bus's periodic checks, expire stale values and notify the listeners, until cancelled."""
        while True:
            await asyncio.sleep(1)
            with self.error_guard:
                self._review(self._time())
            # This includes the serial packs whose address is not known.
            for battery in self.batteries.with_unidentified():
                with self.error_guard:
                    was_available = battery.available
                    has_changed = battery.expire(self._time())
                    self._log_silence(battery, was_available)
                    if has_changed:
                        await asyncio.sleep(0)  # many batteries may expire at once
            self.ticks.notify()

    def _log_silence(self, battery: Battery, was_available: bool) -> None:
        """Log that a battery has gone silent or is back. A lost link has one line for all its batteries."""
        if was_available and not battery.available and self.linked:
            self._silent_addresses.add(battery.address)
            _LOGGER.warning("The battery at address %s of %s has gone silent", battery.address, self.log_name)
        elif battery.available and battery.address in self._silent_addresses:
            self._silent_addresses.remove(battery.address)
            _LOGGER.info("The battery at address %s of %s is back", battery.address, self.log_name)

    def _review(self, now: float) -> None:
        """Run the checks that a bus needs every second. By default there are none."""
        return

    @property
    def _heard_only_silence(self) -> bool:
        """Whether the lost link was open to the end, and merely received nothing. By default, False.

        Such a link would have heard an inverter, so its time counts towards deciding that there is none. This
        matters for a battery that waits to be asked, which falls silent together with its inverter.
        """
        return False

    def _record_other_host(self) -> None:
        """Record a heartbeat or query of another host. The gate then stops our own."""
        self._host_heard_at = self._time()
        self.gate.yield_to_other_host()

    def _came_up(self) -> None:
        """Record that the link is up. Call this when data arrives: a link that opens silently is not back."""
        _LOGGER.debug("Connected to %s, and data is arriving", self.log_name)
        if self.error:
            _LOGGER.info("%s is back", self.log_name)
        self.linked = True
        self.error = None
        self._failures = 0
        self.ticks.notify()

    def _went_down(self, error: BatteryBusError) -> None:
        """Record that the link is down. Only the first failure of an outage is logged as a warning."""
        if self.error is None:
            self.losses += 1
            _LOGGER.warning("%s is unavailable: %s", self.log_name, error.for_log)
        # A broken link could not have heard an inverter, so the wait for one starts again.
        if not self._heard_only_silence:
            self._watching_since = self._time()
        self.linked = False
        self.error = error
        self._failures += 1
        self.attempted.set()
        for battery in self.batteries.with_unidentified():
            battery.meter.interrupt()  # count no energy for the time of the outage
        self.ticks.notify()
