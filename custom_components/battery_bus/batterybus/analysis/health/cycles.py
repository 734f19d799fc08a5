"""Counts equivalent full cycles: the Ah discharged since counting began, divided by the capacity.

A *step* is the time and charge between two samples. It is None after a gap in the samples.
"""

from dataclasses import dataclass
from typing import Final

from .sample import Figure, Step

# The current sensor has a dead band when the discharge that it has missed is beyond both of these.
_TOLERATED_UNSEEN_CYCLES: Final = 0.15
_TOLERATED_UNSEEN_SHARE: Final = 0.06  # of the counted cycles

_LEAST_FALL_PERCENT: Final = 2  # a smaller fall of the state of charge may be jitter


@dataclass
class Cycles:
    """Adds up the discharged Ah, and estimates how much discharge the current sensor misses.

    Some sensors read a small current as 0 A. Such a dead band shows as a state of charge that falls
    while no current is read.
    """

    discharged: float = 0
    """The Ah discharged since counting began."""
    unseen: float = 0
    """How far the state of charge has fallen while the current read 0 A, in cycles (1 is 100 %)."""
    mark: float | None = None
    """The state of charge from which the present fall is measured, in percent."""
    seconds: float = 0
    """The time since `mark` was set."""
    blind_seconds: float = 0
    """The part of `seconds` in which the current read exactly 0 A."""

    def add(self, percent: float | None, step: Step | None) -> None:
        """Count one step, which is None after a gap. `percent` is the state of charge at its end."""
        if step is None:
            self._set_mark(percent)
            return
        self.discharged += max(-step.amp_hours, 0)
        self.seconds += step.seconds
        if step.reads_zero:
            self.blind_seconds += step.seconds
        self._count_unseen_discharge(percent)

    def _count_unseen_discharge(self, percent: float | None) -> None:
        """Add to `unseen` the part of a fall in the state of charge during which the current read 0 A.

        The fall is measured from `mark`, an earlier state of charge, down to `percent`. `blind_seconds` is
        the time at 0 A, out of the `seconds` since the mark.
        """
        if self.mark is None or percent is None or percent > self.mark:
            self._set_mark(percent)
            return
        fall = self.mark - percent
        if fall >= _LEAST_FALL_PERCENT:
            self.unseen += fall / 100 * self.blind_seconds / self.seconds
            self._set_mark(percent)

    def _set_mark(self, percent: float | None) -> None:
        """Start measuring the next fall from this state of charge."""
        self.mark = percent
        self.seconds = 0
        self.blind_seconds = 0

    def has_dead_band(self, capacity: float) -> bool:
        """Whether the current sensor has missed too much of the discharge to be trusted near 0 A."""
        # `unseen` is the missed discharge, in cycles. It must exceed both a fixed amount and a share of the
        # counted cycles.
        tolerated_by_share = _TOLERATED_UNSEEN_SHARE * self.discharged / capacity
        return self.unseen > max(_TOLERATED_UNSEEN_CYCLES, tolerated_by_share)

    def figure(self, capacity: float, *, has_offset: bool) -> Figure:
        """Return the number of cycles, unless the current sensor has an offset or a dead band.

        `capacity` is in Ah. `has_offset` says that the sensor has been found to read too high or too low.
        """
        if has_offset or self.has_dead_band(capacity):
            return Figure(missing="a_sensor_that_sees_small_currents")
        return Figure(round(self.discharged / capacity, 1))
