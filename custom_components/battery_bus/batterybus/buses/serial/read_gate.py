"""The gate of a serial port, which lets through nothing but allowed read requests."""

from collections.abc import Callable
from typing import Final

from ..gate import Gate

QUIET_TIME: Final = 20.0
"""Seconds in which no other master may be heard before we send. Some masters ask only every 15 s."""


class ReadGate(Gate[bytes]):
    """Sends a request only in the mode Poll, only after the quiet time, and only if it is on the allow-list.

    The quiet time is a wait in which no other master may be heard. The base class calls a periodic message a
    heartbeat, and here that is a request.
    """

    quiet_time = QUIET_TIME

    def __init__(self) -> None:
        super().__init__(commands=False, heartbeats=False)
        self.allows: Callable[[bytes], bool] = lambda _: False
        """The allow-list. It holds the probes during detection, and then the reads of the protocol."""

    def restart_quiet_time(self, now: float) -> None:
        """Hold back all requests for another quiet time, because somebody else may be using the line."""
        self._quiet_from = now

    async def send_heartbeat(self, message: bytes, now: float) -> bool:
        """Send a request if that is allowed now. One that is not on the allow-list is a bug, and raises."""
        if not self.allows(message):
            raise ValueError(f"{message!r} is not on the allow-list")
        return await super().send_heartbeat(message, now)
