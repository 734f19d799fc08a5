"""Infers how many cells a battery has in series, and of which chemistry.

The chemistry is LFP (lithium iron phosphate) or NMC (nickel manganese cobalt). A *string* is the cells in
series. The *plateau* is the nearly constant voltage that an LFP cell has over most of its charge. In every
function, `volts` is the voltage of the whole battery and `values` are all its values.
"""

from collections.abc import Iterator
from typing import Final, NamedTuple

from ..vocabulary import Values, number

# The nominal voltage of one cell, which also stands for its chemistry.
LFP: Final = 3.2
NMC: Final = 3.65

# The range of charge voltage limits that LFP batteries ask for, in V, by their count of cells.
_LFP_CHARGE_LIMITS: Final = {4: (13.4, 14.8), 8: (26.8, 29.3), 15: (50.0, 54.8), 16: (53.6, 58.5)}
# The ranges of 15 and 16 cells overlap, but two limits in the overlap have a usual meaning:
# 54.4 V is 16 cells at 3.4 V, and 54.6 V is 13 NMC cells at 4.2 V and so no LFP battery.
_LFP_COUNTS_BY_EXACT_LIMIT: Final = {54.4: [16], 54.6: []}

# Voltages of one cell, in V.
_LFP_EMPTY: Final = 2.3
_LFP_FULL: Final = 3.8
_ABOVE_ANY_LTO: Final = 2.8
_POSSIBLE_CELL_RANGE: Final = (2.0, 4.3)
_MARGIN_AT_REST: Final = 0.125
_MARGIN_IN_USE: Final = 0.35
_LARGEST_EVEN_SPREAD: Final = 0.1
"""Cells that differ by no more than this are even enough to be counted from the total voltage."""

# States of charge, in %, beyond which the voltage of an LFP cell leaves its plateau.
_NEARLY_EMPTY: Final = 15
_NEARLY_FULL: Final = 85

_RESTING_CURRENT: Final = 1.0
"""Up to this current, in A, a battery counts as resting."""


class Cells(NamedTuple):
    """A string of cells."""

    in_series: int
    nominal: float
    """The nominal voltage of one cell: `LFP` or `NMC`."""


def implied_cells(values: Values) -> Cells | None:
    """Return the string of cells that explains a battery's values, or None if that is uncertain.

    A count that the battery reports is tried first, then the ratio of the total voltage to the cell
    voltages, and last the charge voltage limit.
    """
    volts = number(values, "voltage")
    # A battery has this key if its "voltage" may be that of only one of several modules in series.
    is_voltage_of_one_module = "module_voltage_mean" in values
    if not volts or is_voltage_of_one_module:
        return None

    for count in _reported_counts(values):
        if cells := _cells_of_reported_count(count, volts, values):
            return cells
    if measured_count := _count_from_cell_voltages(volts, values):
        return _cells_of_measured_count(measured_count, volts, values)
    if charge_limit := number(values, "charge_voltage_limit"):
        return _lfp_cells_from_charge_limit(charge_limit, volts, values)
    return None


def _reported_counts(values: Values) -> Iterator[int]:
    """Yield each reported count that may be that of the cells in series.

    Modules can be in series or in parallel, and `cell_count` may include parallel cells.
    """
    if count := number(values, "cell_count"):
        yield int(count)
    if per_module := number(values, "cells_per_module"):
        yield int(per_module)
        modules = number(values, "modules_per_string") or number(values, "module_count")
        if modules:
            yield int(per_module * modules)


def _cells_of_reported_count(count: int, volts: float, values: Values) -> Cells | None:
    """Return the string if `count` cells in series explain the voltage and their chemistry is clear."""
    mean_cell = volts / count
    lowest, highest = _measured_cell_range(values) or _POSSIBLE_CELL_RANGE
    if not lowest <= mean_cell <= highest:
        return None
    if charge_limit := number(values, "charge_voltage_limit"):
        return _cells_with_charge_limit(count, charge_limit)

    # Too high for lithium titanate (LTO) and too low for NMC: LFP under load near empty, or with a dead cell.
    is_below_nmc = _ABOVE_ANY_LTO <= mean_cell <= LFP
    # A full LFP cell rises above its plateau, but stays well below a full NMC cell.
    is_full = (number(values, "state_of_charge") or 0) > _NEARLY_FULL
    is_full_lfp = is_full and LFP <= mean_cell <= _LFP_FULL
    if is_below_nmc or is_full_lfp or _is_on_lfp_plateau(mean_cell, values):
        return Cells(count, LFP)
    return None


