"""What a system takes from its packs, modules or stacks."""

from collections.abc import Callable, Mapping
from typing import Any, Final

from ..vocabulary import Values, number

# An extreme, how it is picked, and the keys for its part and its place in that part.
_EXTREMES: Final[dict[str, tuple[Callable[..., Any], str, str]]] = {
    "cell_voltage_max": (max, "cell_voltage_max_module", "cell_voltage_max_location"),
    "cell_voltage_min": (min, "cell_voltage_min_module", "cell_voltage_min_location"),
    "cell_temperature_max": (max, "cell_temperature_max_module", "cell_temperature_max_location"),
    "cell_temperature_min": (min, "cell_temperature_min_module", "cell_temperature_min_location"),
}
KEYS: Final = frozenset(key for extreme, (_, *place) in _EXTREMES.items() for key in (extreme, *place))


def lacks_extremes(values: Values) -> bool:
    return any(extreme not in values for extreme in _EXTREMES)


def add_extremes(values: Values, parts: Mapping[str, Values]) -> None:
    """Where the system gives none itself. As in a bank, that needs every part."""
    for extreme, (pick, part_key, place_key) in _EXTREMES.items():
        readings = {address: number(part, extreme) for address, part in parts.items()}
        if extreme not in values and readings and None not in readings.values():
            address = pick(readings, key=readings.get)
            values |= {
                extreme: readings[address],
                part_key: int(address),
                place_key: parts[address].get(place_key),
            }
