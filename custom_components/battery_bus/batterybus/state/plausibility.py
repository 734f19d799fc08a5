"""Withholds values that are possible by themselves, but not beside the battery's other values.

To *withhold* a value is to replace it with None. An *unfilled* value is a zero that the BMS sends in a field
which it does not use.
"""

from typing import Final

from ..tables.unfilled_temperature import rules_out_zero
from ..vocabulary import Values, number

# The plausible range of each voltage limit, as a multiple of the battery's voltage.
_LIMIT_RATIOS: Final = {"charge_voltage_limit": (0.7, 1.7), "discharge_voltage_limit": (0.4, 1.5)}
_MAXIMUM_OF: Final = {"cell_voltage_min": "cell_voltage_max", "module_voltage_min": "module_voltage_max"}
_RESTING_CURRENT: Final = 1.0
"""Below this current, in A, the battery's switches may be open."""

_CELL_TEMPERATURES: Final = ("temperature", "cell_temperature_max", "cell_temperature_min")
# The air around a battery may well be at 0 °C while its cells are warm, so that one is not listed.
_TEMPERATURES_INSIDE_THE_CASE: Final = (
    *_CELL_TEMPERATURES,
    "module_temperature_max",
    "module_temperature_min",
    "mosfet_temperature",
    "board_temperature",
    "heater_temperature",
)
# Differences of temperature, in °C.
_FAR_APART: Final = 20
_SENSOR_TOLERANCE: Final = 3


def withhold_implausible(values: Values) -> None:
    """Replace with None each value that the other values contradict."""
    _withhold_unfilled_minimums(values)
    _withhold_implausible_limits(values)
    _withhold_unfilled_temperatures(values)
    _withhold_contradicting_temperatures(values)


def _withhold_unfilled_minimums(values: Values) -> None:
    """Withhold a lowest cell or module voltage of 0 V if the highest one is zero or unknown too.

    Beside a real highest voltage, 0 V is kept, because it means a dead cell.
    """
    for minimum, maximum in _MAXIMUM_OF.items():
        if values.get(minimum) == 0 and not values.get(maximum):
            values[minimum] = None


def _withhold_implausible_limits(values: Values) -> None:
    """Withhold a voltage limit that is far from the battery's voltage."""
    volts = _reference_voltage(values)
    if not volts:
        return
    for key, (lowest_ratio, highest_ratio) in _LIMIT_RATIOS.items():
        limit = number(values, key)
        if limit and not lowest_ratio <= limit / volts <= highest_ratio:
            values[key] = None


def _reference_voltage(values: Values) -> float | None:
    """Return the voltage with which the limits can be compared, or None if there is no reliable one."""
    if nominal := number(values, "nominal_voltage"):
        return nominal
    volts = number(values, "voltage")
    # A battery has this key if its "voltage" may be that of only one of several modules in series.
    is_voltage_of_one_module = "module_voltage_mean" in values
    if not volts or is_voltage_of_one_module:
        return None

    # The terminal voltage collapses when a switch opens. No current flows then, and two limits that
    # agree with each other (the lower is at least half the upper) are more credible than the voltage.
    charge_limit = number(values, "charge_voltage_limit")
    discharge_limit = number(values, "discharge_voltage_limit")
    if charge_limit and discharge_limit and 0.5 <= discharge_limit / charge_limit <= 1:
        is_resting = abs(number(values, "current") or 0) < _RESTING_CURRENT
        if is_resting and volts < discharge_limit:
            return None
    return volts


def _withhold_unfilled_temperatures(values: Values) -> None:
    """Withhold each temperature of exactly 0 °C inside a case whose cells are far from that."""
    keys_at_zero = [key for key in _TEMPERATURES_INSIDE_THE_CASE if values.get(key) == 0]
    if keys_at_zero and rules_out_zero(number(values, key) for key in _CELL_TEMPERATURES):
        values.update(dict.fromkeys(keys_at_zero))


def _withhold_contradicting_temperatures(values: Values) -> None:
    """Withhold extremes that are the wrong way round, and temperatures that are ten times too small.

    A cell may be far hotter or colder than the rest, so distance alone withholds nothing.
    """
    overall = number(values, "temperature")
    highest = number(values, "cell_temperature_max")
    lowest = number(values, "cell_temperature_min")
    if highest is None or lowest is None:
        return
    if lowest > highest + _SENSOR_TOLERANCE:
        values.update(cell_temperature_max=None, cell_temperature_min=None)
        return
    if overall is None or max(lowest - overall, overall - highest) <= _FAR_APART:
        return

    # A number that fits when it is multiplied by ten was sent in whole degrees, and read in tenths.
    if 10 * lowest - _SENSOR_TOLERANCE <= overall <= 10 * highest + _SENSOR_TOLERANCE:
        values.update(cell_temperature_max=None, cell_temperature_min=None)
    elif lowest - _SENSOR_TOLERANCE <= 10 * overall <= highest + _SENSOR_TOLERANCE:
        values["temperature"] = None