def _count_from_cell_voltages(volts: float, values: Values) -> int | None:
    """Divide the total voltage by that of a cell. Return None if the cells are unknown or too uneven."""
    highest = number(values, "cell_voltage_max")
    lowest = number(values, "cell_voltage_min")
    if highest and lowest and highest - lowest <= _LARGEST_EVEN_SPREAD:
        return round(2 * volts / (highest + lowest))
    return None


def _cells_of_measured_count(count: int, volts: float, values: Values) -> Cells | None:
    """Return the string of `count` cells, if the charge limit or the voltage shows their chemistry."""
    if charge_limit := number(values, "charge_voltage_limit"):
        return _cells_with_charge_limit(count, charge_limit)
    if _is_on_lfp_plateau(volts / count, values):
        return Cells(count, LFP)
    return None


def _cells_with_charge_limit(count: int, charge_limit: float) -> Cells | None:
    """Return the string of `count` cells, if the charge limit for each cell is usual for a chemistry."""
    limit_per_cell = charge_limit / count
    if 3.2 <= limit_per_cell <= 3.8:
        return Cells(count, LFP)
    if 3.95 <= limit_per_cell <= 4.3:
        return Cells(count, NMC)
    return None


def _lfp_cells_from_charge_limit(charge_limit: float, volts: float, values: Values) -> Cells | None:
    """Return the usual LFP string with this charge limit, if exactly one fits.

    The limit names the count, because it does not move with the load. The voltage only rules counts out.
    """
    usual_counts = [count for count, (low, high) in _LFP_CHARGE_LIMITS.items() if low <= charge_limit <= high]
    # The ranges overlap, but a few exact limits in the overlap have one usual meaning.
    candidates = _LFP_COUNTS_BY_EXACT_LIMIT.get(charge_limit, usual_counts)
    lowest, highest = _measured_cell_range(values) or _expected_lfp_range(values)
    counts = [count for count in candidates if lowest <= volts / count <= highest]
    if len(counts) != 1:
        return None
    return Cells(counts[0], LFP)


def _measured_cell_range(values: Values) -> tuple[float, float] | None:
    """Return the voltages of the lowest and highest cell, with a margin for the drop in the wires."""
    highest = number(values, "cell_voltage_max")
    lowest = number(values, "cell_voltage_min")
    if highest and lowest is not None:
        return lowest - _MARGIN_AT_REST / 2, highest + _MARGIN_AT_REST / 2
    return None


def _expected_lfp_range(values: Values) -> tuple[float, float]:
    """Return the lowest and highest voltage that an LFP cell can have at this charge and current.

    A load lowers the voltage, charging raises it, and the curve is steep at both ends.
    """
    charge = number(values, "state_of_charge")
    amps = number(values, "current") or 0
    resting = _resting_lfp_voltage(values)

    if charge is None or charge < _NEARLY_EMPTY:
        lowest = _LFP_EMPTY
    elif amps < -_RESTING_CURRENT:
        lowest = resting - _MARGIN_IN_USE
    else:
        lowest = resting - _MARGIN_AT_REST

    if charge is None or charge > _NEARLY_FULL:
        highest = _LFP_FULL
    elif amps > _RESTING_CURRENT:
        highest = resting + _MARGIN_IN_USE
    else:
        highest = resting + _MARGIN_AT_REST
    return lowest, highest


def _resting_lfp_voltage(values: Values) -> float:
    """Return the approximate voltage of a resting LFP cell at the battery's state of charge, in %."""
    charge = number(values, "state_of_charge")
    if charge is None:
        return 3.3
    if charge < 8:
        return 3.05
    if charge > 97:
        return 3.4
    return 3.22 + charge / 900  # a straight line along the plateau, from 3.23 V to 3.33 V


def _is_on_lfp_plateau(cell_volts: float, values: Values) -> bool:
    """Return whether a cell voltage is close to that of a resting LFP cell."""
    return abs(cell_volts - _resting_lfp_voltage(values)) <= _MARGIN_AT_REST
