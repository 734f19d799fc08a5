"""How long to wait for a reply. It grows when a pack turns out to be slower than its maker says."""

from collections import deque
from collections.abc import Callable
from typing import Final

LONGEST_TIMEOUT: Final = 3.0

_MARGIN: Final = 1.5
_TRANSFER_TIME: Final = 1.0  # from the start of a late reply to its end
_REMEMBERED: Final = 16


class ReplyTimeout:
    """Remembers the requests that met silence, and learns from what arrives just after them."""

    def __init__(self) -> None:
        self.learned = 0.0
        """Seconds to wait at least, whatever the protocol says. Zero until a reply has been late."""
        self._unanswered: deque[tuple[bytes, float]] = deque(maxlen=_REMEMBERED)

    def note_silence(self, request: bytes, asked_at: float) -> None:
        self._unanswered.append((request, asked_at))

    def note_stray_reply(self, answers: Callable[[bytes], bool], now: float) -> None:
        """A reply has come that nobody was waiting for. `answers` says whether it answers a request."""
        for request, asked_at in reversed(self._recent(now)):
            if answers(request):
                self._raise_to(_MARGIN * (now - asked_at))
                return

    def note_garbled_reply(self, timeout: float, asked_at: float) -> None:
        """A late reply may have collided with the next pack's, which leaves neither readable."""
        if self._recent(asked_at):
            self._raise_to(2 * timeout)

    def _recent(self, now: float) -> list[tuple[bytes, float]]:
        since = now - LONGEST_TIMEOUT - _TRANSFER_TIME
        return [(request, asked_at) for request, asked_at in self._unanswered if asked_at >= since]

    def _raise_to(self, seconds: float) -> None:
        self.learned = min(max(self.learned, seconds), LONGEST_TIMEOUT)
