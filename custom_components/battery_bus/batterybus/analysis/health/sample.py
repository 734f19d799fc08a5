"""The inputs and outputs that all estimators share: samples, the steps between them, and figures."""

from collections.abc import Sequence
from functools import cache
from typing import Final, NamedTuple, TypeVar

from ...vocabulary import Value, Values, number, split_number

HOUR: Final = 3600
DAY: Final = 24 * HOUR
LONGEST_GAP: Final = 400
"""The longest pause between samples that is bridged, in seconds. A restart takes less than this."""

_Item = TypeVar("_Item")


class Sample(NamedTuple):
    """The readings of one battery at one moment."""

    time: float
    """Unix seconds."""
    volts: float
    amps: float
    """Positive while charging."""
    percent: float | None = None
    """The state of charge that the BMS reports."""
    celsius: float | None = None
    """The temperature of the coldest cell, or else of the battery."""
    highest_cell: float | None = None
    """The highest cell voltage."""
    lowest_cell: float | None = None
    """The lowest cell voltage."""
    cells: Sequence[float] = ()
    """The voltage of every cell, or nothing if one of them is unknown."""
    cell_numbers: Sequence[int] = ()
    """The battery's own number for each item of `cells`. If this is empty, the cells count from 1."""

    def cell_number(self, index: int) -> int:
        """Return the number by which the owner knows the cell at an index of `cells`."""
        if self.cell_numbers:
            return self.cell_numbers[index]
        return index + 1


class Step(NamedTuple):
    """The charge and energy that flowed between two samples. Both are positive while charging."""

    seconds: float
    amp_hours: float
    watt_hours: float
    reads_zero: bool
    """Both samples read exactly 0 A. That may hide a current too small for the sensor (its dead band)."""


class Figure(NamedTuple):
    """One result for the owner. Exactly one of the two fields is set."""

    value: Value = None
    missing: str | None = None
    """The translation key of what is still needed before there can be a value."""


def sample_of(values: Values, time: float) -> Sample | None:
    """Build a sample from a battery's values. Return None if its voltage or current is unknown."""
    volts = number(values, "voltage")
    amps = number(values, "current")
    if not volts or amps is None:
        return None
    if "module_voltage_mean" in values:  # with this key, "voltage" may be that of only one module
        return None
    celsius = number(values, "cell_temperature_min")
    if celsius is None:
        celsius = number(values, "temperature")
    cells = _cells_by_number(values, volts)
    return Sample(
        time=time,
        volts=volts,
        amps=amps,
        percent=number(values, "state_of_charge"),
        celsius=celsius,
        highest_cell=number(values, "cell_voltage_max"),
        lowest_cell=number(values, "cell_voltage_min"),
        cells=list(cells.values()),
        cell_numbers=list(cells),
    )


def step_between(previous: tuple[float, float, float] | None, sample: Sample) -> Step | None:
    """Work out what has flowed since the previous sample, given as its time, voltage and current.

    Return None if there is no previous sample, the gap is too long to bridge, or the clock has gone back.
    """
    if not previous:
        return None
    previous_time, previous_volts, previous_amps = previous
    seconds = sample.time - previous_time
    if not 0 < seconds <= LONGEST_GAP:
        return None
    amp_hours = (previous_amps + sample.amps) / 2 * seconds / HOUR
    # Each voltage is weighted by its current, so that a resting voltage is not used for a load's energy.
    weighted_volts = previous_volts * abs(previous_amps) + sample.volts * abs(sample.amps)
    total_weight = abs(previous_amps) + abs(sample.amps)
    mean_volts = weighted_volts / (total_weight or 1)
    return Step(seconds, amp_hours, amp_hours * mean_volts, reads_zero=total_weight == 0)


def _cells_by_number(values: Values, battery_volts: float) -> dict[int, float]:
    """Return the voltage of every cell in order of number, or an empty dict if a cell is unknown.

    A frame may have more slots than the battery has cells. An empty slot is therefore accepted if the
    other slots account for the whole battery.
    """
    slots = {slot: number(values, key) for key in values if (slot := _cell_slot(key))}
    known_cells = {slot: volts for slot, volts in sorted(slots.items()) if volts is not None}
    has_empty_slots = len(known_cells) < len(slots)
    if has_empty_slots and not _are_all_cells(known_cells, values, battery_volts):
        return {}
    return known_cells


def _are_all_cells(cells: dict[int, float], values: Values, battery_volts: float) -> bool:
    """Whether the cells match the stated cell count or, without one, add up to the battery's voltage."""
    if stated_count := values.get("cell_count"):
        return len(cells) == stated_count
    if not cells:
        return False
    total_volts = sum(cells.values())
    half_a_cell = total_volts / len(cells) / 2
    return abs(battery_volts - total_volts) < half_a_cell


@cache
def _cell_slot(key: str) -> int | None:
    """Return 7 for `cell_voltage_7`, and None for a key that is not the voltage of a numbered cell."""
    family, digits = split_number(key)
    if family == "cell_voltage" and digits:
        return int(digits)
    return None


def within(value: float | None, low: float, high: float) -> bool:
    """Whether a value is in a range. None passes too, as a battery need not report every value."""
    return value is None or low <= value <= high


def keep_newest(items: list[_Item], new_item: _Item, *, count: int) -> list[_Item]:
    """Return a new list with `new_item` at its end, cut down to the last `count` items."""
    return [*items, new_item][-count:]
