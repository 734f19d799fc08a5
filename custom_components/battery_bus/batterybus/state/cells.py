"""How many cells a battery has in series, and of which chemistry, where it does not say so."""

from typing import Final, NamedTuple

from ..vocabulary import Values, number

LFP: Final = 3.2
NMC: Final = 3.65

_USUAL_COUNTS: Final = (4, 8, 15, 16)
_LFP_CHARGE_LIMIT: Final = 3.5
_MAX_MISFIT: Final = 0.25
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
    high, low = number(values, "cell_voltage_max"), number(values, "cell_voltage_min")
    if high and low and high - low <= _EVEN_CELLS and (count := round(2 * volts / (high + low))):
        nominal = (
            _chemistry(limit / count) if limit else LFP if _is_on_plateau(volts / count, values) else None
        )
        return Cells(count, nominal) if nominal else None
    return _usual_lfp(volts, limit, values) if limit else None


def _chemistry(charge_limit: float) -> float | None:
    return LFP if 3.2 <= charge_limit <= 3.8 else NMC if 3.95 <= charge_limit <= 4.3 else None


def _lfp_voltage(values: Values) -> float:
    charge = number(values, "state_of_charge")
    return 3.3 if charge is None else 3.05 if charge < 8 else 3.4 if charge > 97 else 3.22 + charge / 900


def _is_on_plateau(cell: float, values: Values) -> bool:
    return abs(cell - _lfp_voltage(values)) <= _MAX_MISFIT / 2


def _usual_lfp(volts: float, limit: float, values: Values) -> Cells | None:
    """The count that best explains both the charge limit and the voltage at this state of charge."""

    def misfits(count: int) -> tuple[float, float]:
        return abs(limit / count - _LFP_CHARGE_LIMIT), abs(volts / count - _lfp_voltage(values))

    count = min(_USUAL_COUNTS, key=lambda count: sum(misfits(count)))
    return Cells(count, LFP) if max(misfits(count)) <= _MAX_MISFIT else None
