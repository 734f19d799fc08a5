"""Counts the charge that flows in each loop, which is the period from one full charge to the next.

Over a loop, the Ah that went in should equal the Ah that came out. The difference is the *closure error*,
which shows how good the current sensor is. Capacity and efficiency are measured from finished loops.

A *step* is the time and charge between two samples. It is None after a gap in the samples. `capacity` is the
battery's nominal Ah. A loop's *depth* is the most Ah by which the battery has been below full.
"""

from dataclasses import dataclass, field
from typing import Final

from .sample import HOUR, Sample, Step, within

# Depths of discharge, as shares of the capacity.
_LEAST_LOOP_DEPTH: Final = 0.1  # a shallower loop is not measured
_NEAR_FULL_DEPTH: Final = 0.03  # a battery that is discharged further has left the full state

_TOP_UP_SECONDS: Final = HOUR  # how long a loop is kept for the charge that follows reaching full

# A battery is empty once its lowest cell has stayed low under a light load, at a mild temperature.
_EMPTY_CELL_VOLTS: Final = 3.0
_MISSED_EMPTY_CELL_VOLTS: Final = 2.85  # if the first low reading is under this, the moment was missed
_HIGHEST_EMPTY_C_RATE: Final = 0.21
_EMPTY_CONFIRMATION_SECONDS: Final = 20
_EMPTY_CELSIUS_RANGE: Final = (15, 35)

_NEGLIGIBLE_ZERO_SECONDS: Final = 900  # less time than this at 0 A leaves a discharge unbroken

# The summed closure error shows an offset of the current sensor when it is beyond both of these.
_LEAST_OFFSET_ERROR: Final = 0.15  # as a share of the capacity
# As shares of the Ah discharged. Balancing uses up some charge, but no charge comes from nowhere.
_NORMAL_ERROR_RANGE: Final = (-0.12, 0.2)


@dataclass
class Loop:
    """The totals of one loop. All of them are positive, and count from when the battery was last full."""

    ah_in: float = 0
    """The charge that went into the battery."""
    ah_out: float = 0
    """The charge that came out."""
    wh_in: float = 0
    """The energy that went in."""
    wh_out: float = 0
    """The energy that came out."""
    seconds: float = 0
    """How long the loop has lasted."""
    blind_seconds: float = 0
    """How long the current read exactly 0 A away from full, so that a small one may have been missed."""
    depth: float = 0
    """The most Ah by which the battery has been below full."""
    empty: tuple[float, float] | None = None
    """If the battery has been empty: the Ah below full at that moment, and the seconds until then."""

    @property
    def closure_error(self) -> float:
        """The Ah in minus the Ah out. With a perfect sensor, this is zero for a finished loop."""
        return self.ah_in - self.ah_out

    @property
    def ah_below_full(self) -> float:
        """The Ah that the battery lacks now, by the count since it was full."""
        return self.ah_out - self.ah_in

    @property
    def has_unbroken_discharge(self) -> bool:
        """Whether the battery has reached empty, with hardly any time at 0 A on the way."""
        return self.empty is not None and self.blind_seconds < _NEGLIGIBLE_ZERO_SECONDS

    def add(self, step: Step) -> None:
        """Add one step to the totals."""
        self.seconds += step.seconds
        if step.amp_hours > 0:
            self.ah_in += step.amp_hours
            self.wh_in += step.watt_hours
        else:
            self.ah_out -= step.amp_hours
            self.wh_out -= step.watt_hours
        self.depth = max(self.depth, self.ah_below_full)

    def extend(self, later: "Loop") -> None:
        """Add the time, charge and energy of the loop that followed this one."""
        # One step for all that went in, and one for all that came out.
        self.add(Step(later.seconds, later.ah_in, later.wh_in, reads_zero=False))
        self.add(Step(seconds=0, amp_hours=-later.ah_out, watt_hours=-later.wh_out, reads_zero=False))


@dataclass
class Closure:
    """Sums the closure errors of all loops, to detect an offset of the current sensor.

    Shallow loops count too, because on standby the offset is the only current that is read.
    """

    ah_out: float = 0
    """The Ah discharged in all loops."""
    surplus: float = 0
    """The sum of the closure errors in Ah, each capped at the Ah that its loop discharged."""

    def add(self, loop: Loop) -> None:
        """Add a finished loop, unless nothing was discharged in it.

        A loop adds no more to `surplus`, the sum of the errors, than the Ah that it discharged.
        """
        if loop.ah_out:
            self.ah_out += loop.ah_out
            self.surplus += min(loop.closure_error, loop.ah_out)

    def shows_offset(self, capacity: float) -> bool:
        """Whether the summed error is large compared with both the capacity and the Ah discharged."""
        is_large = abs(self.surplus) > _LEAST_OFFSET_ERROR * capacity
        return is_large and not within(self.surplus / self.ah_out, *_NORMAL_ERROR_RANGE)


