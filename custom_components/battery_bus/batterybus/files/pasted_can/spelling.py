"""Works out how a free-form log spells its frames, from the evidence of all its lines.

A line such as `355 3 10 64 20` leaves three questions open: whether the ID is hex or decimal, whether the
bytes are, and whether the 3 is a length or a byte. Other lines of the same file usually answer them.
The three answers are the file's spelling.

A free-form log is one that is not the exact output of a known tool. `raw` is the frame of one line, with its
numbers still as text. A number is "marked" (`is_hex`) if it is certainly hex, as `0x5B` is.
"""

from functools import cache
from typing import Final, NamedTuple

from ...frames import EXTENDED, EXTENDED_MASK, STANDARD_MASK, Frame, make_id
from ...protocols import can_protocols
from ...settings import Settings
from .lengths import checked_frame, starts_with_length
from .raw_frame import RawFrame
from .words import Word

_HEX_SPELLING_WEIGHT: Final = 20  # a hex letter in an ID is proof, while a known ID may be chance
_CLEAR_MAJORITY: Final = 4  # a factor, so that one damaged line cannot decide for a whole file
_OFFSET_BASES: Final = ((8, "7"), (10, "9"), (16, "f"))  # of hex dumps, each with its highest digit


class Spelling(NamedTuple):
    """The way in which one file writes its frames. A number that is marked as hex is hex in any file."""

    id_base: int
    """10 or 16."""
    byte_base: int
    """10 or 16."""
    has_length_column: bool
    """In a line that states no length, the first number after the ID is the length."""

    def convert(self, raw: RawFrame) -> Frame:
        """Convert the digits of a frame to numbers. Raise ValueError if they do not fit this spelling."""
        length = raw.length
        words = raw.data
        if length is None and self.has_length_column:
            length = int(words[0].text)
            words = words[1:]
        data = bytes(int(word.text, 16 if word.is_hex else self.byte_base) for word in words[:length])
        can_id = _parse_id(raw, 16 if raw.id.is_hex else self.id_base)
        return checked_frame(can_id, data, length)


class Evidence:
    """Collects what the lines of a file show about its spelling.

    Only counts of lines are kept, so that a file of any size takes the same memory.
    """

    def __init__(self) -> None:
        self.lines = 0
        """How many lines have been added."""
        # Of the lines that state no length, those whose first number can be one, and the others.
        self._with_length_column = 0
        self._without_length_column = 0
        # The lines that show the base of their bytes.
        self._with_hex_bytes = 0
        self._with_decimal_bytes = 0
        self._byte_base_matters = False
        """Some byte has more than one digit, so its value depends on the base."""
        # Weighted counts of the lines that show the base of their ID.
        self._hex_id_score = 0
        self._decimal_id_score = 0
        # The lines that look like part of a dump of memory.
        self._with_byte_as_id = 0
        self._with_offset_as_id = 0
        self._previous: RawFrame | None = None
        """The frame of the previous line, to see whether the IDs count up like the offsets of a dump."""

    def add(self, raw: RawFrame) -> None:
        """Count the evidence in one line."""
        self.lines += 1
        unmarked_bytes = [word for word in raw.data[: raw.length] if not word.is_hex]
        if raw.length is None:
            if starts_with_length(raw.data):
                self._with_length_column += 1
                unmarked_bytes = unmarked_bytes[1:]
            else:
                self._without_length_column += 1
        self._count_byte_base(unmarked_bytes)
        if not raw.id.is_hex:
            self._count_id_base(raw)
        self._count_signs_of_dump(raw)

    def _count_byte_base(self, unmarked_bytes: list[Word]) -> None:
        """Count a line as hex for a byte like `5B` or `06`, or else as decimal for one like `206`."""
        if any(_is_spelled_in_hex(word, padded_width=2) for word in unmarked_bytes):
            self._with_hex_bytes += 1
        elif any(len(word.text) == 3 for word in unmarked_bytes):
            self._with_decimal_bytes += 1
        if not self._byte_base_matters:
            self._byte_base_matters = any(len(word.text) > 1 for word in unmarked_bytes)

    def _count_id_base(self, raw: RawFrame) -> None:
        """Add to the score for hex IDs or for decimal IDs.

        A hex letter or a leading zero weighs heavily for hex. Otherwise one point goes to the base in which
        the digits give an ID that some protocol knows.
        """
        if _is_spelled_in_hex(raw.id, padded_width=len(raw.id.text)):
            self._hex_id_score += _HEX_SPELLING_WEIGHT
        elif _is_known_id(raw, base=16):
            self._hex_id_score += 1
        elif _is_known_id(raw, base=10):
            self._decimal_id_score += 1

    def _count_signs_of_dump(self, raw: RawFrame) -> None:
        """Count a line whose supposed ID could be a decimal byte, or the offset in a hex dump."""
        is_id_a_byte = not raw.id.is_hex and raw.id.text.isdecimal() and int(raw.id.text) <= 0xFF
        if is_id_a_byte and may_be_decoded_values(raw):
            self._with_byte_as_id += 1
        if self._previous and _is_next_offset(self._previous, raw):
            self._with_offset_as_id += 1
        self._previous = raw

    @property
    def is_dump(self) -> bool:
        """Whether at least half of the lines look like a dump of memory, and not like frames.

        A line of a hex dump begins with an offset, and a line of a decimal dump with just another byte.
        """
        dump_lines = max(self._with_offset_as_id, self._with_byte_as_id)
        return self.lines > 0 and 2 * dump_lines >= self.lines

    def spelling(self) -> Spelling:
        """Return the spelling that the lines show, or raise ValueError with the question that stays open."""
        # A tie goes to hex. If neither base gives the ID of a battery, no value depends on the choice.
        id_base = 10 if self._decimal_id_score > self._hex_id_score else 16

        are_bytes_decimal = _is_clear_majority(self._with_decimal_bytes, self._with_hex_bytes)
        are_bytes_hex = _is_clear_majority(self._with_hex_bytes, self._with_decimal_bytes)
        if self._byte_base_matters and not (are_bytes_decimal or are_bytes_hex):
            raise ValueError("its bytes can be hex or decimal")
        byte_base = 10 if are_bytes_decimal else 16

        has_length_column = _is_clear_majority(self._with_length_column, self._without_length_column)
        # A byte can look like a length by chance, so a minority of such lines means no. A narrow majority
        # could mean either.
        if not has_length_column and self._with_length_column > self._without_length_column:
            raise ValueError("the number after the ID can be a length or a byte")
        return Spelling(id_base, byte_base, has_length_column)


