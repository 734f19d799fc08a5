"""What the digits of a free-form log mean, by the evidence of all its lines."""

from collections import Counter
from functools import cache
from typing import Final, NamedTuple

from ...frames import MAX_DATA, STANDARD_MASK, Frame, make_id
from ...protocols import can_protocols
from ...settings import Settings
from .free_form import Written, starts_with_length
from .words import Word

_ID_BITS: Final = 29
_SPELLING_WEIGHT: Final = 20  # a letter is proof, where a known ID may be chance
_CLEAR_MAJORITY: Final = 4  # a damaged line must not overturn a file


class Spelling(NamedTuple):
    """How one file writes its frames."""

    id_base: int
    byte_base: int
    length_column: bool

    def frame(self, written: Written) -> Frame:
        """Raises ValueError for a line that is spelled otherwise."""
        cells, length = written.cells, written.length
        if length is None and self.length_column:
            length, cells = int(cells[0].text), cells[1:]
        cells = cells[:length]
        if len(cells) > MAX_DATA or length not in (None, len(cells)):
            raise ValueError("the data does not have the stated length")
        data = bytes(int(cell.text, 16 if cell.marked else self.byte_base) for cell in cells)
        return _can_id(written, 16 if written.id.marked else self.id_base), data


class Evidence:
    """Counts, so that a file of any size takes the same memory."""

    def __init__(self) -> None:
        self.lines = 0
        self._seen: Counter[str] = Counter()
        self._before: Written | None = None

    def add(self, written: Written) -> None:
        self.lines += 1
        seen = self._seen
        bare = [cell for cell in written.cells[: written.length] if not cell.marked]
        if written.length is None:
            has_length = starts_with_length(written.cells)
            seen["length" if has_length else "no length"] += 1
            bare = bare[has_length:]
        if any(_looks_hex(cell, 2) for cell in bare):
            seen["hex bytes"] += 1
        elif any(len(cell.text) == 3 for cell in bare):
            seen["decimal bytes"] += 1
        seen["base matters"] += any(len(cell.text) > 1 for cell in bare)
        if not written.id.marked:
            if _looks_hex(written.id, len(written.id.text)):
                seen["hex IDs"] += _SPELLING_WEIGHT
            elif _is_known(written, 16):
                seen["hex IDs"] += 1
            elif _is_known(written, 10):
                seen["decimal IDs"] += 1
        seen["ID like a byte"] += is_vague(written) and not written.id.marked and _is_small(written.id)
        seen["offsets"] += bool(self._before and _is_next_offset(self._before, written))
        self._before = written

    @property
    def is_dump(self) -> bool:
        """A hex dump begins each line with the count of the bytes before it, a decimal one with a byte."""
        return max(self._seen["offsets"], self._seen["ID like a byte"]) * 2 >= self.lines > 0

    def spelling(self) -> Spelling:
        """Raises ValueError with the question that the file leaves open."""
        seen = self._seen
        # Where neither base gives the ID of a battery, no value depends on the choice.
        id_base = 10 if seen["decimal IDs"] > seen["hex IDs"] else 16
        decimal = self._prevails("decimal bytes", "hex bytes")
        if decimal is None and seen["base matters"]:
            raise ValueError("its bytes can be hex or decimal")
        length_column = self._prevails("length", "no length")
        if length_column is None and seen["length"] > seen["no length"]:
            raise ValueError("the number after the ID can be a length or a byte")
        return Spelling(id_base, 10 if decimal else 16, bool(length_column))

    def _prevails(self, one: str, other: str) -> bool | None:
        if self._seen[one] > self._seen[other] * _CLEAR_MAJORITY:
            return True
        return False if self._seen[other] > self._seen[one] * _CLEAR_MAJORITY else None


def is_vague(written: Written) -> bool:
    """An ID and some plain numbers, as decoded values are printed too."""
    return (
        written.length is None
        and not starts_with_length(written.cells)
        and not any(cell.marked or _looks_hex(cell, 2) for cell in written.cells)
    )


def _is_small(word: Word) -> bool:
    return word.text.isdecimal() and int(word.text) <= 0xFF


def _looks_hex(word: Word, width: int) -> bool:
    """Nobody pads a decimal byte to two digits."""
    return not word.text.isdecimal() or (len(word.text) == width > 1 and word.text.startswith("0"))


def _can_id(written: Written, base: int) -> int:
    number = int(written.id.text, base)
    if number >> _ID_BITS not in (0, 0b100):  # mcp_can leaves the flag of an extended frame in its ID
        raise ValueError("no CAN ID")
    # Tables pad standard IDs to eight digits as well, so the width says nothing.
    return make_id(number % 2**_ID_BITS, extended=written.extended or number > STANDARD_MASK)


@cache
def _known_ids() -> frozenset[int]:
    return frozenset(can_id for protocol in can_protocols(Settings()).values() for can_id in protocol.by_id)


def _is_known(written: Written, base: int) -> bool:
    try:
        return _can_id(written, base) in _known_ids()
    except ValueError:
        return False


def _is_next_offset(before: Written, written: Written) -> bool:
    if written.length is not None:
        return False
    digits = before.id.text + written.id.text
    return any(
        int(written.id.text, base) - int(before.id.text, base) == len(before.cells) > 2
        for base, highest in ((8, "7"), (10, "9"), (16, "f"))
        if max(digits) <= highest
    )
