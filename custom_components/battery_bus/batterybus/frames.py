"""CAN frames."""

from typing import Final

# An ID carries its flags as Linux's can_id does, so a remote or error frame matches no table.
EXTENDED: Final = 0x8000_0000
REMOTE: Final = 0x4000_0000
ERROR: Final = 0x2000_0000
STANDARD_MASK: Final = 0x7FF
EXTENDED_MASK: Final = 0x1FFF_FFFF
MAX_DATA: Final = 8

Frame = tuple[int, bytes]
"""An ID with its flags, and the data. A plain tuple, as thousands are made each second."""


def make_id(number: int, *, extended: bool, remote: bool = False) -> int:
    """Add the flags to an ID; raise ValueError if it does not fit its width."""
    if not 0 <= number <= (EXTENDED_MASK if extended else STANDARD_MASK):
        raise ValueError(f"{number:X} is no CAN ID")
    return number | EXTENDED * extended | REMOTE * remote


def format_id(can_id: int) -> str:
    """Spell an ID as candump does: three hex digits, or eight for a 29-bit ID."""
    if can_id & (EXTENDED | ERROR):
        return f"{can_id & (EXTENDED_MASK | ERROR):08X}"
    return f"{can_id & STANDARD_MASK:03X}"


def format_frame(frame: Frame) -> str:
    can_id, data = frame
    return f"{format_id(can_id)}#{'R' if can_id & REMOTE else data.hex().upper()}"
