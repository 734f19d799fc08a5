"""Converts the event loop's time into Unix time, and notices when the system clock is set."""

import time
from collections.abc import Callable
from typing import Final

from ..batterybus.state.rhythm import SLOWEST

EARLIEST_DATE: Final = 1_577_836_800
"""The start of 2020, in Unix seconds. An earlier time shows that the system clock has not been set.

A computer without a real-time clock starts in 1970, or in the year of its firmware.
"""

_MIN_JUMP: Final = 60  # seconds; a smaller change of the system clock is treated as drift

Correction = Callable[[float], float]
"""Takes a Unix time from before the clock was set, and returns the true time."""


class WallClock:
    """Gives Unix times, and a way to correct them if a jump of the system clock shows that they were wrong.

    A jump forward alone does not show that, because a machine that wakes from suspension sees one too.
    The clock must also have been behind a time that is known to have passed: the start of 2020, or the
    latest time in the stored data.
    """

    def __init__(self, now: float, latest_stored: float = 0) -> None:
        """`now` is the loop time, and `latest_stored` is the latest Unix time in the stored data."""
        self._offset = _clock_offset()
        self._known_past = max(EARLIEST_DATE, latest_stored)
        """A Unix time that has certainly passed."""
        self._correctable_since = now - SLOWEST  # a battery's latest sample may be this old
        """The loop time from which a correction applies. Earlier times are left as they are."""
        self._may_be_behind = self.unix_time(now) < self._known_past - _MIN_JUMP
        """Whether the clock is suspected of being too early, so that a jump forward would put it right."""

    def unix_time(self, loop_time: float) -> float:
        """Convert a loop time into Unix seconds."""
        return self._offset + loop_time

    def synchronise(self, now: float) -> Correction | None:
        """Catch up with the system clock. Call this before `unix_time`.

        `now` is the loop time. If the clock has jumped and the Unix times given before were wrong, return
        a function that turns such a time into the true one. Otherwise return None.
        """
        correctable_from = self.unix_time(self._correctable_since)
        before_jump = self.unix_time(now)
        self._offset = _clock_offset()
        after_jump = self.unix_time(now)
        jump = after_jump - before_jump
        if abs(jump) < _MIN_JUMP:
            return None

        if jump > 0:
            was_wrong = self._may_be_behind
            self._may_be_behind = after_jump < EARLIEST_DATE
        else:
            # The earlier times were wrong if the clock was already suspect, or if the new time is plausible.
            was_wrong = self._may_be_behind or after_jump >= self._known_past
            self._may_be_behind = True  # if the new time is the wrong one, the clock will jump forward again
        if not was_wrong:
            self._correctable_since = now  # the times so far are right, so no later correction may move them
            return None

        def correct(unix_time: float) -> float:
            """Shift a time that was given while the clock was wrong, and return any other as it is."""
            if correctable_from <= unix_time <= before_jump:
                return unix_time + jump
            return unix_time

        return correct


def _clock_offset() -> float:
    """Return the seconds to add to the loop's monotonic time to get Unix time."""
    return time.time() - time.monotonic()
