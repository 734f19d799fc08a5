"""Echo detection on CAN.

Some adapters return every frame that we send. An inverter sends the same heartbeat as we do, byte for byte,
so only the number and the timing of the frames can tell our own echo from another host.

A round is the heartbeats that we send together, about once a second.
"""

import logging
from collections import deque
from enum import Enum, auto
from typing import Final, NamedTuple

from ...frames import Frame

_LOGGER: Final = logging.getLogger(__name__)

# Seconds after which an echo counts as lost: until the link is known to echo, and from then on.
_ECHO_TIMEOUT: Final = 5.0
_KNOWN_ECHO_TIMEOUT: Final = 10.0

# A link echoes if this many rounds in a row come back with delays that differ by at most this many seconds,
_STEADY_ROUNDS: Final = 3
_STEADY_SPREAD: Final = 0.2
# or if this many rounds in a row come back with any delay.
_UNBROKEN_ROUNDS: Final = 6

# A link does not echo if, before that is shown, it loses this many echoes or this many rounds have passed.
_MAX_LOST_ECHOES: Final = 3
_MAX_ROUNDS: Final = 12

# Seconds by which a heartbeat is delayed. A host that sends about once a second must send within them.
_PAUSE: Final = 1.25


class _LinkState(Enum):
    """What is known about the link. The first state changes into one of the others, which are final."""

    MAY_ECHO = auto()
    ECHOES = auto()
    DOES_NOT_ECHO = auto()


class _SentFrame(NamedTuple):
    """A frame that we have sent, and the time at which its round of heartbeats began."""

    round_start: float
    frame: Frame


class EchoDetector:
    """Decides whether a received heartbeat is the echo of one of ours.

    Each frame that we send accounts for one equal frame that is received, unless the link has been found
    not to echo. A host that sends at about our own pace could pass for an echo in this way. So the next
    heartbeat is delayed, after an echo in the first round and again when the link is found to echo.
    Such a host then sends a frame that none of ours accounts for.
    """

    def __init__(self) -> None:
        self.pause_until = float("-inf")
        """The time before which no heartbeat should be sent."""
        self._state = _LinkState.MAY_ECHO
        self._awaited: deque[_SentFrame] = deque()
        """The frames whose echo has not come yet, oldest first."""
        self._lost_echoes = 0
        """How many of our frames have had no echo in time."""
        self._rounds = 0
        """How many rounds have begun."""
        self._round_start = 0.0
        """When the present round began."""
        self._round_has_echo = False
        """Whether an echo has arrived since then."""
        self._delays: list[float] = []
        """The delay of the first echo in each round, since the last round that had none."""

    def begin_round(self, now: float) -> None:
        """Record that a round of heartbeats is about to be sent."""
        self._drop_overdue(now)
        if not self._round_has_echo:  # only rounds in a row with an echo show that the link echoes
            self._delays.clear()
        self._rounds += 1
        self._round_start = now
        self._round_has_echo = False
        if self._state is _LinkState.MAY_ECHO and self._rounds > _MAX_ROUNDS:
            self._conclude(_LinkState.DOES_NOT_ECHO)

    def expect(self, frame: Frame) -> None:
        """Await the echo of a frame. Call this before sending, as the echo may come before that returns."""
        self._awaited.append(_SentFrame(self._round_start, frame))

    def cancel(self, frame: Frame) -> None:
        """Stop awaiting the echo of a frame of this round, because the frame could not be sent."""
        unsent = _SentFrame(self._round_start, frame)
        if unsent in self._awaited:
            self._awaited.remove(unsent)

    def is_echo(self, frame: Frame, now: float) -> bool:
        """Return whether a received frame is an awaited echo. If it is, that echo is no longer awaited."""
        self._drop_overdue(now)
        if self._state is _LinkState.DOES_NOT_ECHO:
            return False
        sent = next((awaited for awaited in self._awaited if awaited.frame == frame), None)
        if sent is None:
            return False
        self._awaited.remove(sent)
        if self._state is _LinkState.MAY_ECHO and not self._round_has_echo:
            self._evaluate_first_echo_of_round(frame, now)
        self._round_has_echo = True
        return True

    def _evaluate_first_echo_of_round(self, frame: Frame, now: float) -> None:
        """Record the echo's delay, decide whether the link echoes, and delay the next heartbeat if needed."""
        self._delays.append(now - self._round_start)
        if self._delays_are_steady() or len(self._delays) == _UNBROKEN_ROUNDS:
            self._conclude(_LinkState.ECHOES)
            # Await only the other frames of this round. A leftover could hide another host during the pause.
            self._awaited = deque(
                sent
                for sent in self._awaited
                if sent.round_start == self._round_start and sent.frame != frame
            )
        if self._state is _LinkState.ECHOES or self._rounds == 1:
            self.pause_until = now + _PAUSE

    def _delays_are_steady(self) -> bool:
        latest = self._delays[-_STEADY_ROUNDS:]
        return len(latest) == _STEADY_ROUNDS and max(latest) - min(latest) <= _STEADY_SPREAD

    def _drop_overdue(self, now: float) -> None:
        """Count overdue echoes as lost. Too many, before the link is known to echo, show that it does not."""
        timeout = _KNOWN_ECHO_TIMEOUT if self._state is _LinkState.ECHOES else _ECHO_TIMEOUT
        while self._awaited and now - self._awaited[0].round_start > timeout:
            self._awaited.popleft()
            self._lost_echoes += 1
        if self._state is _LinkState.MAY_ECHO and self._lost_echoes >= _MAX_LOST_ECHOES:
            self._conclude(_LinkState.DOES_NOT_ECHO)

    def _conclude(self, state: _LinkState) -> None:
        self._state = state
        _LOGGER.debug("After %d rounds of heartbeats, the link's echo state is %s", self._rounds, state.name)
