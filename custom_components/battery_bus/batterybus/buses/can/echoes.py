"""Telling our own heartbeat, on a link that plays it back, from another host's identical one."""

from collections import deque
from typing import Final

from ...frames import Frame

_LATEST_ECHO: Final = 5.0
_LATEST_TRUSTED_ECHO: Final = 10.0
_STEADY_ROUNDS: Final = 3
_STEADY_SPREAD: Final = 0.2
_UNBROKEN_ROUNDS: Final = 6
_MAX_LOST: Final = 3
_MAX_ROUNDS: Final = 12
_HOLD: Final = 1.25


class Echoes:
    """Each frame that was sent explains one that comes back, while the link may be one that echoes.

    A link is trusted to echo after three rounds with a steady delay, or six with any. A host keeps step like
    that only at about our pace, so the next heartbeat is then held back until such a host must have sent.
    A link that loses three echoes first, or is not trusted after twelve rounds, does not echo.
    """

    def __init__(self) -> None:
        self.hold_until = float("-inf")
        self._due: deque[tuple[float, Frame]] = deque()
        self._is_trusted = False
        self._rounds = self._lost = 0
        self._round_began = 0.0
        self._was_echoed = False
        self._delays: list[float] = []

    def begin_round(self, now: float) -> None:
        self._expire(now)
        if not self._was_echoed:
            self._delays.clear()
        self._rounds += 1
        self._round_began, self._was_echoed = now, False

    def expect(self, frame: Frame) -> None:
        self._due.append((self._round_began, frame))

    def withdraw(self, frame: Frame) -> None:
        """The frame was not sent after all."""
        if (self._round_began, frame) in self._due:
            self._due.remove((self._round_began, frame))

    def is_echo(self, frame: Frame, now: float) -> bool:
        self._expire(now)
        may_echo = self._is_trusted or (self._lost < _MAX_LOST and self._rounds <= _MAX_ROUNDS)
        sent = next((entry for entry in self._due if entry[1] == frame), None)
        if not (may_echo and sent):
            return False
        self._due.remove(sent)
        if not (self._is_trusted or self._was_echoed):
            self._weigh(sent, now)
        self._was_echoed = True
        return True

    def _weigh(self, sent: tuple[float, Frame], now: float) -> None:
        delays = self._delays
        delays.append(now - self._round_began)
        latest = delays[-_STEADY_ROUNDS:]
        is_steady = len(latest) == _STEADY_ROUNDS and max(latest) - min(latest) <= _STEADY_SPREAD
        self._is_trusted = is_steady or len(delays) == _UNBROKEN_ROUNDS
        if self._is_trusted:
            answered = (self._round_began, sent[1])
            self._due = deque(entry for entry in self._due if entry[0] == answered[0] and entry != answered)
        if self._is_trusted or self._rounds == 1:
            self.hold_until = now + _HOLD

    def _expire(self, now: float) -> None:
        latest = _LATEST_TRUSTED_ECHO if self._is_trusted else _LATEST_ECHO
        while self._due and now - self._due[0][0] > latest:
            self._due.popleft()
            self._lost += 1
