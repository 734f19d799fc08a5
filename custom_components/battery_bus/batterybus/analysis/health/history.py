"""What has been measured of one battery at one size."""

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

_LAST_DATE: Final = 1e11


@dataclass
class Estimates:
    """The estimators. Add no stored field to them: release 1.1.0 drops a record that has an unknown one."""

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

    @property
    def size(self) -> Size:
        return Size(self.modules, self.stated_capacity, self.is_inverted)

    def note_size(self, size: Size) -> None:
        """Take what is known of a size that fits."""
        if size.capacity and self.stated_capacity:
            # The cycles of the past stay what they were when a module goes offline.
            self.cycles.discharged *= size.capacity / self.stated_capacity
        self.modules = size.modules or self.modules
        self.stated_capacity = size.capacity or self.stated_capacity
        self.is_inverted = size.is_inverted

    def check(self) -> None:
        """Raise ShapeError for stored values that would give an impossible figure, or an error."""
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
    """The estimates, with the battery that they belong to and the sample at which they stand."""

    estimates: Estimates = field(default_factory=Estimates)
    last: tuple[float, float, float] | None = None
    """The time, voltage and current of the last sample."""
    serial: str | None = None
    """A digest of the battery's serial number."""

    def correct_times(self, correct: Callable[[float], float]) -> None:
        """Replace every time by what `correct` makes of it, after the clock was set."""
        full, loops, capacity = self.estimates.full, self.estimates.loops, self.estimates.capacity
        self.last = self.last and (correct(self.last[0]), self.last[1], self.last[2])
        full.since = full.since and correct(full.since)
        full.latest = full.latest and (correct(full.latest[0]), full.latest[1])
        full.shown = full.shown and (correct(full.shown[0]), full.shown[1])
        full.watched_since = full.watched_since and correct(full.watched_since)
        loops.closing_since = loops.closing_since and correct(loops.closing_since)
        loops.low_since = loops.low_since and correct(loops.low_since)
        capacity.results = [(correct(time), amp_hours) for time, amp_hours in capacity.results]

    def forget_times_before(self, earliest: float) -> None:
        """Forget the times of a clock that was not set. A capacity is kept, and gets its date later."""
        if self.last and self.last[0] < earliest:
            self.last = None
        self.estimates.full.forget_times_before(earliest)
        self.estimates.capacity.undate_before(earliest)
