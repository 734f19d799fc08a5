"""The only code that may transmit."""

import logging
from collections.abc import Awaitable, Callable
from typing import Final, Generic, TypeVar

from ..errors import BatteryBusError

_LOGGER: Final = logging.getLogger(__name__)

QUIET_TIME: Final = 3.0
"""Seconds of listening for another host before the first heartbeat."""

_RESUME_TIME: Final = 5.0  # Nuvation's watchdog. After a longer break there is nothing left to save

Message = TypeVar("Message")


class Gate(Generic[Message]):
    """Lets through a command if commands are on, and a heartbeat while no other host has been heard."""

    quiet_time = QUIET_TIME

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
        return self.heartbeats and self._transmit is not None and now - self._quiet_from >= self.quiet_time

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
