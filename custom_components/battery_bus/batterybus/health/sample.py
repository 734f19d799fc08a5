"""One moment of a battery, and what the estimators have in common."""

from collections.abc import Sequence
from typing import NamedTuple

from ..vocabulary import Value, Values, number

HOUR = 3600
DAY = 24 * HOUR


class Sample(NamedTuple):
    """`time` is in Unix seconds, and the current is positive while charging."""

    time: float
    volts: float
    amps: float
    percent: float | None = None
    celsius: float | None = None
    highest: float | None = None
    lowest: float | None = None
    cells: Sequence[float] = ()


class Step(NamedTuple):
    """What has flowed since the sample before. Ah and Wh are positive while charging."""

    seconds: float
    amp_hours: float
    watt_hours: float
    is_blind: bool
    """The current read exactly zero, as it also does within a sensor's dead band."""


class Figure(NamedTuple):
    """A value, or else what is still needed for one."""

    value: Value = None
    missing: str | None = None


def sample_of(values: Values, time: float) -> Sample | None:
    volts, amps = number(values, "voltage"), number(values, "current")
    if not volts or amps is None or "module_voltage_mean" in values:  # then the voltage is one module's
        return None
    cells: list[float | None] = []
    while (key := f"cell_voltage_{len(cells) + 1}") in values:
        cells.append(number(values, key))
    known = [cell for cell in cells if cell is not None]
    celsius = number(values, "cell_temperature_min")
    return Sample(
        time,
        volts,
        amps,
        number(values, "state_of_charge"),
        number(values, "temperature") if celsius is None else celsius,
        number(values, "cell_voltage_max"),
        number(values, "cell_voltage_min"),
        known if len(known) == len(cells) else (),
    )


def within(value: float | None, low: float, high: float) -> bool:
    """What a battery does not report is not held against it."""
    return value is None or low <= value <= high
