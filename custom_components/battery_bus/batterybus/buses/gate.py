"""The only code that may transmit."""

import logging
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Final, Generic, TypeVar

from ..errors import BatteryBusError
from ..frames import Frame

_LOGGER: Final = logging.getLogger(__name__)

QUIET_TIME: Final = 3.0
"""Seconds of listening for another host before the first heartbeat."""

_RESUME_TIME: Final = 5.0  # Nuvation's watchdog. After a longer break there is nothing left to save
_ECHOES_TO_TRUST: Final = 3
_MAX_ECHOES_DUE: Final = 8

Message = TypeVar("Message")


class Gate(Generic[Message]):
    """Lets through a command if commands are on, and a heartbeat while no other host has been heard."""

    def __init__(self, *, commands: bool, heartbeats: bool) -> None:
        self.commands = commands
        self.heartbeats = heartbeats
        self.yielded = False
        self.sent = self.dropped = 0
        self._transmit: Callable[[Message], Awaitable[None]] | None = None
        self._quiet_from = 0.0
        self._last_beat = float("-inf")

    def allow(self, *, commands: bool, heartbeats: bool, now: float) -> None:
        """Follow the owner's new choice. Heartbeats that are switched on begin with the quiet check."""
        if not self.heartbeats:
            self._quiet_from, self._last_beat = now, float("-inf")
        self.commands, self.heartbeats = commands, heartbeats and not self.yielded

    def open(self, transmit: Callable[[Message], Awaitable[None]], now: float, *, checked: bool) -> None:
        """`checked` says that there is known to be no other host, so the quiet check is not needed."""
        self._transmit, self._quiet_from = transmit, float("-inf") if checked else now

    def is_beating(self, now: float) -> bool:
        """Whether we were the battery's host until a moment ago."""
        return self.heartbeats and now - self._last_beat <= _RESUME_TIME

    def close(self) -> None:
        self._transmit = None

    def hear_other_host(self) -> None:
        """Stop for good. Going on would hide a dead inverter link from the battery."""
        self.yielded |= self.heartbeats
        self.heartbeats = False

    def may_beat(self, now: float) -> bool:
        return self.heartbeats and self._transmit is not None and now - self._quiet_from >= QUIET_TIME

    async def beat(self, message: Message, now: float) -> bool:
        """Send a heartbeat if that is allowed. One that cannot go at once is dropped."""
        if not (self.may_beat(now) and self._transmit):
            return False
        try:
            await self._transmit(message)
        except BatteryBusError as error:
            self.dropped += 1
            _LOGGER.log(
                logging.DEBUG if self.dropped > 1 else logging.WARNING, "Dropped a heartbeat: %s", error
            )
            return False
        self.sent += 1
        self._last_beat = now
        return True

    async def command(self, message: Message) -> None:
        """Send a command once, now, or raise."""
        if not self.commands:
            raise BatteryBusError("commands_off")
        if self._transmit is None:
            raise BatteryBusError("not_connected")
        await self._transmit(message)
        self.sent += 1


class Echoes:
    """Tells our own heartbeat, on a link that plays it back, from another host's identical one."""

    def __init__(self) -> None:
        self.first_heard: float | None = None
        self._due: deque[Frame] = deque(maxlen=_MAX_ECHOES_DUE)
        self._rounds_echoed: int | None = 0
        """None once the link has shown that it does not echo."""

    def next_round(self) -> None:
        if self._rounds_echoed is None or self._rounds_echoed >= _ECHOES_TO_TRUST:
            return
        if self._due:
            self._due.clear()
            self._rounds_echoed = None
        elif self.first_heard is not None:
            self._rounds_echoed += 1

    def expect(self, frame: Frame) -> None:
        if self._rounds_echoed is not None:
            self._due.append(frame)

    def withdraw(self, frame: Frame) -> None:
        """The frame was not sent after all."""
        if frame in self._due:
            self._due.remove(frame)

    def is_echo(self, frame: Frame, now: float) -> bool:
        if frame not in self._due:
            return False
        self._due.remove(frame)
        if self.first_heard is None:
            self.first_heard = now
        return True
