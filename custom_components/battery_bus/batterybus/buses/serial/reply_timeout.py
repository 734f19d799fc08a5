"""Learns how long to wait for a reply, when a pack turns out to be slower than its maker says."""

import logging
from collections import deque
from collections.abc import Callable
from typing import Final

_LOGGER: Final = logging.getLogger(__name__)

LONGEST_TIMEOUT: Final = 3.0  # seconds

_MARGIN: Final = 1.5  # times the delay of a late reply
_TRANSFER_TIME: Final = 1.0  # seconds from the start of a late reply to its end
_REMEMBERED: Final = 16  # unanswered requests


class ReplyTimeout:
    """Remembers the requests that met silence, and learns from what arrives just after them."""

    def __init__(self) -> None:
        self.learned = 0.0
        """Seconds to wait at least, whatever the protocol says. Zero until a reply has been late."""
        self._unanswered: deque[tuple[bytes, float]] = deque(maxlen=_REMEMBERED)
        """The latest requests that got no reply in time, each with the time at which it was sent."""

    def note_silence(self, request: bytes, asked_at: float) -> None:
        """Remember a request that got no reply in time."""
        self._unanswered.append((request, asked_at))

    def note_stray_reply(self, answers: Callable[[bytes], bool], now: float) -> None:
        """Lengthen the timeout if an unexpected reply is the late answer to a recent request.

        `answers` returns whether the reply answers a given request.
        """
        for request, asked_at in reversed(self._recent(now)):
            if answers(request):
                self._raise_to(_MARGIN * (now - asked_at))
                return

    def note_garbled_reply(self, timeout: float, asked_at: float) -> None:
        """Double the timeout if a garbled reply follows a recent request that got none.

        A late reply may have collided with the next pack's, which leaves neither readable.

        `timeout` is the one that applied to the request with the garbled reply, which was sent at `asked_at`.
        """
        if self._recent(asked_at):
            self._raise_to(2 * timeout)

    def _recent(self, now: float) -> list[tuple[bytes, float]]:
        """Return the unanswered requests whose reply could still be arriving, with their times."""
        since = now - LONGEST_TIMEOUT - _TRANSFER_TIME
        return [(request, asked_at) for request, asked_at in self._unanswered if asked_at >= since]

    def _raise_to(self, seconds: float) -> None:
        """Lengthen the learned timeout, up to its limit. It never gets shorter."""
        seconds = min(seconds, LONGEST_TIMEOUT)
        if seconds > self.learned:
            _LOGGER.debug("A reply has come late, so we wait up to %.1f s from now on", seconds)
            self.learned = seconds
