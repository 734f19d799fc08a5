"""Finds a cell that fills or empties well before the others.

Cells are compared only at the two ends of the charge, where the voltage curve is steep. In the middle,
a cell's voltage says nothing about its charge.

- A *visit* is one stay at the top or the bottom of the charge. It is over once enough charge has flowed away
  from that end. Its *verdict* is the number of the cell that stood out, or zero for none.
- A *rule* has the thresholds for one end. Voltages are negated at the bottom, so that at both ends the
  *outermost* cell has the largest number. Cells are compared only up to the voltage `rule.judged_at`, because
  beyond it healthy cells drift apart too.
- `extra_ohms`, stored as `offsets`, is each cell's resistance above that of the median cell.
"""

from dataclasses import dataclass, field
from statistics import median
from typing import Final, NamedTuple

from .resistance import LEAST_CURRENT_CHANGE
from .sample import Figure, Sample, Step, keep_newest

_FEWEST_CELLS: Final = 3  # with fewer, no cell can stand out from the others
_AGREEING_CYCLES: Final = 3  # a cell is named once it has stood out this many times in a row
_FLOW_BETWEEN_VISITS: Final = 0.3  # the share of the capacity that must flow before an end counts again
_FADING: Final = 0.99  # the weight that earlier changes of current keep each time a new one is fitted
_NO_CELL: Final = 0  # cell numbers begin at 1

# Between these cell voltages lies the middle of the charge.
_BOTTOM_VOLTS: Final = 3.0
_TOP_VOLTS: Final = 3.45


class _Rule(NamedTuple):
    """The thresholds for one end of the charge, in volts.

    Voltages are multiplied by `sign`. At both ends, a larger number then means further from the middle.
    """

    sign: int
    """1 at the top, and -1 at the bottom."""
    begins_at: float
    """The battery is at this end once a cell has passed this voltage."""
    judged_at: float
    """Cells are compared up to this voltage. Beyond it, the steep curve separates healthy cells too."""
    least_lead: float
    """How far a cell must be beyond the median of the others to stand out."""
    largest_runner_up_lead: float
    """How close to that median the next cell must stay. If cells merely scatter, it follows the first."""


_TOP: Final = _Rule(
    sign=1, begins_at=_TOP_VOLTS, judged_at=3.55, least_lead=0.12, largest_runner_up_lead=0.012
)
_BOTTOM: Final = _Rule(
    sign=-1, begins_at=-_BOTTOM_VOLTS, judged_at=-2.9, least_lead=0.20, largest_runner_up_lead=0.030
)


@dataclass
class End:
    """Records which cell stood out on each of the battery's latest visits to one end of its charge."""

    verdicts: list[int] = field(default_factory=list)
    """For each of the last three finished visits, the number of the cell that stood out, or zero."""
    furthest: float | None = None
    """The signed cell voltage at which the present visit was last judged. None between visits."""
    cell: int = _NO_CELL
    """The number of the cell that stands out in the present visit, or zero."""
    flowed: float = 0
    """The charge that has flowed either way since the battery was at this end, as a share of capacity."""

    def add(self, rule: _Rule, sample: Sample, extra_ohms: list[float], flowed: float) -> None:
        """Update the present visit from one sample.

        `flowed` is the charge since the sample before, as a share of the capacity. The cells are compared
        again each time the outermost one gets further, up to `rule.judged_at`.
        """
        outermost = max(sample.cells) if rule.sign > 0 else -min(sample.cells)
        if outermost < rule.begins_at:
            self.flowed += flowed
            if self.furthest is not None and self.flowed >= _FLOW_BETWEEN_VISITS:
                self._finish_visit()
            return
        self.flowed = 0
        if self.furthest is None or self.furthest < min(outermost, rule.judged_at):
            self.furthest = outermost
            self.cell = _outstanding_cell(rule, sample, extra_ohms, outermost)

    def _finish_visit(self) -> None:
        """Move the result of the present visit to `verdicts`."""
        self.verdicts = keep_newest(self.verdicts, self.cell, count=_AGREEING_CYCLES)
        self.furthest = None
        self.cell = _NO_CELL

    def figure(self, *, missing: str) -> Figure:
        """Return the number of the cell that stood out on each of the last three visits.

        The present visit counts as soon as a cell stands out in it. `missing` is what the figure says
        while there have been too few visits.
        """
        verdicts = list(self.verdicts)
        if self.cell != _NO_CELL:
            verdicts.append(self.cell)
        if len(verdicts) < _AGREEING_CYCLES:
            return Figure(missing=missing)
        named_cells = set(verdicts[-_AGREEING_CYCLES:])
        if len(named_cells) > 1 or _NO_CELL in named_cells:
            return Figure(missing="a_cell_that_stands_out")
        return Figure(verdicts[-1])


