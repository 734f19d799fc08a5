"""Fills in the highest and lowest cell values of a system from those of its packs, modules or stacks.

A *system* is a battery that reports the totals of those *parts* itself. An *extreme* is the highest or lowest
cell voltage or cell temperature.
"""

from collections.abc import Callable, Mapping
from typing import Any, Final

from ..vocabulary import Values, number

# Each extreme, with the function that picks it from the values of the parts.
_EXTREMES: Final[dict[str, Callable[..., Any]]] = {
    "cell_voltage_max": max,
    "cell_voltage_min": min,
    "cell_temperature_max": max,
    "cell_temperature_min": min,
}
KEYS: Final = frozenset(extreme + suffix for extreme in _EXTREMES for suffix in ("", "_module", "_location"))
"""Every key that a system can get from its parts: each extreme, its part, and its place in that part."""


def lacks_extremes(values: Values) -> bool:
    """Return whether a system leaves out any extreme that its parts might supply."""
    return any(extreme not in values for extreme in _EXTREMES)


def add_extremes(values: Values, parts: Mapping[str, Values]) -> None:
    """Add to a system's `values` each extreme that it does not report itself, and where it is.

    `parts` has the values of each part, by address. An extreme is added only if every part reports it.
    """
    for extreme, pick in _EXTREMES.items():
        readings = {address: number(part, extreme) for address, part in parts.items()}
        if extreme in values or not readings or None in readings.values():
            continue
        address = pick(readings, key=readings.get)
        values[extreme] = readings[address]
        values[f"{extreme}_module"] = int(address)
        values[f"{extreme}_location"] = parts[address].get(f"{extreme}_location")
