"""The type of a CAN frame, and functions that build and print CAN IDs.

An ID is one integer, as in Linux: the 11-bit or 29-bit number, with the flags EXTENDED, REMOTE and ERROR in
the top three bits.
"""

from typing import Final

# As these flags are part of the ID, a remote or error frame matches no protocol's table.
EXTENDED: Final = 0x8000_0000
REMOTE: Final = 0x4000_0000
ERROR: Final = 0x2000_0000

STANDARD_MASK: Final = 0x7FF  # the largest 11-bit ID
EXTENDED_MASK: Final = 0x1FFF_FFFF  # the largest 29-bit ID
MAX_DATA: Final = 8  # bytes in a classic CAN frame

Frame = tuple[int, bytes]
"""A frame is its ID, with the flags, and its data. It is a plain tuple, as thousands are made a second."""


def make_id(number: int, *, extended: bool, remote: bool = False) -> int:
    """Return the ID with its flags set. Raise ValueError if the number does not fit in 11 or 29 bits."""
    largest = EXTENDED_MASK if extended else STANDARD_MASK
    if not 0 <= number <= largest:
        raise ValueError(f"{number:X} is no CAN ID")
    can_id = number
    if extended:
        can_id |= EXTENDED
    if remote:
        can_id |= REMOTE
    return can_id


def format_id(can_id: int) -> str:
    """Format an ID as candump does: three hex digits, or eight for a 29-bit ID or an error frame."""
    if can_id & (EXTENDED | ERROR):
        return f"{can_id & (EXTENDED_MASK | ERROR):08X}"
    return f"{can_id & STANDARD_MASK:03X}"


def format_frame(frame: Frame) -> str:
    """Format a frame as candump does, such as `356#8813`. A remote frame has an R in place of data."""
    can_id, data = frame
    if can_id & REMOTE:
        return f"{format_id(can_id)}#R"
    return f"{format_id(can_id)}#{data.hex().upper()}"
