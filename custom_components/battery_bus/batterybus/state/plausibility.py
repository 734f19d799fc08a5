"""Values that are possible by themselves, but not beside the battery's others."""

from collections.abc import Iterable
from typing import Final

from ..vocabulary import Values, number

# A limit, as a multiple of its battery's voltage.
_LIMITS: Final = {"charge_voltage_limit": (0.7, 1.7), "discharge_voltage_limit": (0.4, 1.5)}
_LOWEST: Final = {"cell_voltage_min": "cell_voltage_max", "module_voltage_min": "module_voltage_max"}
_FLOWING: Final = 1.0

_OF_THE_CELLS: Final = ("temperature", "cell_temperature_max", "cell_temperature_min")
# The air around a battery may well be at 0 °C while its cells are warm, so that one is not listed.
_INSIDE_THE_CASE: Final = (
    *_OF_THE_CELLS,
    "module_temperature_max",
    "module_temperature_min",
    "mosfet_temperature",
    "board_temperature",
    "heater_temperature",
)
# In °C.
_FAR_FROM_ZERO: Final = 10
_FAR_APART: Final = 20
_CLOSE: Final = 3


def withhold_misfits(values: Values) -> None:
    # Zero beside a live cell is a dead cell. Zero beside nothing is a field that was not filled in.
    for lowest, highest in _LOWEST.items():
        if values.get(lowest) == 0 and not values.get(highest):
            values[lowest] = None
    if volts := _voltage_to_judge_by(values):
        for key, (least, most) in _LIMITS.items():
            if (limit := number(values, key)) and not least <= limit / volts <= most:
                values[key] = None
    _withhold_unfilled_temperatures(values)
    _withhold_contradicting_temperatures(values)


def rule_out_zero(temperatures: Iterable[float | None]) -> bool:
    """Whether, beside these temperatures of its cells, exactly 0 °C is a field that was not filled in."""
    readings = [abs(celsius) for celsius in temperatures if celsius]
    return bool(readings) and min(readings) > _FAR_FROM_ZERO


def _withhold_unfilled_temperatures(values: Values) -> None:
    zeros = [key for key in _INSIDE_THE_CASE if values.get(key) == 0]
    if zeros and rule_out_zero(number(values, key) for key in _OF_THE_CELLS):
        values.update(dict.fromkeys(zeros))


def _withhold_contradicting_temperatures(values: Values) -> None:
    """A cell may be far hotter or colder than the rest, so distance alone withholds nothing."""
    overall, highest, lowest = (number(values, key) for key in _OF_THE_CELLS)
    if highest is None or lowest is None:
        return
    if lowest > highest + _CLOSE:
        values["cell_temperature_max"] = values["cell_temperature_min"] = None
    elif overall is not None and max(lowest - overall, overall - highest) > _FAR_APART:
        # A number that fits when it is taken ten times was sent in whole degrees, and read in tenths.
        if 10 * lowest - _CLOSE <= overall <= 10 * highest + _CLOSE:
            values["cell_temperature_max"] = values["cell_temperature_min"] = None
        elif lowest - _CLOSE <= 10 * overall <= highest + _CLOSE:
            values["temperature"] = None


def _voltage_to_judge_by(values: Values) -> float | None:
    if nominal := number(values, "nominal_voltage"):
        return nominal
    volts = number(values, "voltage")
    if not volts or "module_voltage_mean" in values:
        return None
    # Terminals collapse when a switch opens. No current flows then, and the limits vouch for each other.
    charge, discharge = (number(values, key) for key in _LIMITS)
    agree = charge and discharge and 0.5 <= discharge / charge <= 1
    is_open = abs(number(values, "current") or 0) < _FLOWING and volts < (discharge or 0)
    return None if agree and is_open else volts
