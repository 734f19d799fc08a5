"""Turns the event loop's time into dates, and notices when the system's clock is set."""

import time
from collections.abc import Callable
from typing import Final

from ..batterybus.state.rhythm import SLOWEST

EARLIEST_DATE: Final = 1_577_836_800
"""The start of 2020. A computer without a clock starts in 1970, or in the year of its firmware."""

_LEAST_JUMP: Final = 60

Correction = Callable[[float], float]


class WallClock:
    """After a jump of the clock, the dates that it gave before are corrected if they were wrong.

    A jump forward is no proof of that, because a suspended machine sees one too. The clock must also
    have been behind a date that had already passed.
    """

    def __init__(self, now: float, latest_stored: float = 0) -> None:
        self._offset = _offset()
        self._passed = max(EARLIEST_DATE, latest_stored)
        self._steady_since = now - SLOWEST  # a battery's latest sample may be this old
        self._is_behind = self.date(now) < self._passed - _LEAST_JUMP

    def date(self, loop_time: float) -> float:
        """Return Unix seconds."""
        return self._offset + loop_time

    def follow(self, now: float) -> Correction | None:
        """Call this before `date`. If the clock was set right, it returns the correction of earlier dates."""
        first, last = self.date(self._steady_since), self.date(now)
        self._offset = _offset()
        jump = self.date(now) - last
        if abs(jump) < _LEAST_JUMP:
            return None
        if jump > 0:
            was_wrong = self._is_behind
            self._is_behind = self.date(now) < EARLIEST_DATE
        else:
            was_wrong = self._is_behind or self.date(now) >= self._passed
            self._is_behind = True  # it may be wrong now, in which case it will jump forward again
        if not was_wrong:
            self._steady_since = now
            return None
        return lambda date: date + jump if first <= date <= last else date


def _offset() -> float:
    return time.time() - time.monotonic()
