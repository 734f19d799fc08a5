"""How many cells a battery has in series, and of which chemistry."""

from collections.abc import Iterator
from typing import Final, NamedTuple

from ..vocabulary import Values, number

LFP: Final = 3.2
NMC: Final = 3.65

# What LFP batteries ask for, by their count of cells.
_CHARGE_LIMITS: Final = {4: (13.4, 14.8), 8: (26.8, 29.3), 15: (50.0, 54.8), 16: (53.6, 58.5)}
# Where 15 and 16 overlap: 16 cells at 3.4 V, and 13 of NMC at 4.2 V.
_TELLING_LIMITS: Final = {54.4: [16], 54.6: []}
_LFP_EMPTY: Final = 2.3
_LFP_FULL: Final = 3.8
_ABOVE_ANY_LTO: Final = 2.8
_NEARLY_FULL: Final = 85  # in %
_POSSIBLE_CELL: Final = (2.0, 4.3)
_MARGIN: Final = 0.125
_MARGIN_IN_USE: Final = 0.35
_FLOWING: Final = 1.0
_EVEN_CELLS: Final = 0.1


class Cells(NamedTuple):
    """A string of cells."""

    in_series: int
    nominal: float
    """The voltage of one, which stands for its chemistry."""


def implied_cells(values: Values) -> Cells | None:
    volts, limit = number(values, "voltage"), number(values, "charge_voltage_limit")
    if not volts or "module_voltage_mean" in values:
        return None
    for reported in _reported_counts(values):
        if cells := _check_count(reported, volts, values):
            return cells
    high, low = number(values, "cell_voltage_max"), number(values, "cell_voltage_min")
    if high and low and high - low <= _EVEN_CELLS and (count := round(2 * volts / (high + low))):
        nominal = (
            _chemistry(limit / count) if limit else LFP if _is_on_plateau(volts / count, values) else None
        )
        return Cells(count, nominal) if nominal else None
    return _usual_lfp(volts, limit, values) if limit else None


def _reported_counts(values: Values) -> Iterator[int]:
    """What may be the cells in series. Modules can be in series or in parallel, and a count may be of all."""
    if count := number(values, "cell_count"):
        yield int(count)
    if per_module := number(values, "cells_per_module"):
        yield int(per_module)
        if modules := number(values, "modules_per_string") or number(values, "module_count"):
            yield int(per_module * modules)


def _check_count(count: int, volts: float, values: Values) -> Cells | None:
    """None unless so many cells in series explain the voltage, and their chemistry can be told."""
    mean = volts / count
    least, most = _span_of_cells(values) or _POSSIBLE_CELL
    if not least <= mean <= most:
        return None
    if limit := number(values, "charge_voltage_limit"):
        nominal = _chemistry(limit / count)
        return Cells(count, nominal) if nominal else None
    # A full LFP cell rises above its plateau, but stays well below a full cell of NMC.
    is_full = (number(values, "state_of_charge") or 0) > _NEARLY_FULL
    is_below_nmc = _ABOVE_ANY_LTO <= mean <= LFP  # as under load near empty, or with a dead cell
    is_lfp = is_below_nmc or _is_on_plateau(mean, values) or (is_full and LFP <= mean <= _LFP_FULL)
    return Cells(count, LFP) if is_lfp else None


def _span_of_cells(values: Values) -> tuple[float, float] | None:
    """From the lowest cell to the highest, with a margin for the drop in the wires."""
    high, low = number(values, "cell_voltage_max"), number(values, "cell_voltage_min")
    if high and low is not None:
        return low - _MARGIN / 2, high + _MARGIN / 2
    return None


def _chemistry(charge_limit: float) -> float | None:
    return LFP if 3.2 <= charge_limit <= 3.8 else NMC if 3.95 <= charge_limit <= 4.3 else None


def _lfp_voltage(values: Values) -> float:
    charge = number(values, "state_of_charge")
    return 3.3 if charge is None else 3.05 if charge < 8 else 3.4 if charge > 97 else 3.22 + charge / 900


def _is_on_plateau(cell: float, values: Values) -> bool:
    return abs(cell - _lfp_voltage(values)) <= _MARGIN


def _cell_range(values: Values) -> tuple[float, float]:
    """What the mean cell can be at. A load lowers it, a charge raises it, and both ends are steep."""
    if span := _span_of_cells(values):
        return span
    charge, amps = number(values, "state_of_charge"), number(values, "current") or 0
    resting = _lfp_voltage(values)
    least = resting - (_MARGIN_IN_USE if amps < -_FLOWING else _MARGIN)
    most = resting + (_MARGIN_IN_USE if amps > _FLOWING else _MARGIN)
    return (
        _LFP_EMPTY if charge is None or charge < 15 else least,
        _LFP_FULL if charge is None or charge > _NEARLY_FULL else most,
    )


def _usual_lfp(volts: float, limit: float, values: Values) -> Cells | None:
    """The charge limit names the count, as it does not move with the load. The voltage only rules one out."""
    usual = [count for count, (lowest, highest) in _CHARGE_LIMITS.items() if lowest <= limit <= highest]
    least, most = _cell_range(values)
    counts = [count for count in _TELLING_LIMITS.get(limit, usual) if least <= volts / count <= most]
    return Cells(counts[0], LFP) if len(counts) == 1 else None
