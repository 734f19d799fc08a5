"""Finds the capacity that a BMS counts with, for a battery that does not state its capacity.

The Ah per percent of state of charge only give back the BMS's own assumption. The result therefore serves
as the scale for cycles and thresholds, and is never shown as a measurement.

A *step* is the time and charge between two samples. It is None after a gap in the samples.
"""

from dataclasses import dataclass, field
from statistics import median
from typing import Final

from .sample import Step, keep_newest, within

_LINEAR_PERCENT_RANGE: Final = (10, 88)  # nearer to its ends, a state of charge stalls and then jumps
_RUN_PERCENT: Final = 15  # the fall of the state of charge that completes a run
_LARGEST_FALL_PERCENT: Final = 2  # a larger fall between two samples is a jump
_ENOUGH_RUNS: Final = 3
_KEPT_RUNS: Final = 31


@dataclass
class Nameplate:
    """Estimates the capacity from runs. A run is an unbroken fall of the state of charge by 15 points.

    A run begins and ends just as the state of charge changes, so its rounding causes no error.
    """

    runs: list[float] = field(default_factory=list)
    """The capacity in Ah that each of the latest runs gave."""
    percent: float | None = None
    """The state of charge in the last sample."""
    began_at: float | None = None
    """The state of charge at which the present run began. None while there is no run."""
    amp_hours: float = 0
    """The Ah discharged since the present run began."""

    def add(self, percent: float | None, step: Step | None) -> None:
        """Count one step. `percent` is the state of charge at its end.

        A gap, a rise or a jump abandons the present run. `began_at` is the state of charge at which that run
        began, or None while there is no run.
        """
        previous_percent = self.percent
        self.percent = percent
        if step is None or percent is None or previous_percent is None:
            self.began_at = None
            return
        fall = previous_percent - percent
        if not 0 <= fall <= _LARGEST_FALL_PERCENT:
            self.began_at = None
            return
        self.amp_hours -= step.amp_hours
        if fall == 0:
            return
        self._finish_run_if_complete(percent)
        # Near its ends, a state of charge stalls and then jumps, so no run is made there.
        if not within(percent, *_LINEAR_PERCENT_RANGE):
            self.began_at = None
        elif self.began_at is None:
            self.began_at = percent
            self.amp_hours = 0

    def _finish_run_if_complete(self, percent: float) -> None:
        """End the present run if the state of charge has fallen far enough, and keep its result."""
        if self.began_at is None:
            return
        total_fall = self.began_at - percent
        if total_fall < _RUN_PERCENT:
            return
        if self.amp_hours > 0:
            capacity = round(100 * self.amp_hours / total_fall, 2)
            self.runs = keep_newest(self.runs, capacity, count=_KEPT_RUNS)
        self.began_at = None

    @property
    def estimate(self) -> float | None:
        """The median capacity of the runs in Ah, or None before the first run."""
        return median(self.runs) if self.runs else None

    @property
    def is_settled(self) -> bool:
        """Whether the estimate rests on enough runs to count cycles with."""
        return len(self.runs) >= _ENOUGH_RUNS
