"""Measures the usable capacity: the Ah that a battery gives from full to empty.

A *loop* is the period from one full charge to the next. Its *closure error* is the Ah that went in minus the
Ah that came out, which a perfect current sensor would make zero.
"""

from dataclasses import dataclass, field
from statistics import median
from typing import Final

from .loops import Loop
from .sample import DAY, HOUR, Figure, keep_newest

# Beyond these limits, the errors of the current sensor add up to too much for a loop to be used.
_LONGEST_LOOP: Final = 4 * DAY
_LONGEST_TIME_AT_ZERO: Final = 3 * HOUR
_LARGEST_CLOSURE_ERROR: Final = 0.05  # as a share of the result

_KEPT_RESULTS: Final = 3
_RESULT_LIFETIME: Final = 365 * DAY
_UNDATED: Final = 0  # the time of a result that was measured while the clock was not set


@dataclass
class Capacity:
    """Keeps the last three measurements of the capacity, and reports their median."""

    results: list[tuple[float, float]] = field(default_factory=list)
    """The time and the Ah of each measurement, oldest first."""

    def add(self, loop: Loop, time: float) -> None:
        """Measure the capacity from a finished loop, if that reached empty and was counted well enough.

        `time` is when the loop finished. A loop is not used if it lasted too long, read 0 A for too long
        (which may hide a small current), or has a large closure error.
        """
        if not loop.empty:
            return
        if loop.seconds > _LONGEST_LOOP or loop.blind_seconds > _LONGEST_TIME_AT_ZERO:
            return
        ah_until_empty, seconds_until_empty = loop.empty
        # A sensor's offset adds up with time, so the discharge gets its share of the error by duration.
        correction = loop.closure_error * seconds_until_empty / loop.seconds
        amp_hours = ah_until_empty + correction
        if abs(loop.closure_error) < _LARGEST_CLOSURE_ERROR * amp_hours:
            self.results = keep_newest(self.results, (time, amp_hours), count=_KEPT_RESULTS)

    def undate_before(self, earliest: float) -> None:
        """Mark each result from before `earliest` as undated, because the clock was not set then."""
        for index, (time, amp_hours) in enumerate(self.results):
            if time < earliest:
                self.results[index] = (_UNDATED, amp_hours)

    def date_undated(self, now: float) -> None:
        """Give the time `now` to each result from when the clock was not set, so that it lasts a year."""
        for index, (time, amp_hours) in enumerate(self.results):
            if time == _UNDATED:
                self.results[index] = (now, amp_hours)

    def figure(self, now: float) -> Figure:
        """Return the median of the results that are less than a year old, in Ah."""
        recent = [amp_hours for time, amp_hours in self.results if now - time < _RESULT_LIFETIME]
        if not recent:
            return Figure(missing="one_slow_discharge_between_two_full_charges")
        return Figure(round(median(recent), 1))
