"""What the monitors of all buses share: staying connected, freshness and commands."""

import asyncio
import json
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any, Final

from ..errors import BatteryBusError
from ..settings import Settings
from ..state.batteries import Batteries
from ..state.battery import Battery
from ..tables.protocol import Protocol
from ..tables.survey import Decisions
from ..vocabulary import Values
from .error_guard import ErrorGuard
from .gate import Gate

_LOGGER: Final = logging.getLogger(__name__)

_RETRY_DELAYS: Final = (0.25, 1.0, 2.0, 4.0)
_HOST_SILENCE: Final = 30.0


class Monitor(ABC):
    """Reads the batteries behind one link for as long as `run` runs."""

    def __init__(self, name: str, batteries: Batteries, gate: Gate[Any]) -> None:
        self.name = name
        self.batteries = batteries
        self.gate = gate
        self.error_guard = batteries.error_guard = ErrorGuard(_LOGGER, name)
        self.linked = False
        self.error: BatteryBusError | None = None
        """Why the link is down."""
        self.losses = 0
        self.attempted = asyncio.Event()
        """Set once the first attempt to connect has ended, either way."""
        self.on_tick: list[Callable[[], None]] = []
        """Called every second, and when the link comes or goes."""
        self.decisions: Decisions = {}
        """Decisions about the battery that are worth keeping across a restart."""
        self._time = asyncio.get_running_loop().time
        self._host_heard_at: float | None = None
        self._watching_since = self._time()
        self._failures = 0
        self._silent: set[str] = set()

    @property
    @abstractmethod
    def protocol(self) -> Protocol | None: ...

    @property
    def better_protocol(self) -> Protocol | None:
        """The protocol to switch to, where the traffic contradicts the chosen one."""
        return None

    @property
    def is_depended_on(self) -> bool:
        """Whether a battery is there that gets our heartbeat."""
        return self.gate.is_beating(self._time()) and bool(self.values())

    @property
    def inverter_connected(self) -> bool | None:
        """Whether another host's heartbeat is there. None while that cannot be told."""
        now = self._time()
        if self._host_heard_at is not None and now - self._host_heard_at < _HOST_SILENCE:
            return True
        return False if now - self._watching_since >= _HOST_SILENCE else None

    @abstractmethod
    def apply(self, settings: Settings) -> None:
        """Go on with other settings. A heartbeat that they still allow is not interrupted."""

    @abstractmethod
    async def connect_once(self) -> None:
        """Connect and read. Raises when the link is lost, and returns when it only has to be opened anew."""

    @abstractmethod
    async def command(self, address: str, key: str) -> None:
        """Send a documented command once. Raises BatteryBusError unless it went out and was accepted."""

    @abstractmethod
    def diagnostics(self) -> dict[str, Any]:
        """What a bug report needs, without serial numbers."""

    @contextmanager
    def recording(self, file: IO[str]) -> Iterator[None]:
        """Write down what is read meanwhile, in a form that `decode` takes."""
        try:
            yield
        finally:
            json.dump(self.diagnostics(), file)

    def why_no_battery(self) -> BatteryBusError:
        return self.error or BatteryBusError("silence")

    def values(self) -> dict[str, Values]:
        """The known values of each available battery, by address and key."""
        return self.batteries.known_values()

    def forget(self, address: str) -> None:
        self.batteries.forget(address)

    async def run(self) -> None:
        """Read, and reconnect whenever needed, until cancelled."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._tick())
            while True:
                if error := await self._read_until_lost():
                    self._went_down(error)
                    await asyncio.sleep(_RETRY_DELAYS[min(self._failures, len(_RETRY_DELAYS)) - 1])

    async def _read_until_lost(self) -> BatteryBusError | None:
        with self.error_guard:
            try:
                await self.connect_once()
            except BatteryBusError as error:
                return error
            return None
        return BatteryBusError("link_lost", target=self.name, detail="an unexpected error")

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(1)
            with self.error_guard:
                self._review(self._time())
            for battery in self.batteries.with_unidentified():
                with self.error_guard:
                    was_available = battery.available
                    changed = battery.expire(self._time())
                    self._log_silence(battery, was_available)
                    if changed:
                        await asyncio.sleep(0)  # many may go at once
            self._tell_listeners()

    def _tell_listeners(self) -> None:
        for listener in list(self.on_tick):
            with self.error_guard:
                listener()

    def _log_silence(self, battery: Battery, was_available: bool) -> None:
        """A lost link has its own line, which stands for all its batteries."""
        if was_available and not battery.available and self.linked:
            self._silent.add(battery.address)
            _LOGGER.warning("The battery at address %s of %s has gone silent", battery.address, self.name)
        elif battery.available and battery.address in self._silent:
            self._silent.remove(battery.address)
            _LOGGER.info("The battery at address %s of %s is back", battery.address, self.name)

    def _review(self, now: float) -> None:
        return

    @property
    def _heard_only_silence(self) -> bool:
        """The link was open to the last. A battery that waits to be asked falls silent with its inverter."""
        return False

    def _hear_other_host(self) -> None:
        self._host_heard_at = self._time()
        self.gate.hear_other_host()

    def _came_up(self) -> None:
        """Call this when data has arrived. A link that opens and stays silent is not back."""
        if self.error:
            _LOGGER.info("%s is back", self.name)
        self.linked, self.error, self._failures = True, None, 0
        self._tell_listeners()

    def _went_down(self, error: BatteryBusError) -> None:
        if self.error is None:
            self.losses += 1
            _LOGGER.warning("%s is unavailable: %s", self.name, error)
        if not self._heard_only_silence:
            self._watching_since = self._time()
        self.linked, self.error = False, error
        self._failures += 1
        self.attempted.set()
        for battery in self.batteries.with_unidentified():
            battery.meter.interrupt()
        self._tell_listeners()
