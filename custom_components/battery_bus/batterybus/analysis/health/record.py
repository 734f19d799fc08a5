"""A battery's health: every estimator, fed from its values, and stored as one."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field
from typing import Any, Final, Self

from ...state.shapes import checked
from ...vocabulary import Values
from .full import FIRST_DATE
from .history import Estimates, History
from .identity import SerialReading, Size, size_of
from .sample import HOUR, Figure, Sample, Step, sample_of

KEYS: Final = (
    *("equivalent_cycles", "efficiency", "measured_capacity", "internal_resistance"),
    *("last_full", "cell_voltage_spread_at_full", "cell_fills_first", "cell_empties_first"),
)
SAMPLE_TIME: Final = 2.0
"""Seconds between samples that are enough."""

_LONGEST_GAP: Final = 400
_SURVEY_TIME: Final = 55
_CHANGE_TIME: Final = 600  # a module may drop out for a moment
_SEARCH_TIME: Final = HOUR  # the serial numbers of a bank are read one after another
_KEPT_HISTORIES: Final = 4
_CAPACITY_DROP: Final = 0.97
_DROP_TIME: Final = HOUR


@dataclass
class Health(History):
    """The health at one address: the history of the battery that is there, and those that wait.

    A history is put aside when the serial number or the size changes, and resumes when they return.
    The fields are the stored format.
    """

    earlier: list[History] = field(default_factory=list)
    resized_for: float | None = None
    """For how many seconds another size has been seen, while it is not yet believed."""

    def __post_init__(self) -> None:
        self._surveyed = float("-inf")
        self._in_series: int | None = None
        self._capacity: float | None = None
        self._smaller_for = 0.0
        self._serial_reading = SerialReading()
        self._heard_at = float("-inf")
        self._arrived_at = float("-inf")
        """When the serial number was new here, unless its history has been found since."""

    def dump(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def load(cls, stored: object) -> Self:
        """Rebuild what `dump` gave. Raises ShapeError for anything else, but ignores unknown keys."""
        health = checked(cls, stored)
        health.estimates.check()
        for history in health.earlier:
            history.estimates.check()
        return health

    def add(
        self, values: Values, time: float, *, is_inverted: bool = False, neighbours: Iterable["Health"] = ()
    ) -> None:
        """Take one sample. `neighbours` are the other addresses, from which the battery may have moved."""
        if not (sample := sample_of(values, time)) or (self.last and time == self.last[0]):
            return
        pause, self._heard_at = time - self._heard_at, time
        size = size_of(values, is_inverted)
        if not self._follow_serial(values, time):
            return
        if abs(time - self._arrived_at) < _SEARCH_TIME:
            self._search(neighbours, size, time)
        if not self._follow_size(size, pause):
            return
        if abs(time - self._surveyed) >= _SURVEY_TIME:  # also true after a gap, or a jump of the clock
            self._follow_clock(time)
        estimates, step = self.estimates, self._step(sample)
        if abs(time - self._surveyed) >= _SURVEY_TIME:
            self._surveyed = time
            estimates.chemistry.weigh(values, sample)
            if estimates.loops.open and self._capacity:
                estimates.chemistry.weigh_below_full(sample, -estimates.loops.open.closure, self._capacity)
            self._in_series = estimates.chemistry.in_series
            self._capacity = estimates.stated_capacity or estimates.nameplate.rough
        estimates.cycles.add(sample.percent, step)
        estimates.nameplate.add(sample.percent, step)
        if self._in_series and self._capacity:
            self._measure(sample, step, self._in_series, self._capacity)
        else:
            estimates.loops.open = None
            estimates.full.interrupt()

    def _follow_serial(self, values: Values, time: float) -> bool:
        """Put the history aside for another battery. Returns False while the sample may be another's."""
        reading = self._serial_reading
        reading.update(values)
        if reading.digest in (None, self.serial):
            return True
        if not reading.is_steady:
            return self.serial is None
        if self.serial is None:  # what was measured before the number was read is this battery's
            for history in (self, *self.earlier):
                history.serial = history.serial or reading.digest
        else:
            self._switch_to(History(serial=reading.digest))
        self._arrived_at = time
        return True

    def _search(self, neighbours: Iterable["Health"], size: Size, time: float) -> None:
        """Resume the history of a battery that was here before, or at another address."""
        # Some makers give every pack one number, so a silent address may still hold its own pack.
        has_replaced_another = any(history.serial != self.serial for history in self.earlier)
        for other in neighbours:
            is_silent = other.last is not None and time - max(other.last[0], other._heard_at) > _LONGEST_GAP
            if other is not self and other.serial == self.serial and is_silent and has_replaced_another:
                other._switch_to(History())
            if other.serial != self.serial:
                self.earlier += [history for history in other.earlier if history.serial == self.serial]
                other.earlier = [history for history in other.earlier if history.serial != self.serial]
        if found := self._earlier_history(size):
            self._switch_to(found)
            self._arrived_at = float("-inf")

    def _follow_size(self, size: Size, pause: float) -> bool:
        """Change to the history of this size. Returns False while a new size has yet to last."""
        if not size.fits(self.estimates.size):
            if found := self._earlier_history(size):
                self._switch_to(found)
            else:
                was_watched = self.resized_for is not None and 0 < pause <= _LONGEST_GAP
                self.resized_for = (self.resized_for or 0) + pause if was_watched else 0
                if self.resized_for < _CHANGE_TIME:
                    return False
                self._switch_to(History(serial=self.serial))
        self.resized_for = None
        self.estimates.note_size(self._without_passing_drop(size, pause))
        return True

    def _without_passing_drop(self, size: Size, pause: float) -> Size:
        """Leave out a capacity that has dropped, until that has lasted.

        Modules that are switched off one by one would otherwise lead the history to a size that the whole
        battery no longer fits.
        """
        stated = self.estimates.stated_capacity
        if not (size.capacity and stated and size.capacity < _CAPACITY_DROP * stated):
            self._smaller_for = 0
            return size
        if 0 < pause <= _LONGEST_GAP:
            self._smaller_for += pause
        return size if self._smaller_for >= _DROP_TIME else size._replace(capacity=None)

    def _earlier_history(self, size: Size) -> History | None:
        own = (history for history in self.earlier if history.serial == self.serial)
        return max(
            (history for history in own if size.fits(history.estimates.size)), key=_length, default=None
        )

    def _switch_to(self, history: History) -> None:
        """Put the present history aside. If too many wait, the shortest of the others are dropped."""
        others = sorted((other for other in self.earlier if other is not history), key=_length)
        self.earlier = others[1 - _KEPT_HISTORIES :]
        if self.estimates != Estimates():  # an empty one would fit any size
            self.earlier.append(History(self.estimates, self.last, self.serial))
        full, resumed = self.estimates.full, history.estimates.full
        if (
            history.serial == self.serial
            and full.latest
            and resumed.latest
            and full.latest[0] > resumed.latest[0]
        ):
            resumed.latest = resumed.shown = full.latest  # the battery was full meanwhile, at another size
        self.estimates, self.last, self.serial = history.estimates, history.last, history.serial
        self.resized_for = None
        self._surveyed = float("-inf")

    def discard_present(self) -> None:
        """Start the present history afresh. Those that wait are kept."""
        self.estimates, self.last = Estimates(), None
        self._surveyed = float("-inf")

    def _follow_clock(self, time: float) -> None:
        """Once the clock is set, tidy up after the time in which it was not, and after an outage."""
        if time < FIRST_DATE:
            return
        super().forget_times_before(FIRST_DATE)
        self.estimates.capacity.date_undated(time)
        if self.last:
            self.estimates.full.skip_outage(self.last[0], time)

    def correct_times(self, correct: Callable[[float], float]) -> None:
        super().correct_times(correct)
        self._heard_at = correct(self._heard_at)
        self._arrived_at = correct(self._arrived_at)
        for history in self.earlier:
            history.correct_times(correct)

    def forget_times_before(self, earliest: float) -> None:
        super().forget_times_before(earliest)
        for history in self.earlier:
            history.forget_times_before(earliest)

    @property
    def watched_since(self) -> float | None:
        """Since when a full charge would have been noticed, if there has been none."""
        full = self.estimates.full
        is_dated = (full.watched_since or 0) >= FIRST_DATE
        return full.watched_since if is_dated and not full.shown else None

    def _step(self, sample: Sample) -> Step | None:
        """A short gap is bridged. After a longer one, or when the clock has gone back, there is no step."""
        before, self.last = self.last, (sample.time, sample.volts, sample.amps)
        if not before or not 0 < (seconds := sample.time - before[0]) <= _LONGEST_GAP:
            return None
        amp_hours = (before[2] + sample.amps) / 2 * seconds / HOUR
        # Each voltage counts by its current, or a rest's would be taken for the load's.
        weight = abs(before[2]) + abs(sample.amps)
        volts = (before[1] * abs(before[2]) + sample.volts * abs(sample.amps)) / (weight or 1)
        return Step(seconds, amp_hours, amp_hours * volts, not weight)

    def _measure(self, sample: Sample, step: Step | None, in_series: int, capacity: float) -> None:
        estimates, cell = self.estimates, sample.volts / in_series
        if step is None:
            estimates.full.interrupt()
        is_full = estimates.full.add(sample, cell, capacity)
        if loop := estimates.loops.add(sample, step, cell, capacity, is_full):
            estimates.efficiency.add(loop, capacity)
            estimates.capacity.add(loop, sample.time)
        if sample.amps or not estimates.cycles.has_dead_band(capacity):  # a false 0 A overstates the step
            estimates.resistance.add(sample, in_series, capacity)
        else:
            estimates.resistance.interrupt()
        estimates.weak_cells.add(sample, step, capacity)

    def figures(self) -> dict[str, Figure]:
        estimates = self.estimates
        capacity = estimates.stated_capacity or estimates.nameplate.rough
        if self.resized_for is not None:
            return dict.fromkeys(KEYS, Figure(missing="a_steady_number_of_modules"))
        if not (self.last and estimates.chemistry.in_series):
            return dict.fromkeys(KEYS, Figure(missing="signs_of_lfp_cells_and_their_number"))
        no_scale = Figure(missing="a_stated_capacity_or_three_discharges")
        if not capacity:
            return dict.fromkeys(KEYS, no_scale)
        is_scaled = estimates.stated_capacity or estimates.nameplate.is_settled
        has_offset = estimates.loops.closure.shows_offset(capacity)
        figures = (
            estimates.cycles.figure(capacity, has_offset=has_offset) if is_scaled else no_scale,
            estimates.efficiency.figure(),
            estimates.capacity.figure(self.last[0]),
            estimates.resistance.figure(),
            estimates.full.moment(self.last[0]),
            estimates.full.spread(),
            *estimates.weak_cells.figures(),
        )
        return dict(zip(KEYS, figures, strict=True))


def _length(history: History) -> float:
    """How much a history has seen, in Ah."""
    return history.estimates.cycles.discharged
