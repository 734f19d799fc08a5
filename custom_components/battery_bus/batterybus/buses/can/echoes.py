"""Our own heartbeat, played back."""

from collections import deque
from typing import Final

from ...frames import Frame

_ECHOES_TO_TRUST: Final = 3
_MAX_ECHOES_DUE: Final = 8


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
