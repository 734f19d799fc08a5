"""One moment of a battery, and what the estimators have in common."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from ...vocabulary import Value, Values, number, split_number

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
    cell_numbers: Sequence[int] = ()
    """The number of each cell. Without them, the cells count from 1."""

    def cell_number(self, index: int) -> int:
        return self.cell_numbers[index] if self.cell_numbers else index + 1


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
    cells = _cells_by_number(values, volts)
    celsius = number(values, "cell_temperature_min")
    return Sample(
        time,
        volts,
        amps,
        number(values, "state_of_charge"),
        number(values, "temperature") if celsius is None else celsius,
        number(values, "cell_voltage_max"),
        number(values, "cell_voltage_min"),
        list(cells.values()),
        list(cells),
    )


def _cells_by_number(values: Values, volts: float) -> dict[int, float]:
    """Every cell in order, or none if one is unknown. A frame may have more slots than there are cells."""
    slots = {slot: number(values, key) for key in values if (slot := _cell_slot(key))}
    cells = {slot: cell for slot, cell in sorted(slots.items()) if cell is not None}
    if len(cells) == len(slots):
        return cells
    if count := values.get("cell_count"):
        return cells if len(cells) == count else {}
    # If the known cells add up to the battery's voltage, the other slots are unused.
    total = sum(cells.values())
    return cells if cells and abs(volts - total) < total / len(cells) / 2 else {}


@cache
def _cell_slot(key: str) -> int | None:
    family, digits = split_number(key)
    return int(digits) if family == "cell_voltage" and digits else None


def within(value: float | None, low: float, high: float) -> bool:
    """What a battery does not report is not held against it."""
    return value is None or low <= value <= high