def _outstanding_cell(rule: _Rule, sample: Sample, extra_ohms: list[float], outermost: float) -> int:
    """Return the number of the one cell that is far beyond all the others, or zero if there is none.

    The voltage across each cell's extra resistance is taken off first. If the sample came late, with
    `outermost` past `rule.judged_at`, the cell must lead by that much more.
    """
    corrected = [
        rule.sign * (volts - ohms * sample.amps) for volts, ohms in zip(sample.cells, extra_ohms, strict=True)
    ]
    others = sorted(corrected)
    leader = others.pop()
    runner_up = others[-1]
    typical = median(others)
    overshoot = max(outermost - rule.judged_at, 0)
    is_far_ahead = leader - typical >= rule.least_lead + overshoot
    are_others_together = runner_up - typical <= rule.largest_runner_up_lead
    if is_far_ahead and are_others_together:
        return sample.cell_number(corrected.index(leader))
    return _NO_CELL


@dataclass
class WeakCells:
    """Watches both ends of the charge for a cell that stands out.

    Under load, a cell with a higher resistance would look fuller or emptier than it is. So each cell's
    resistance is estimated from changes of the current, and allowed for.
    """

    top: End = field(default_factory=End)
    """The visits to full."""
    bottom: End = field(default_factory=End)
    """The visits to empty."""
    offsets: list[float] = field(default_factory=list)
    """For each cell, the ohms by which its resistance is above that of the median cell."""
    weight: float = 0
    """The weight of the evidence behind `offsets`: a fading sum of the squared changes of current."""

    def __post_init__(self) -> None:
        self._previous: Sample | None = None

    def add(self, sample: Sample, step: Step | None, capacity: float) -> None:
        """Update the cells' resistances and both ends from one sample. `step` is None after a gap."""
        previous = self._previous
        self._previous = sample
        cell_count = len(sample.cells)
        if cell_count < _FEWEST_CELLS:
            return
        if cell_count != len(self.offsets):
            self._start_afresh(cell_count)
        if step and previous and len(previous.cells) == cell_count:
            self._fit_resistances(previous, sample, capacity)
        flowed = abs(step.amp_hours) / capacity if step else 0
        self.top.add(_TOP, sample, self.offsets, flowed)
        self.bottom.add(_BOTTOM, sample, self.offsets, flowed)

    def _start_afresh(self, cell_count: int) -> None:
        """Discard everything that was learned, because it was about another number of cells."""
        self.top = End()
        self.bottom = End()
        self.offsets = [0.0] * cell_count
        self.weight = 0

    def _fit_resistances(self, before: Sample, after: Sample, capacity: float) -> None:
        """Refine `offsets` if the current has changed enough between two samples in mid-charge.

        This is a running least-squares fit, in which each change is weighted by its square.
        """
        amps_change = after.amps - before.amps
        if abs(amps_change) < LEAST_CURRENT_CHANGE * capacity:
            return
        all_volts = (*before.cells, *after.cells)
        if min(all_volts) < _BOTTOM_VOLTS or max(all_volts) > _TOP_VOLTS:
            return
        volts_changes = [new - old for old, new in zip(before.cells, after.cells, strict=True)]
        typical_change = median(volts_changes)
        new_weight = amps_change**2
        self.weight = _FADING * self.weight + new_weight
        for index, volts_change in enumerate(volts_changes):
            measured_ohms = (volts_change - typical_change) / amps_change
            self.offsets[index] += (measured_ohms - self.offsets[index]) * new_weight / self.weight

    def figures(self) -> tuple[Figure, Figure]:
        """Return the number of the cell that fills first, and of the cell that empties first."""
        if not self.offsets:
            no_cells = Figure(missing="the_voltage_of_every_cell")
            return no_cells, no_cells
        fills_first = self.top.figure(missing="three_charges_to_full")
        empties_first = self.bottom.figure(missing="three_discharges_to_empty")
        return fills_first, empties_first
