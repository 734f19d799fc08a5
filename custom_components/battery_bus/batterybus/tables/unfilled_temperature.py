"""Tells a temperature of exactly 0 °C from a field that the battery has not filled in."""

from collections.abc import Iterable
from typing import Final

_FAR_FROM_ZERO: Final = 10  # °C


def rules_out_zero(temperatures: Iterable[float | None]) -> bool:
    """Return whether the cells' other temperatures are all so far from 0 °C that a zero cannot be real.

    Zeros and None among the `temperatures` are ignored. If nothing else is left, the answer is False.
    """
    distances = [abs(celsius) for celsius in temperatures if celsius]
    return bool(distances) and min(distances) > _FAR_FROM_ZERO
