"""The repeated fields of a pack: its cells' voltages, its temperature sensors and its balancing bits.

A class here decodes a reply's numbers into `decoding.values`, and encodes values for the simulator. It
`accepts` only numbers that can be its own, so that a reply with another layout is rejected.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Final, Literal

from ...vocabulary import TERMS, Values, number
from ..unfilled_temperature import rules_out_zero
from .fields import ZERO_CELSIUS
from .record import Decoding, Group, Series

CELL_KEYS: Final = frozenset(
    {
        *("cell_voltage_1", "cell_voltage_mean", "cell_count"),
        *("cell_voltage_max", "cell_voltage_max_location", "cell_voltage_min", "cell_voltage_min_location"),
    }
)
SENSOR_KEYS: Final = frozenset(
    {"thermistor_temperature_1", "temperature", "cell_temperature_max", "cell_temperature_min"}
)
BALANCING_KEYS: Final = frozenset({"balancing", "cell_balancing_1"})

_SIMULATED_THERMISTORS: Final = 4
_COLDEST: Final = -45  # °C; an open sensor reads -50 or -60
_HOTTEST: Final = TERMS["temperature"].high
_HIGHEST_MILLIVOLTS: Final = round(1000 * TERMS["cell_voltage"].high)


@cache
def numbered_keys(family: str, count: int) -> tuple[str, ...]:
    """Return the keys from `family_1` to `family_<count>`."""
    return tuple(f"{family}_{place}" for place in range(1, count + 1))


def add_numbered(values: Values, family: str, readings: Sequence[float | None]) -> None:
    """Add the readings under the keys `family_1`, `family_2` and so on."""
    values.update(zip(numbered_keys(family, len(readings)), readings))  # noqa: B905 (`strict` is slow)


def add_cells(values: Values, millivolts: Sequence[int]) -> None:
    """Add each cell's voltage, their count, their mean, and the highest and lowest with their places.

    A cell that reads zero is open or dead. Its own voltage is unknown, but it is shown as the lowest.
    """
    count = len(millivolts)
    ascending = sorted(millivolts)
    lowest, highest = ascending[0], ascending[-1]
    if lowest > 0 and highest <= _HIGHEST_MILLIVOLTS:  # the usual case, in which no cell needs a check
        add_numbered(values, "cell_voltage", [cell / 1000 for cell in millivolts])
    else:
        volts = [cell / 1000 if 0 < cell <= _HIGHEST_MILLIVOLTS else None for cell in millivolts]
        add_numbered(values, "cell_voltage", volts)
    values["cell_count"] = count
    # If all cells read zero, or one is impossibly high, no summary of them can be trusted.
    if not 0 < highest <= _HIGHEST_MILLIVOLTS:
        values.update(cell_voltage_max=None, cell_voltage_min=None, cell_voltage_mean=None)
        return
    values["cell_voltage_max"] = highest / 1000
    values["cell_voltage_max_location"] = millivolts.index(highest) + 1
    values["cell_voltage_min"] = lowest / 1000
    values["cell_voltage_min_location"] = millivolts.index(lowest) + 1
    values["cell_voltage_mean"] = round(sum(millivolts) / count) / 1000 or None


@lru_cache(maxsize=512)  # a bank's sensors stay within a few degrees of each other
def to_celsius(steps: int, steps_per_degree: int) -> float | None:
    """Return a temperature that is counted from 0 °C, or None if it shows an open or shorted sensor."""
    celsius = steps / steps_per_degree
    return celsius if _COLDEST < celsius <= _HOTTEST else None


def without_unfitted(temperatures: Sequence[float | None]) -> Sequence[float | None]:
    """Replace exactly 0 °C by None where the other sensors are far from it: such a sensor is not fitted."""
    if 0 in temperatures and rules_out_zero(temperatures):
        return [celsius or None for celsius in temperatures]
    return temperatures


def add_temperature_summary(values: Values, temperatures: Sequence[float | None]) -> None:
    """Add the pack's temperature, which is the mean of its cells' sensors, and their extremes."""
    valid = [celsius for celsius in temperatures if celsius is not None]
    if not valid:
        values.update(temperature=None, cell_temperature_max=None, cell_temperature_min=None)
        return
    values["temperature"] = round(sum(valid) / len(valid), 1)
    valid.sort()
    values["cell_temperature_max"] = valid[-1]
    values["cell_temperature_min"] = valid[0]


def add_thermistors(values: Values, temperatures: Sequence[float | None]) -> None:
    """Add the reading of each sensor on the cells, and their summary."""
    temperatures = without_unfitted(temperatures)
    add_numbered(values, "thermistor_temperature", temperatures)
    add_temperature_summary(values, temperatures)


def balancing_values(mask: int, count: int) -> Values:
    """Return whether each cell is being balanced, and whether any is. Bit 0 is the first cell."""
    keys = numbered_keys("cell_balancing", count)
    values: Values = {key: bool(mask >> bit & 1) for bit, key in enumerate(keys)}
    values["balancing"] = any(values.values())
    return values


def add_state_of_charge(values: Values) -> None:
    """Work the state of charge out from the two capacities. If either is unknown, so are all three."""
    remaining, full = number(values, "remaining_capacity"), number(values, "capacity")
    if remaining is None or full is None:
        values.update(remaining_capacity=None, capacity=None, state_of_charge=None)
    else:
        values["state_of_charge"] = min(round(100 * remaining / full, 1), 100)


def scaled(values: Values, key: str, factor: float) -> int:
    """Return a value times `factor` as a whole number, for a simulated reply. A missing value is zero."""
    return round((number(values, key) or 0) * factor)


class Cells(Series):
    """The voltage of each cell, in mV."""

    keys = CELL_KEYS

    def accepts(self, numbers: Sequence[int]) -> bool:
        return bool(numbers)

    def decode(self, numbers: Sequence[int], decoding: Decoding) -> None:
        decoding.cell_count = len(numbers)
        add_cells(decoding.values, numbers)

    def encode(self, values: Values) -> list[int]:
        keys = numbered_keys("cell_voltage", scaled(values, "cell_count", 1))
        return [scaled(values, key, 1000) for key in keys]


@dataclass(frozen=True, kw_only=True)
class Sensors(Series):
    """The temperature sensors, by default in tenths of a kelvin.

    A pack sends the sensors named in `first`, then those on its cells, and then those named in `last`. If
    `last_only_among` is given, only a pack with exactly so many sensors has the `last` ones.
    """

    first: tuple[str, ...] = ()
    """The keys of the sensors before those on the cells."""
    last: tuple[str, ...] = ()
    """The keys of the sensors after those on the cells."""
    last_only_among: int | None = None
    """If this is given, only a pack with exactly so many sensors has the `last` ones."""
    last_are_usual: bool = True
    """A typical pack has the `last` ones, and so has the simulated one."""
    zero: int = ZERO_CELSIUS
    """The raw value of 0 °C."""
    steps_per_degree: int = 10

    def __post_init__(self) -> None:
        # The dataclass is frozen, so a plain assignment would raise.
        object.__setattr__(self, "keys", SENSOR_KEYS.union(self.first, self.last))

    @property
    def _usual_last(self) -> tuple[str, ...]:
        """Those of the `last` sensors that a typical pack has."""
        return self.last if self.last_are_usual else ()

    @property
    def usual_keys(self) -> frozenset[str]:
        return SENSOR_KEYS.union(self.first, self._usual_last)

    def accepts(self, numbers: Sequence[int]) -> bool:
        """Return whether there are enough numbers for the `last` sensors, unless those are optional."""
        return self.last_only_among is not None or len(numbers) >= len(self.last)

    def temperatures(self, numbers: Sequence[int]) -> list[float | None]:
        """Return the raw values in °C."""
        return [to_celsius(raw - self.zero, self.steps_per_degree) for raw in numbers]

    def decode(self, numbers: Sequence[int], decoding: Decoding) -> None:
        """Add the named sensors from both ends of the list, and the rest as the sensors on the cells."""
        temperatures = self.temperatures(numbers)
        values = decoding.values
        for key in self.first:
            values[key] = temperatures.pop(0) if temperatures else None
        if self.last_only_among in (None, len(numbers)):
            for key in reversed(self.last):
                values[key] = temperatures.pop()
        add_thermistors(values, temperatures)

    def encode(self, values: Values) -> list[int]:
        """Return the raw values of a simulated pack's sensors, in the order in which a pack sends them."""
        on_cells = numbered_keys("thermistor_temperature", _SIMULATED_THERMISTORS)
        keys = (*self.first, *on_cells, *self._usual_last)
        return [scaled(values, key, self.steps_per_degree) + self.zero for key in keys]


@dataclass(frozen=True, kw_only=True)
class Balancing(Group):
    """A mask of the cells that are being balanced. Its lowest bit is the first cell."""

    at: int
    size: int = 2
    order: Literal["little", "big"] = "big"
    keys = BALANCING_KEYS

    def decode(self, data: bytes, decoding: Decoding) -> None:
        """Add a value for each cell. `balancing` stays on if a field before this has set it."""
        mask = int.from_bytes(data[self.at : self.at + self.size], self.order)
        values = balancing_values(mask, min(decoding.cell_count, 8 * self.size))
        if decoding.values.get("balancing"):
            values["balancing"] = True
        decoding.values.update(values)

    def encode(self, data: bytearray, values: Values) -> None:
        """Set the bit of each cell that is being balanced."""
        keys = numbered_keys("cell_balancing", 8 * self.size)
        mask = sum(1 << bit for bit, key in enumerate(keys) if values.get(key))
        data[self.at : self.at + self.size] = mask.to_bytes(self.size, self.order)