@dataclass
class Loops:
    """Divides the samples into loops, and hands out each loop when it is finished.

    A loop begins and ends at the *last* moment of being full, because a full battery still takes some
    charge. So a loop has two stages. It is `open` until the battery is full again, and then `closing`
    while the battery is topped up.
    """

    open: Loop | None = None
    """The totals since the battery was last full. None until it is full, and again after a gap."""
    closing: Loop | None = None
    """The loop that has returned to full, and still collects the top-up charge."""
    closing_since: float = 0
    """When `closing` returned to full."""
    low_since: float | None = None
    """When the battery began to look empty. None while it does not."""
    taken_when_low: float = 0
    """The Ah below full at `low_since`."""
    closure: Closure = field(default_factory=Closure)
    """The closure errors of all loops so far."""

    def add(
        self, sample: Sample, step: Step | None, mean_cell_volts: float, capacity: float, is_full: bool
    ) -> Loop | None:
        """Count one sample, and return the loop that it has finished, if any.

        `step` is None after a gap. The open loop is then dropped, as its totals would be incomplete.
        """
        if step is None:
            self.open = None
            self.low_since = None
        elif self.open:
            _count_step(self.open, step, capacity)
            self._watch_for_empty(self.open, sample, step, mean_cell_volts, capacity)
        if is_full:
            if self.open:
                self._close(self.open, sample.time, capacity)
            self.open = Loop()
        return self._take_finished_loop(sample.time, capacity)

    def _close(self, loop: Loop, now: float, capacity: float) -> None:
        """Deal with the open loop now that the battery is full.

        If a loop is closing already, this one is its top-up. Otherwise this one becomes the closing loop,
        provided that it is deep enough to be measured.
        """
        self.closure.add(loop)
        if self.closing:
            self.closing.extend(loop)
        elif loop.depth >= _LEAST_LOOP_DEPTH * capacity:
            self.closing = loop
            self.closing_since = now

    def _take_finished_loop(self, now: float, capacity: float) -> Loop | None:
        """Remove and return the closing loop once the battery has left full or the top-up time is over."""
        has_left_full = not self.open or self.open.depth > _NEAR_FULL_DEPTH * capacity
        is_top_up_over = now - self.closing_since > _TOP_UP_SECONDS
        if not (has_left_full or is_top_up_over):
            return None
        finished = self.closing
        self.closing = None
        return finished

    def _watch_for_empty(
        self, loop: Loop, sample: Sample, step: Step, mean_cell_volts: float, capacity: float
    ) -> None:
        """Set `loop.empty` the first time that the lowest cell stays low under a light load.

        `low_since` is when the cell became low, and `taken_when_low` is the Ah below full at that moment.
        """
        lowest_cell = mean_cell_volts if sample.lowest_cell is None else sample.lowest_cell
        is_light_discharge = 0 < -sample.amps <= _HIGHEST_EMPTY_C_RATE * capacity
        if loop.empty or lowest_cell > _EMPTY_CELL_VOLTS or not is_light_discharge:
            self.low_since = None
            return
        if self.low_since is None:
            # If the first low reading is far too low, the moment of becoming empty was missed.
            if lowest_cell >= _MISSED_EMPTY_CELL_VOLTS:
                self.low_since = sample.time
            # The voltage crossed the limit between two samples, so half of the last step's discharge is taken
            # back. `step.amp_hours` is negative while discharging, so adding it does that.
            self.taken_when_low = loop.ah_below_full + step.amp_hours / 2
            return
        has_lasted = sample.time - self.low_since >= _EMPTY_CONFIRMATION_SECONDS
        if has_lasted and within(sample.celsius, *_EMPTY_CELSIUS_RANGE):
            loop.empty = (self.taken_when_low, loop.seconds)


def _count_step(loop: Loop, step: Step, capacity: float) -> None:
    """Add a step to a loop, and to its `blind_seconds` if the current read 0 A away from full.

    Such time may hide a small current, and too much of it disqualifies the loop. It is not counted once the
    battery has reached empty with hardly any of it, because most empty batteries wait for the sun.
    """
    loop.add(step)
    if not step.reads_zero or loop.has_unbroken_discharge:
        return
    if loop.ah_below_full > _NEAR_FULL_DEPTH * capacity:
        loop.blind_seconds += step.seconds
