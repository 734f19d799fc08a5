"""How long a number that has hardly moved may wait, so that jitter does not fill the database."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Final

from ..vocabulary import Kind, term

# The dead band: an amount, or a share of the value on show if that is more. By unit and decimals.
_BANDS: Final[dict[tuple[str | None, int | None], tuple[float, float]]] = {
    ("V", 3): (0.01, 0),  # a cell
    ("V", None): (0.1, 0.001),
    ("A", None): (0.5, 0.02),
    ("W", None): (25, 0.02),
    ("°C", None): (0.5, 0),
    ("%", None): (1, 0),
    ("Ah", None): (0.5, 0.01),
    ("kWh", None): (0.05, 0.01),
    ("h", None): (0.1, 0.05),
}
_BANDS_BY_KEY: Final = {
    "state_of_health": (3, 0),
    "charge_voltage_limit": (0.3, 0.001),
    "discharge_voltage_limit": (0.3, 0.001),
}
# A move of so many bands waits at most so many seconds.
_WAITS: Final = ((1, 0), (0, 300))
_WAITS_OF_A_PART: Final = ((4, 0), (1, 180), (0, 600))
_SHORTEST_PACED: Final = 10
"""An owner who picks a shorter interval wants every change."""
_LOCATION: Final = re.compile(r"(.+_(?:max|min))_(?:location|module|string)")


@cache
def extreme_at(key: str) -> str | None:
    """The highest or lowest value whose place this key gives."""
    return match[1] if (match := _LOCATION.fullmatch(key)) else None


def _bands_moved(key: str, shown: float, value: float) -> float | None:
    """None for a key that has no dead band."""
    if extreme_at(key):
        return 0  # among cells that are alike, the place is noise
    meaning = term(key)
    band = _BANDS.get((meaning.unit, meaning.decimals)) or _BANDS.get((meaning.unit, None))
    if meaning.kind is not Kind.MEASUREMENT or band is None:
        return None
    amount, share = _BANDS_BY_KEY.get(key, band)
    return round(abs(value - shown) / max(amount, share * abs(shown)), 6)


@dataclass(frozen=True, slots=True)
class Deadband:
    """The pace of a device that is published every `interval` seconds."""

    interval: float
    is_part: bool = False

    def is_due(self, key: str, shown: float, value: float, age: float) -> bool:
        """Whether a number that has been on show for `age` seconds gives way to a different one."""
        if self.interval < _SHORTEST_PACED or (moved := _bands_moved(key, shown, value)) is None:
            return True
        waits = _WAITS_OF_A_PART if self.is_part else _WAITS
        wait = next(seconds for bands, seconds in waits if moved >= bands)
        # Due if the next interval would be too late. The second allows for a timer that is not punctual.
        return age + self.interval > wait + 1