def may_be_decoded_values(raw: RawFrame) -> bool:
    """Whether a line has no length and no sign of hex in its data, like `0x356: 52 250 5`.

    Such a line may be a frame, but programs print the values that they have decoded in the same way.
    """
    if raw.length is not None or starts_with_length(raw.data):
        return False
    return not any(word.is_hex or _is_spelled_in_hex(word, padded_width=2) for word in raw.data)


def _is_clear_majority(votes_for: int, votes_against: int) -> bool:
    """Whether one side has more than four times the votes of the other."""
    return votes_for > votes_against * _CLEAR_MAJORITY


def _is_spelled_in_hex(word: Word, *, padded_width: int) -> bool:
    """Whether a number has a hex letter, or is padded with zeros to `padded_width` digits.

    Padding counts because nobody writes a decimal byte as `06`.
    """
    if not word.text.isdecimal():
        return True
    return padded_width > 1 and len(word.text) == padded_width and word.text.startswith("0")


def _parse_id(raw: RawFrame, base: int) -> int:
    """Return a frame's ID with its flags, read in the given base. Raise ValueError if it is no CAN ID."""
    number = int(raw.id.text, base)
    # Arduino's mcp_can library leaves the flag for an extended frame in the ID that it prints.
    flags = number & ~EXTENDED_MASK
    if flags not in (0, EXTENDED):
        raise ValueError("no CAN ID")
    # Tables pad standard IDs to eight digits as well, so the number of digits says nothing.
    return make_id(number & EXTENDED_MASK, extended=raw.is_extended or number > STANDARD_MASK)


@cache
def _known_ids() -> frozenset[int]:
    """Return the IDs of all frames that any protocol decodes."""
    protocols = can_protocols(Settings()).values()
    return frozenset(can_id for protocol in protocols for can_id in protocol.by_id)


def _is_known_id(raw: RawFrame, base: int) -> bool:
    """Whether a frame's ID, read in the given base, belongs to any protocol."""
    try:
        return _parse_id(raw, base) in _known_ids()
    except ValueError:
        return False


def _is_next_offset(previous: RawFrame, raw: RawFrame) -> bool:
    """Whether a line's ID is the previous ID plus that line's number of bytes, as in a hex dump.

    Dumps write their offsets in octal, decimal or hex. Lines of one or two bytes do not count.
    """
    byte_count = len(previous.data)
    if raw.length is not None or byte_count <= 2:
        return False
    # Only the bases that have all the digits of both IDs are tried.
    highest_digit = max(previous.id.text + raw.id.text)
    return any(
        int(raw.id.text, base) - int(previous.id.text, base) == byte_count
        for base, highest_digit_of_base in _OFFSET_BASES
        if highest_digit <= highest_digit_of_base
    )
