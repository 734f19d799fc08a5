"""Whether a battery is LFP, and of how many cells in series. Every threshold of voltage rests on that."""

from dataclasses import dataclass, field
from typing import Final

from ...state.cells import LFP, implied_cells
from ...vocabulary import Values
from .sample import Sample, within

_NOT_LFP: Final = -1
_ABOVE_ANY_LFP: Final = 3.9
_ENOUGH_VOTES: Final = 5
_MOST_VOTES: Final = 1000
_BANDS: Final = ((25, 55), (65, 90))
_PLATEAU: Final = (3.17, 3.35)
_UNDER_ANY_LOAD: Final = ((3.10, 3.38), (3.17, 3.38))
_FLATNESS: Final = 1.03
_TOP: Final = (3.45, 3.66)
_REAL_LOAD: Final = 0.02  # more than a sensor's offset
_LONGEST_STRING: Final = 20  # beyond this, two counts fit the plateau


@dataclass
class Chemistry:
    """Asked about once a minute. One reading may mislead, so the majority decides."""

    leader: int = 0
    votes: int = 0
    plateau: list[list[float]] = field(default_factory=lambda: [[0, 0] for _ in _BANDS])
    """For each band of charge, the mean voltage while discharging, and its count of readings."""
    peak: float = 0

    def __post_init__(self) -> None:
        self._percent: int | None = None

    def weigh(self, values: Values, sample: Sample) -> None:
        if cells := implied_cells(values):
            self._vote(cells.in_series if cells.nominal == LFP else _NOT_LFP)
        elif (sample.lowest or 0) > _ABOVE_ANY_LFP:
            self._vote(_NOT_LFP)
        self.peak = max(self.peak, sample.volts)
        # One reading a percent, or the days that a worn battery waits at empty would outweigh the rest.
        before, self._percent = self._percent, round(sample.percent or 0)
        for (low, high), band in zip(_BANDS, self.plateau, strict=True):
            if sample.amps < 0 and low <= self._percent <= high and self._percent != before:
                _average(band, sample.volts)

    def weigh_below_full(self, sample: Sample, taken: float, capacity: float) -> None:
        """The Ah taken since full stand in for a state of charge that is missing.

        Only in the upper band, as an aged battery may be empty in the lower one.
        """
        is_loaded = -sample.amps > _REAL_LOAD * capacity
        if sample.percent is None and is_loaded and within(100 - 100 * taken / capacity, *_BANDS[-1]):
            _average(self.plateau[-1], sample.volts)

    def _vote(self, count: int) -> None:
        self.leader = self.leader if self.votes else count
        self.votes = min(self.votes + (1 if count == self.leader else -1), _MOST_VOTES)

    def _fits(self, count: int) -> bool:
        """Lead-acid and NMC ask for the same charge voltages as LFP, but discharge below or above it."""
        return all(
            readings < _ENOUGH_VOTES or least <= volts / count <= most
            for (volts, readings), (least, most) in zip(self.plateau, _UNDER_ANY_LOAD, strict=True)
        )

    @property
    def in_series(self) -> int | None:
        """None for another chemistry, and while it cannot be told."""
        (low, few), (high, some) = self.plateau
        is_seen = min(few, some) >= _ENOUGH_VOTES
        if is_seen and high / low > 2 * _FLATNESS - 1:  # LFP alone is flat in the middle of its charge
            return None
        if self.votes >= _ENOUGH_VOTES:
            return self.leader if self.leader != _NOT_LFP and self._fits(self.leader) else None
        return next(filter(self._has_plateau, range(1, _LONGEST_STRING)), None) if is_seen else None

    def _has_plateau(self, count: int) -> bool:
        (low, _), (high, _) = self.plateau
        if high / low <= _FLATNESS and _PLATEAU[0] <= low / count and high / count <= _PLATEAU[1]:
            return True
        # A worn battery is near empty in the lower band. Lead-acid slopes as much, but is charged higher.
        return self._fits(count) and within(high / count, *_PLATEAU) and within(self.peak / count, *_TOP)


def _average(band: list[float], volts: float) -> None:
    band[1] = min(band[1] + 1, _MOST_VOTES)
    band[0] += (volts - band[0]) / band[1]
