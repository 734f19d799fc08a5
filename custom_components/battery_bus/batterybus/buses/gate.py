"""The send gate, which is the only code that may transmit.

A host is the device that a battery talks to, usually the inverter. A heartbeat is the message with which a
host regularly shows that it is there. Before our first heartbeat comes the quiet check: a few seconds in
which we only listen for another host.
"""

import logging
from collections.abc import Awaitable, Callable
from typing import Final, Generic, TypeVar

from ..errors import BatteryBusError

_LOGGER: Final = logging.getLogger(__name__)

QUIET_TIME: Final = 3.0
"""Seconds of the quiet check, in which we listen for another host before the first heartbeat."""

# Seconds after the last heartbeat in which we still count as the battery's host. This is the period of
# Nuvation's watchdog: after a longer break it has tripped, and resuming quickly would save nothing.
_RESUME_TIME: Final = 5.0

_LONG_AGO: Final = float("-inf")

Message = TypeVar("Message")


class Gate(Generic[Message]):
    """Decides whether a message may be sent, and sends it at most once.

    A command passes only while the owner has switched commands on. A heartbeat passes only while the owner
    has switched heartbeats on, after the quiet check, and as long as no other host has been heard.
    Nothing passes before `open` or after `close`, and nothing is queued or retried.
    """

    quiet_time = QUIET_TIME

    def __init__(self, *, commands: bool, heartbeats: bool) -> None:
        self.commands = commands
        """Whether commands are allowed."""
        self.heartbeats = heartbeats
        """Whether heartbeats are allowed."""
        self.yielded = False
        """Whether another host made us stop. While this is set, `allow` cannot switch heartbeats on."""
        self.sent = 0
        """The number of heartbeats and commands that were sent."""
        self.dropped = 0
        """The number of heartbeats that were allowed, but that the link could not send."""
        self._transmit: Callable[[Message], Awaitable[None]] | None = None
        """The link's function that sends a message, or None while the gate is not open."""
        self._quiet_from = 0.0
        """When the quiet check began."""
        self._last_heartbeat_at = _LONG_AGO

    def allow(self, *, commands: bool, heartbeats: bool, now: float) -> None:
        """Apply the owner's settings. Heartbeats that were off until now begin with a new quiet check.

        Heartbeats stay off if we have yielded, which means that another host has made us stop them.
        """
        if not self.heartbeats:
            self._quiet_from = now
            self._last_heartbeat_at = _LONG_AGO
        self.commands = commands
        self.heartbeats = heartbeats and not self.yielded

    def open(self, transmit: Callable[[Message], Awaitable[None]], now: float, *, checked: bool) -> None:
        """Attach the send function of a link that has just opened, and begin the quiet check.

        `checked` skips the quiet check. Pass it only when it is already known that there is no other host.
        """
        self._transmit = transmit
        self._quiet_from = _LONG_AGO if checked else now

    def close(self) -> None:
        """Detach the link, so that nothing can be sent until the next `open`."""
        self._transmit = None

    def has_recent_heartbeat(self, now: float) -> bool:
        """Return whether heartbeats are on and one was sent so recently that we still count as the host."""
        return self.heartbeats and now - self._last_heartbeat_at <= _RESUME_TIME

    def yield_to_other_host(self) -> None:
        """Stop the heartbeats permanently, if they are on, because another host has been heard.

        Continuing would hide a dead inverter link from the battery.
        """
        if self.heartbeats:
            self.yielded = True
        self.heartbeats = False

    def may_send_heartbeat(self, now: float) -> bool:
        """Return whether heartbeats are on, the link is open and the quiet check is over."""
        return self.heartbeats and self._transmit is not None and now - self._quiet_from >= self.quiet_time

    async def send_heartbeat(self, message: Message, now: float) -> bool:
        """Send a heartbeat if that is allowed, and return whether it was sent.

        A heartbeat that the link cannot take at once is dropped. Only the first drop is logged as a warning.
        """
        if self._transmit is None or not self.may_send_heartbeat(now):
            return False
        try:
            await self._transmit(message)
        except BatteryBusError as error:
            self.dropped += 1
            level = logging.DEBUG if self.dropped > 1 else logging.WARNING
            _LOGGER.log(level, "Dropped a heartbeat: %s", error)
            return False
        self.sent += 1
        self._last_heartbeat_at = now
        return True

    async def command(self, message: Message) -> None:
        """Send a command now and only once. Raise BatteryBusError if it is not allowed or cannot be sent."""
        if not self.commands:
            raise BatteryBusError("commands_off")
        if self._transmit is None:
            raise BatteryBusError("not_connected")
        await self._transmit(message)
        self.sent += 1
