"""Holds everything that has been measured of one battery at one size, in the form that is stored.

An *estimator* measures one aspect of health, such as the efficiency. A battery's *size* is what must stay the
same for measurements to be comparable: its number of working modules, its stated capacity, and whether the
owner has inverted the sign of its current (`is_inverted`).
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Final

from ...state.shapes import require
from .capacity import Capacity
from .chemistry import Chemistry
from .cycles import Cycles
from .efficiency import Efficiency
from .full import Full
from .identity import Size
from .loops import Loops
from .nameplate import Nameplate
from .resistance import Resistance
from .weak_cells import WeakCells

_LAST_DATE: Final = 1e11  # in Unix seconds, about the year 5000; a much later time cannot be formatted


@dataclass
class Estimates:
    """The state of every estimator, and the size of the battery that they have measured.

    Add no stored field here or to an estimator: release 1.1.0 drops a record that has an unknown field.
    """

    chemistry: Chemistry = field(default_factory=Chemistry)
    """Whether the cells are LFP, and how many are in series."""
    nameplate: Nameplate = field(default_factory=Nameplate)
    """The capacity that the BMS counts with."""
    cycles: Cycles = field(default_factory=Cycles)
    """The equivalent full cycles."""
    full: Full = field(default_factory=Full)
    """The last full charge."""
    loops: Loops = field(default_factory=Loops)
    """The charge that has flowed between full charges."""
    efficiency: Efficiency = field(default_factory=Efficiency)
    """The round-trip efficiency."""
    capacity: Capacity = field(default_factory=Capacity)
    """The measured, usable capacity."""
    resistance: Resistance = field(default_factory=Resistance)
    """The internal resistance."""
    weak_cells: WeakCells = field(default_factory=WeakCells)
    """The cells that fill or empty first."""
    modules: float | None = None
    """The number of working modules, if the battery has reported it."""
    stated_capacity: float | None = None
    """The capacity in Ah, if the battery has reported it."""
    is_inverted: bool | None = None
    """Whether the owner had inverted the sign of the current. None before the first sample."""

    @property
    def size(self) -> Size:
        """The size of the battery that these estimates describe."""
        return Size(self.modules, self.stated_capacity, self.is_inverted)

    @property
    def nominal_capacity(self) -> float | None:
        """The capacity in Ah that the battery states, or else the one that its state of charge implies."""
        return self.stated_capacity or self.nameplate.estimate

    def update_size(self, size: Size) -> None:
        """Store the parts of `size` that are known.

        The caller has checked that `size` is close enough to the stored size to continue these estimates. The
        capacity may still differ by up to a factor of 1.3, as when a BMS relearns it.
        """
        if size.capacity and self.stated_capacity:
            # Cycles are these Ah divided by the capacity. Rescale them, so that past cycles stay the same.
            self.cycles.discharged *= size.capacity / self.stated_capacity
        self.modules = size.modules or self.modules
        self.stated_capacity = size.capacity or self.stated_capacity
        self.is_inverted = size.is_inverted

    def check(self) -> None:
        """Raise ShapeError if stored values would lead to an impossible figure or to an exception."""
        # The plateau is [mean voltage, number of readings] for each of two bands of the state of charge.
        bands = self.chemistry.plateau
        require(len(bands) == 2 and all(len(band) == 2 for band in bands), "the plateau has no two bands")
        amounts = [
            *bands[0],
            *bands[1],
            self.chemistry.votes,
            *self.nameplate.runs,
            self.cycles.discharged,
            self.cycles.seconds,
            self.cycles.blind_seconds,
            self.efficiency.cycles,
            self.efficiency.charge_volts,
            self.efficiency.discharge_volts,
            *(amp_hours for _, amp_hours in self.capacity.results),
            *self.resistance.milliohms,
            self.weak_cells.weight,
            self.stated_capacity or 0,
        ]
        require(min(amounts) >= 0, "an amount is negative")
        times = [moment[0] for moment in (self.full.latest, self.full.shown) if moment]
        times.append(self.full.watched_since or 0)
        require(all(abs(time) < _LAST_DATE for time in times), "a time is impossible")


@dataclass
class History:
    """A set of estimates, together with the battery that they belong to and its last sample."""

    estimates: Estimates = field(default_factory=Estimates)
    """The state of the estimators."""
    last: tuple[float, float, float] | None = None
    """The time, voltage and current of the last sample that the estimators were given."""
    serial: str | None = None
    """A hash of the battery's serial number, or None if no number has been read."""

    def correct_times(self, correct: Callable[[float], float]) -> None:
        """Replace every stored time `t` by `correct(t)`. Call this when a wrong clock has been set."""
        if self.last:
            time, volts, amps = self.last
            self.last = (correct(time), volts, amps)

        full = self.estimates.full
        if full.since:
            full.since = correct(full.since)
        if full.latest:
            time, spread = full.latest
            full.latest = (correct(time), spread)
        if full.shown:
            time, spread = full.shown
            full.shown = (correct(time), spread)
        if full.watched_since:
            full.watched_since = correct(full.watched_since)

        loops = self.estimates.loops
        if loops.closing_since:
            loops.closing_since = correct(loops.closing_since)
        if loops.low_since:
            loops.low_since = correct(loops.low_since)

        capacity = self.estimates.capacity
        capacity.results = [(correct(time), amp_hours) for time, amp_hours in capacity.results]

    def forget_times_before(self, earliest: float) -> None:
        """Forget the times before `earliest`, because they were read from a clock that was not set.

        A measured capacity is kept, and gets a new date later.
        """
        if self.last and self.last[0] < earliest:
            self.last = None
        self.estimates.full.forget_times_before(earliest)
        self.estimates.capacity.undate_before(earliest)
