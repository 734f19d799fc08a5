"""Checks that tell data which a BMS has left unfilled from real readings that look the same."""

from typing import Final

from ..tables.traits import Trait

EMPTY: Final = Trait("the voltage is that of an empty battery")
"""A protocol gives this trait when `looks_empty` holds. A state of charge of 0 % is then believed."""

_UNFILLED_FRAMES: Final = frozenset(byte * length for byte in (b"\0", b"\xff") for length in range(9))


def is_given(data: bytes) -> bool:
    """Return whether the data has a byte other than 0xFF.

    A frame of nothing but 0xFF means "not available". It does not mean that every flag is raised.
    """
    return bool(data.strip(b"\xff"))


def is_filled(data: bytes) -> bool:
    """Return whether a CAN frame's data is neither all 0x00 nor all 0xFF.

    In such an unfilled frame, a signed field would pass for a reading of 0 or -0.1.
    """
    return data not in _UNFILLED_FRAMES


def looks_empty(volts: float, charge_limit: float) -> bool:
    """Return whether the voltage is as far below the charge voltage limit as an empty battery's would be.

    A BMS that is starting sends 0 % for both charge and health. So does an empty battery that does not
    report its health. The voltage tells them apart.
    """
    if charge_limit <= 0:
        return False
    # A limit in this range is close to the resting voltage, so an empty battery is not as far below it.
    is_low_limit = 52 <= charge_limit <= 54.5
    highest_ratio = 0.9 if is_low_limit else 0.88
    # A voltage below 70 % of the limit is too low even for an empty battery, and proves nothing.
    return 0.7 <= volts / charge_limit <= highest_ratio
