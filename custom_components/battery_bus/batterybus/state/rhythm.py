"""How often something is sent, and every time limit that follows from that."""

from typing import Final

SLOWEST: Final = 65.0
"""A longer pause is an outage, and says nothing of the rhythm."""

_BURST: Final = 0.5
_JITTER: Final = 0.05
_SHORTEST_ROUND: Final = 5.0
_SHORTEST_LULL: Final = 8.0
_SHORTEST_GAP: Final = 10.0
_SHORTEST_SILENCE: Final = 20.0


class Rhythm:
    """The period is the median of the last three pauses, so one outage or one extra frame changes nothing.

    round: within this time everything that is being sent has come once.
    overdue: what has not come for longer has missed a round.
    lull: a link that is quiet for longer may be dead, and is opened again.
    gap: between samples further apart than this, nothing is assumed. It spans one lost round.
    silence: what has not come for longer is gone.
    """

    __slots__ = ("_mark", "_pauses", "gap", "lull", "overdue", "period", "round", "silence")

    def __init__(self, period: float = 0.0) -> None:
        """`period` is what to expect until the pauses say otherwise."""
        self._mark = float("-inf")
        self._pauses = period, period
        self._set(period)

    @property
    def is_slow(self) -> bool:
        return self.period > _SHORTEST_ROUND

    def hear(self, now: float) -> None:
        pause = now - self._mark
        if pause < _BURST:
            return
        self._mark = now
        if pause <= SLOWEST:
            earlier, last = self._pauses
            self._pauses = last, pause
            if abs(pause - self.period) > _JITTER:  # or else the median stays where it is
                self._set(sorted((earlier, last, pause))[1])

    def _set(self, period: float) -> None:
        self.period = period
        """Zero until two pauses have been seen."""
        self.round = max(_SHORTEST_ROUND, period)
        self.overdue = 1.5 * self.round
        self.lull = max(_SHORTEST_LULL, 2.5 * period)
        self.gap = max(_SHORTEST_GAP, 2.5 * period)
        self.silence = max(_SHORTEST_SILENCE, 3 * period)
