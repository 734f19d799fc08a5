"""A battery's health: every estimator, fed from its values, and stored as one."""

from dataclasses import asdict, dataclass, field
from typing import Any, Final, Self

from ..state.shapes import checked, require
from ..vocabulary import Values, number
from .capacity import Capacity
from .chemistry import Chemistry
from .cycles import Cycles
from .efficiency import Efficiency
from .full import Full
from .loops import Loops
from .nameplate import Nameplate
from .resistance import Resistance
from .sample import HOUR, Figure, Sample, Step, sample_of
from .weak_cells import WeakCells

KEYS: Final = (
    *("equivalent_cycles", "efficiency", "measured_capacity", "internal_resistance"),
    *("last_full", "cell_voltage_spread_at_full", "cell_fills_first", "cell_empties_first"),
)
SAMPLE_TIME: Final = 2.0
"""Seconds between samples that are enough."""

_LONGEST_GAP: Final = 400
_SURVEY_TIME: Final = 55
_CHANGE_TIME: Final = 600  # a module may drop out for a moment
_OTHER_CAPACITY: Final = 1.3
_LAST_DATE: Final = 1e11


@dataclass
class Estimates:
    """All that is lost when the battery becomes another one."""

    chemistry: Chemistry = field(default_factory=Chemistry)
    nameplate: Nameplate = field(default_factory=Nameplate)
    cycles: Cycles = field(default_factory=Cycles)
    full: Full = field(default_factory=Full)
    loops: Loops = field(default_factory=Loops)
    efficiency: Efficiency = field(default_factory=Efficiency)
    capacity: Capacity = field(default_factory=Capacity)
    resistance: Resistance = field(default_factory=Resistance)
    weak_cells: WeakCells = field(default_factory=WeakCells)
    modules: float | None = None
    stated_capacity: float | None = None
    is_inverted: bool | None = None

    def check(self) -> None:
        """Raise ShapeError for stored values that would give an impossible figure, or an error."""
        bands = self.chemistry.plateau
        require(len(bands) == 2 and all(len(band) == 2 for band in bands), "the plateau has no two bands")
        amounts = [
            *(*bands[0], *bands[1], self.chemistry.votes),
            *(self.cycles.discharged, self.cycles.seconds, self.cycles.blind_seconds),
            *(self.efficiency.cycles, self.efficiency.charge_volts, self.efficiency.discharge_volts),
            *(amp_hours for _, amp_hours in self.capacity.results),
            *(*self.nameplate.runs, *self.resistance.milliohms, self.weak_cells.weight),
        ]
        require(min(amounts) >= 0, "an amount is negative")
        require(not self.stated_capacity or self.stated_capacity > 0, "the capacity is negative")
        moments = [
            self.full.watched_since,
            *(pair[0] for pair in (self.full.latest, self.full.shown) if pair),
        ]
        require(all(abs(moment or 0) < _LAST_DATE for moment in moments), "a time is impossible")


@dataclass
class Health:
    """Its fields, and those of the estimators, are the stored format."""

    estimates: Estimates = field(default_factory=Estimates)
    last: tuple[float, float, float] | None = None
    """The time, voltage and current of the last sample."""
    changed_since: float | None = None

    def __post_init__(self) -> None:
        self._surveyed = float("-inf")
        self._in_series: int | None = None
        self._capacity: float | None = None

    def dump(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def load(cls, stored: object) -> Self:
        """Rebuild what `dump` gave. Raises ShapeError for anything else, but ignores unknown keys."""
        health = checked(cls, stored)
        health.estimates.check()
        return health

    def add(self, values: Values, time: float, *, is_inverted: bool = False) -> None:
        if not (sample := sample_of(values, time)) or (self.last and time == self.last[0]):
            return
        if not self._is_same_battery(values, time, is_inverted):
            return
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

    def _is_same_battery(self, values: Values, time: float, is_inverted: bool) -> bool:
        known = self.estimates
        modules, capacity = number(values, "module_count"), _stated_capacity(values)
        ratio = capacity / known.stated_capacity if capacity and known.stated_capacity else 1
        is_resized = (modules and known.modules not in (None, modules)) or max(
            ratio, 1 / ratio
        ) > _OTHER_CAPACITY
        if is_resized or known.is_inverted not in (None, is_inverted):
            self.changed_since = self.changed_since or time
            if abs(time - self.changed_since) < _CHANGE_TIME:
                return False
            self.estimates, self._surveyed = (known := Estimates()), float("-inf")
        self.changed_since, known.is_inverted = None, is_inverted
        known.modules, known.stated_capacity = modules or known.modules, capacity or known.stated_capacity
        return True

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
        if self.changed_since:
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


def _stated_capacity(values: Values) -> float | None:
    kwh, volts = number(values, "rated_energy"), number(values, "nominal_voltage")
    return (
        number(values, "design_capacity")
        or number(values, "capacity")
        or (kwh and volts and 1000 * kwh / volts)
    )
