"""Works out whether a battery is LFP, and how many cells it has in series.

Every voltage threshold in this package is for one LFP cell, so the estimators depend on the answer.
There are two kinds of evidence:

- Votes. The battery's own values, such as its cell voltages or its charge limit, may imply a cell count.
- The plateau. Only LFP discharges at nearly the same voltage in a lower and an upper *band* of the state of
  charge (25 to 55 % and 65 to 90 %). `plateau` has each band's mean voltage and its number of readings.
"""

from dataclasses import dataclass, field
from typing import Final

from ...state.cells import LFP, implied_cells
from ...vocabulary import Values
from .sample import Sample, within

_NOT_LFP: Final = -1  # the vote for another chemistry, in place of a cell count
_ENOUGH_READINGS: Final = 5  # the lead in votes, or the readings in a band, that can be relied on
_MOST_READINGS: Final = 1000  # counts stop here, so that new evidence can still outweigh the old

# The lower and the upper band, as ranges of the state of charge in percent.
_BANDS: Final = ((25, 55), (65, 90))
_UPPER_BAND: Final = 1  # the index in `_BANDS` and in `Chemistry.plateau`

# Voltages of one LFP cell.
_HIGHEST_LFP_VOLTS: Final = 3.9
_PLATEAU_VOLTS: Final = (3.17, 3.35)
_BAND_VOLTS_UNDER_ANY_LOAD: Final = ((3.10, 3.38), (3.17, 3.38))
_PEAK_CHARGE_VOLTS: Final = (3.45, 3.66)

# The mean voltage of the upper band divided by that of the lower band.
_FLAT_RATIO: Final = 1.03  # up to this, the curve is as flat as only LFP's is
_STEEP_RATIO: Final = 1.06  # above this, the battery is not LFP

_LEAST_LOAD_C_RATE: Final = 0.02  # more than the offset of a current sensor
_MOST_CELLS_BY_PLATEAU: Final = 19  # in a longer string, two cell counts fit the same voltage


@dataclass
class Chemistry:
    """Collects evidence about the cells, about once a minute.

    One reading may mislead, so the majority decides. The Boyer-Moore method finds the majority while
    keeping only the leading candidate and its lead.
    """

    leader: int = 0
    """The cell count that leads the vote, or -1 for another chemistry."""
    votes: int = 0
    """The number of votes by which `leader` is ahead."""
    plateau: list[list[float]] = field(default_factory=lambda: [[0, 0] for _ in _BANDS])
    """For the lower and the upper band: the mean voltage while discharging, and the number of readings."""
    peak: float = 0
    """The highest battery voltage that has been seen."""

    def __post_init__(self) -> None:
        self._last_percent: int | None = None

    def add(self, values: Values, sample: Sample) -> None:
        """Count the vote that the battery's values imply, and add its voltage to the band that it is in."""
        if cells := implied_cells(values):
            self._vote(cells.in_series if cells.nominal == LFP else _NOT_LFP)
        elif (sample.lowest_cell or 0) > _HIGHEST_LFP_VOLTS:
            self._vote(_NOT_LFP)
        self.peak = max(self.peak, sample.volts)
        self._add_to_plateau(sample)

    def _add_to_plateau(self, sample: Sample) -> None:
        """Add the voltage of a discharging battery to its band, once for each percent of charge.

        With every reading counted, the days that a worn battery waits at empty would outweigh the rest.
        """
        percent = round(sample.percent or 0)
        has_changed = percent != self._last_percent
        self._last_percent = percent
        if not has_changed or sample.amps >= 0:
            return
        for (lowest_percent, highest_percent), band in zip(_BANDS, self.plateau, strict=True):
            if lowest_percent <= percent <= highest_percent:
                _add_to_mean(band, sample.volts)

    def add_by_counted_charge(self, sample: Sample, ah_below_full: float, capacity: float) -> None:
        """Add to the plateau of a battery that reports no state of charge, by the Ah taken since full.

        Only the upper band is filled this way, because an aged battery may be empty in the lower one.
        """
        is_loaded = -sample.amps > _LEAST_LOAD_C_RATE * capacity
        if sample.percent is not None or not is_loaded:
            return
        counted_percent = 100 - 100 * ah_below_full / capacity
        if within(counted_percent, *_BANDS[_UPPER_BAND]):
            _add_to_mean(self.plateau[_UPPER_BAND], sample.volts)

    def _vote(self, candidate: int) -> None:
        """Count one vote for or against the leader. Once the lead is zero, the next candidate takes over."""
        if not self.votes:
            self.leader = candidate
        change = 1 if candidate == self.leader else -1
        self.votes = min(self.votes + change, _MOST_READINGS)

    @property
    def in_series(self) -> int | None:
        """The number of LFP cells in series. None for another chemistry, or while the evidence is thin.

        A steep discharge curve rules LFP out. Otherwise the votes decide, or without them the plateau.
        """
        (lower_volts, lower_readings), (upper_volts, upper_readings) = self.plateau
        has_both_bands = min(lower_readings, upper_readings) >= _ENOUGH_READINGS
        if has_both_bands and upper_volts / lower_volts > _STEEP_RATIO:
            return None
        if self.votes >= _ENOUGH_READINGS:
            if self.leader != _NOT_LFP and self._could_be_lfp(self.leader):
                return self.leader
            return None
        if has_both_bands:
            for cell_count in range(1, _MOST_CELLS_BY_PLATEAU + 1):
                if self._plateau_shows_lfp(cell_count):
                    return cell_count
        return None

    def _could_be_lfp(self, cell_count: int) -> bool:
        """Whether no band with enough readings has a voltage that is impossible for so many LFP cells.

        Lead-acid and NMC can ask for the same charge voltage as LFP, but discharge below or above it.
        """
        for (volts, readings), possible_volts in zip(self.plateau, _BAND_VOLTS_UNDER_ANY_LOAD, strict=True):
            if readings >= _ENOUGH_READINGS and not within(volts / cell_count, *possible_volts):
                return False
        return True

    def _plateau_shows_lfp(self, cell_count: int) -> bool:
        """Whether the measured voltages alone show that the battery has this many LFP cells."""
        (lower_volts, _), (upper_volts, _) = self.plateau
        lower_cell_volts = lower_volts / cell_count
        upper_cell_volts = upper_volts / cell_count
        plateau_bottom, plateau_top = _PLATEAU_VOLTS
        is_flat = upper_volts / lower_volts <= _FLAT_RATIO
        if is_flat and lower_cell_volts >= plateau_bottom and upper_cell_volts <= plateau_top:
            return True
        # A worn battery is nearly empty in the lower band, so its curve slopes.
        # Lead-acid slopes as much, but is charged to a higher voltage.
        return (
            self._could_be_lfp(cell_count)
            and within(upper_cell_volts, *_PLATEAU_VOLTS)
            and within(self.peak / cell_count, *_PEAK_CHARGE_VOLTS)
        )


def _add_to_mean(band: list[float], volts: float) -> None:
    """Update a band, which is the list `[mean voltage, number of readings]`, with one more reading."""
    mean_volts, readings = band
    readings = min(readings + 1, _MOST_READINGS)
    band[0] = mean_volts + (volts - mean_volts) / readings
    band[1] = readings
