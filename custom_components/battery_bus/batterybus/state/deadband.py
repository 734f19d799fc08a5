"""Decides how long a number that has hardly moved may wait, so that jitter does not fill the database.

A *dead band* is the amount by which a number may move and still count as jitter, such as 0.5 °C. The *shown*
value is the one that was last published. An *extreme* is a highest or lowest value, such as
`cell_voltage_max`, and its *location* is the cell, module or string that has it.
"""

import re
from dataclasses import dataclass
from functools import cache
from typing import Final, NamedTuple

from ..vocabulary import Kind, term


class _Band(NamedTuple):
    """The width of a dead band: an amount, or a share of the value on show if that is more."""

    amount: float
    share: float = 0


class _Wait(NamedTuple):
    """A number that has moved by at least `bands` dead bands waits at most `seconds`."""

    bands: float
    seconds: float


# By unit and number of decimals. None stands for any number of decimals.
_BANDS_BY_UNIT: Final[dict[tuple[str | None, int | None], _Band]] = {
    ("V", 3): _Band(amount=0.01),  # a cell
    ("V", None): _Band(amount=0.1, share=0.001),
    ("A", None): _Band(amount=0.5, share=0.02),
    ("W", None): _Band(amount=25, share=0.02),
    ("°C", None): _Band(amount=0.5),
    ("%", None): _Band(amount=1),
    ("Ah", None): _Band(amount=0.5, share=0.01),
    ("kWh", None): _Band(amount=0.05, share=0.01),
    ("h", None): _Band(amount=0.1, share=0.05),
}
_BANDS_BY_KEY: Final = {
    "state_of_health": _Band(amount=3),
    "charge_voltage_limit": _Band(amount=0.3, share=0.001),
    "discharge_voltage_limit": _Band(amount=0.3, share=0.001),
}
_WAITS: Final = (_Wait(bands=1, seconds=0), _Wait(bands=0, seconds=300))
_WAITS_OF_A_PART: Final = (
    _Wait(bands=4, seconds=0),
    _Wait(bands=1, seconds=180),
    _Wait(bands=0, seconds=600),
)
_SHORTEST_INTERVAL_WITH_BANDS: Final = 10
"""In seconds. An owner who picks a shorter interval wants every change."""
_TIMER_SLACK: Final = 1
"""Seconds that allow for a timer that is not punctual."""
_LOCATION_KEY: Final = re.compile(r"(.+_(?:max|min))_(?:location|module|string)")


@cache
def extreme_located_by(key: str) -> str | None:
    """Return the key of the highest or lowest value whose location `key` gives, or None for other keys."""
    if match := _LOCATION_KEY.fullmatch(key):
        return match[1]
    return None


def _bands_moved(key: str, shown: float, value: float) -> float | None:
    """Return by how many dead bands `value` differs from `shown`, or None if the key has no band."""
    if extreme_located_by(key):
        return 0  # among cells that are alike, the location is noise
    meaning = term(key)
    # The number of decimals tells a cell's voltage, which has a narrower band, from other voltages.
    band = _BANDS_BY_UNIT.get((meaning.unit, meaning.decimals)) or _BANDS_BY_UNIT.get((meaning.unit, None))
    if meaning.kind is not Kind.MEASUREMENT or band is None:
        return None
    band = _BANDS_BY_KEY.get(key, band)
    width = max(band.amount, band.share * abs(shown))
    return round(abs(value - shown) / width, 6)


@dataclass(frozen=True, slots=True)
class Deadband:
    """The dead bands of a device that is published every `interval` seconds.

    The less a number has moved, the longer it may wait. With `is_part`, which is for a pack or module of a
    larger battery, numbers wait longer.
    """

    interval: float
    is_part: bool = False

    def is_due(self, key: str, shown: float, value: float, age: float) -> bool:
        """Return whether `value` should now replace `shown`, which has been on show for `age` seconds."""
        if self.interval < _SHORTEST_INTERVAL_WITH_BANDS:
            return True
        moved = _bands_moved(key, shown, value)
        if moved is None:
            return True
        waits = _WAITS_OF_A_PART if self.is_part else _WAITS
        longest_wait = next(wait.seconds for wait in waits if moved >= wait.bands)
        # The number is due now if waiting for one more interval would exceed its longest wait.
        age_at_next_interval = age + self.interval
        return age_at_next_interval > longest_wait + _TIMER_SLACK
