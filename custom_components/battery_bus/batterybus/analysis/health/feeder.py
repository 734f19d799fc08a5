"""Passes each sample to the estimators, in the order in which they depend on each other.

An *estimator* measures one aspect of a battery's health, and `Estimates` holds them all. A *step* is the time
and charge between two samples. It is None after a gap in the samples. A *loop* is the period from one full
charge to the next, and the *open* loop is the one in progress.
"""

from typing import Final

from ...vocabulary import Values
from .history import Estimates
from .sample import Sample, Step

_REVIEW_SECONDS: Final = 55  # a little under a minute, so that samples a minute apart all count
_NEVER: Final = float("-inf")


class Feeder:
    """Updates a set of estimates from samples. Nothing in this class is stored.

    Most estimators need the battery's cell count and capacity. The feeder works those out about once a
    minute, in a *review*, and uses the same values until the next one.
    """

    def __init__(self) -> None:
        self._reviewed_at = _NEVER
        self._in_series: int | None = None
        """The number of cells in series at the last review, or None while it is unknown."""
        self._capacity: float | None = None
        """The nominal Ah at the last review, or None while they are unknown."""

    def is_review_due(self, time: float) -> bool:
        """Whether `time` is about a minute or more from the last review, even if the clock has gone back."""
        return abs(time - self._reviewed_at) >= _REVIEW_SECONDS

    def request_review(self) -> None:
        """Make a review due at the next sample. Call this when the estimates have been replaced."""
        self._reviewed_at = _NEVER

    def feed(self, estimates: Estimates, values: Values, sample: Sample, step: Step | None) -> None:
        """Update the estimates from one sample. `step` is None after a gap.

        While the cell count or the capacity is unknown, the feeder only counts Ah.
        """
        if self.is_review_due(sample.time):
            self._review(estimates, values, sample)
        estimates.cycles.add(sample.percent, step)
        estimates.nameplate.add(sample.percent, step)
        if self._in_series and self._capacity:
            _measure(estimates, sample, step, self._in_series, self._capacity)
        else:
            estimates.loops.open = None  # a loop that has missed a sample cannot be measured
            estimates.full.interrupt()

    def _review(self, estimates: Estimates, values: Values, sample: Sample) -> None:
        """Add the sample to the evidence about the chemistry, and refresh the cell count and capacity."""
        self._reviewed_at = sample.time
        estimates.chemistry.add(values, sample)
        open_loop = estimates.loops.open
        # For a battery without a state of charge, the Ah taken since it was full stand in for one.
        if open_loop and self._capacity:
            estimates.chemistry.add_by_counted_charge(sample, open_loop.ah_below_full, self._capacity)
        self._in_series = estimates.chemistry.in_series
        self._capacity = estimates.nominal_capacity


def _measure(
    estimates: Estimates, sample: Sample, step: Step | None, in_series: int, capacity: float
) -> None:
    """Update the estimators that need to know the cell count and the capacity.

    `in_series` is the number of cells in series, and `capacity` is in Ah.
    """
    mean_cell_volts = sample.volts / in_series
    if step is None:
        estimates.full.interrupt()
    is_full = estimates.full.add(sample, mean_cell_volts, capacity)

    finished_loop = estimates.loops.add(sample, step, mean_cell_volts, capacity, is_full)
    if finished_loop:
        estimates.efficiency.add(finished_loop, capacity)
        estimates.capacity.add(finished_loop, sample.time)

    if sample.amps == 0 and estimates.cycles.has_dead_band(capacity):
        # This sensor reads small currents as 0 A, and a false 0 A would overstate a change of current.
        estimates.resistance.interrupt()
    else:
        estimates.resistance.add(sample, in_series, capacity)

    estimates.weak_cells.add(sample, step, capacity)
