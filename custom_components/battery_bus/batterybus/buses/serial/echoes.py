"""Tells the echoes of our own requests from the requests of another master.

Some adapters echo what we send, and a console always does. One echo is ignored for each request, even if it
arrives late. On a line that has shown that it does not echo, every request that we hear is another master's.
"""

import logging
from collections import deque
from enum import Enum, auto
from typing import Final

from ...framing import framing_of_request

_LOGGER: Final = logging.getLogger(__name__)

_MAX_PENDING: Final = 128  # a network that stalls delivers this many echoes at once
_ANSWERS_TO_RULE_OUT_ECHOES: Final = 5


class _LineState(Enum):
    """What is known about the adapter."""

    UNKNOWN = auto()
    ECHOES = auto()
    DOES_NOT_ECHO = auto()


class Origin(Enum):
    """Who has sent a request that we hear."""

    OWN_ECHO = auto()
    DAMAGED_ECHO = auto()
    """It is probably a console's echo of our command that has lost bytes, so its text means nothing."""
    OTHER_MASTER = auto()


def is_always_echoed(request: bytes) -> bool:
    """Return whether the device itself repeats this request, as a console does."""
    return framing_of_request(request).echoes_requests


class EchoDetector:
    """Keeps the pending requests, whose echo may still come, and learns whether the line echoes at all."""

    def __init__(self) -> None:
        self._state = _LineState.UNKNOWN
        self._pending: deque[bytes] = deque(maxlen=_MAX_PENDING)
        """Our requests whose echo may still come, oldest first."""
        self._answers_without_echo = 0
        """How many answers on this connection came with no sign of an echo. A few rule echoes out."""
        self._has_sent_on_this_port = False
        """Whether we have sent a request since the port was last opened."""
        self._has_echo_since_request = False
        """Whether any echo has arrived since our latest request."""

    @property
    def may_echo(self) -> bool:
        return self._state is not _LineState.DOES_NOT_ECHO

    @property
    def has_overdue_echo(self) -> bool:
        """Whether a request before the latest one has not been echoed yet."""
        return len(self._pending) > 1

    def note_port_opened(self) -> None:
        """Begin a new connection. A gateway that echoes may still deliver the echoes of the last one."""
        self._has_sent_on_this_port = False
        if self._state is not _LineState.ECHOES:
            self._pending.clear()

    def note_request_sent(self, request: bytes) -> None:
        """Expect one echo of this request."""
        if not self._has_sent_on_this_port:  # old echoes are over by now, and this may be another adapter
            self._has_sent_on_this_port = True
            self._state = _LineState.UNKNOWN
            self._answers_without_echo = 0
            self._pending.clear()
        self._has_echo_since_request = False
        self._pending.append(request)

    def classify(self, request: bytes) -> Origin:
        """Return who has sent a request that was heard. An echo uses up the request that it repeats."""
        if self.may_echo and request in self._pending:
            while self._pending.popleft() != request:  # echoes keep their order, so the earlier ones are lost
                pass
            self._has_echo_since_request = True
            self._set_state(_LineState.ECHOES)
            return Origin.OWN_ECHO
        if is_always_echoed(request):
            # Lost bytes can turn a console's echo into any word, so this uses up our oldest pending command.
            # If another master did send it, our real echo will find none pending, and reveal that master.
            for own_command in filter(is_always_echoed, self._pending):
                self._pending.remove(own_command)
                return Origin.DAMAGED_ECHO
        return Origin.OTHER_MASTER

    def note_answer(self, request: bytes, *, came_with_noise: bool) -> None:
        """Record that our latest request was answered. Any echo of it would have come before the answer.

        Several answers without an echo show that the line does not echo. `came_with_noise` says that bytes
        which form no message have arrived since the request.
        """
        if self._has_echo_since_request:  # then the echoes of later requests may still be on their way
            return
        self._pending.clear()
        # Noise may be the remains of an echo, and a console's echo may simply have been lost.
        if not came_with_noise and not is_always_echoed(request):
            self._answers_without_echo += 1
        if self._state is _LineState.UNKNOWN and self._answers_without_echo >= _ANSWERS_TO_RULE_OUT_ECHOES:
            self._set_state(_LineState.DOES_NOT_ECHO)

    def _set_state(self, state: _LineState) -> None:
        if state is not self._state:
            _LOGGER.debug("The line %s our requests", state.name.lower().replace("_", " "))
        self._state = state
