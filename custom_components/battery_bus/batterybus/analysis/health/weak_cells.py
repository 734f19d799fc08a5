"""The cell that fills or empties well before the others. A cell's place in mid-charge says nothing."""

from dataclasses import dataclass, field
from statistics import median
from typing import Final, NamedTuple

from .resistance import LEAST_STEP
from .sample import Figure, Sample, Step

_AGREEING: Final = 3
_NEXT_CYCLE: Final = 0.3
_FADING: Final = 0.99
_NONE: Final = 0


class _Rule(NamedTuple):
    """In volts. Times `sign`, so that further out is more at both ends."""

    sign: int
    begins: float
    judged_at: float
    """Beyond this the curve is so steep that healthy cells part too."""
    from_median: float
    together: float
    """How close the next cell stays to the median. Where cells merely scatter, it follows into the knee."""


_TOP: Final = _Rule(1, 3.45, 3.55, 0.12, 0.012)
_BOTTOM: Final = _Rule(-1, -3.0, -2.9, 0.20, 0.030)


@dataclass
class End:
    """The cell that stood out at one end of each of the last cycles, or zero."""

    verdicts: list[int] = field(default_factory=list)
    furthest: float | None = None
    cell: int = _NONE
    flowed: float = 0

    def add(self, rule: _Rule, sample: Sample, offsets: list[float], flowed: float) -> None:
        outermost = max(sample.cells) if rule.sign > 0 else -min(sample.cells)
        if outermost < rule.begins:
            self.flowed += flowed
            if self.furthest is not None and self.flowed >= _NEXT_CYCLE:
                self.verdicts = [*self.verdicts[1 - _AGREEING :], self.cell]
                self.furthest, self.cell = None, _NONE
            return
        self.flowed = 0
        if self.furthest is None or self.furthest < min(outermost, rule.judged_at):
            self.furthest = outermost
            cells = [
                rule.sign * (volts - ohms * sample.amps)
                for volts, ohms in zip(sample.cells, offsets, strict=True)
            ]
            *others, first = sorted(cells)
            usual, overshoot = median(others), max(outermost - rule.judged_at, 0)
            stands_out = first - usual >= rule.from_median + overshoot and others[-1] - usual <= rule.together
            self.cell = sample.cell_number(cells.index(first)) if stands_out else _NONE

    def figure(self, missing: str) -> Figure:
        last = [*self.verdicts, *[self.cell] * bool(self.cell)][-_AGREEING:]
        if len(last) < _AGREEING:
            return Figure(missing=missing)
        return (
            Figure(last[0]) if len(set(last)) == 1 and last[0] else Figure(missing="a_cell_that_stands_out")
        )


@dataclass
class WeakCells:
    """Each cell's own resistance is fitted from steps of the current, and its share taken off."""

    top: End = field(default_factory=End)
    bottom: End = field(default_factory=End)
    offsets: list[float] = field(default_factory=list)
    """Each cell's ohms above the median's."""
    weight: float = 0

    def __post_init__(self) -> None:
        self._before: Sample | None = None

    def add(self, sample: Sample, step: Step | None, capacity: float) -> None:
        before, self._before = self._before, sample
        if len(sample.cells) < _AGREEING:
            return
        if len(sample.cells) != len(self.offsets):
            self.top, self.bottom, self.offsets, self.weight = End(), End(), [0.0] * len(sample.cells), 0
        if step and before and len(before.cells) == len(sample.cells):
            self._fit(before, sample, capacity)
        flowed = abs(step.amp_hours) / capacity if step else 0
        self.top.add(_TOP, sample, self.offsets, flowed)
        self.bottom.add(_BOTTOM, sample, self.offsets, flowed)

    def _fit(self, before: Sample, after: Sample, capacity: float) -> None:
        amps, both = after.amps - before.amps, (*before.cells, *after.cells)
        if abs(amps) < LEAST_STEP * capacity or min(both) < -_BOTTOM.begins or max(both) > _TOP.begins:
            return
        moves = [new - old for old, new in zip(before.cells, after.cells, strict=True)]
        usual, self.weight = median(moves), _FADING * self.weight + amps**2
        self.offsets = [
            ohms + ((move - usual) / amps - ohms) * amps**2 / self.weight
            for ohms, move in zip(self.offsets, moves, strict=True)
        ]

    def figures(self) -> tuple[Figure, Figure]:
        if not self.offsets:
            return (Figure(missing="the_voltage_of_every_cell"),) * 2
        return self.top.figure("three_charges_to_full"), self.bottom.figure("three_discharges_to_empty")
