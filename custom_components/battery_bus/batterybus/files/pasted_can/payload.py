"""Reads the length and the data bytes that belong to a supposed ID in a free-form line.

A free-form line is a line of a CAN log that is not the exact output of a known tool. Its words are its
numbers, times and pieces of text. A label is a word that names a part of a frame, such as `id`, `dlc` or
`data`. A filler is a word that may stand between an ID and its bytes, such as `rx` or `data`.
"""

import re
from itertools import takewhile
from typing import Final, NamedTuple

from ...frames import MAX_DATA
from .lengths import is_length, starts_with_length
from .words import DATA_LABELS, LENGTH_LABELS, Kind, Word, is_byte, leading_bytes, split_hex_bytes

EXTENDED_LABELS: Final = frozenset({"extended", "extend", "ext", "xtd"})
"""Words which say that an ID has 29 bits."""

# Words that may stand between an ID and its bytes.
_FILLERS: Final = DATA_LABELS.union(
    EXTENDED_LABELS,
    ("standard", "std", "frame", "hex", "rx", "tx", "receive", "received", "and", "with", "can", "s", "x"),
)
_GVRET_FRAME_TYPES: Final = ("s", "x")  # standard and extended
_ERROR_FLAG: Final = "e"  # python-can prints this between the ID and the length of an error frame
_IMPOSSIBLE_LENGTH: Final = MAX_DATA + 1  # a line with this length is refused
_LONGEST_REMARK: Final = 3  # in words, between an ID and the label "data"
_UNIX_TIME: Final = re.compile(r"\d{10}\.\d+")  # 1700000000.123456


class Payload(NamedTuple):
    """The parts of a line that follow an ID. The examples are from `356 Rx Data: 5B 14 Voltage`."""

    length: int | None
    """The length, if the line clearly states one."""
    skipped: list[Word]
    """The words that were passed over before the data: `rx`, `data`."""
    data: list[Word]
    """The words that can be bytes: `5b`, `14`. Without a `length`, the first may really be the length."""
    trailing: list[Word]
    """The words after the data: `voltage`."""


def read_payload(words: list[Word], id_index: int, *, has_id_label: bool) -> Payload:
    """Read the length and data for the ID at `id_index`. The caller judges whether they make a frame.

    `has_id_label` says that a label stands before the ID. Only then may a short remark precede the data.
    """
    length, rest = _find_stated_length(words, id_index)
    skipped = list(takewhile(_can_be_skipped, rest))
    data, trailing = _split_off_data(rest[len(skipped) :])
    if length is not None:
        return Payload(length, skipped, data, trailing)

    if has_id_label and not data:
        skipped = _remark_and_data_label(rest) or skipped
        data, trailing = _split_off_data(rest[len(skipped) :])
    data = _drop_gvret_bus_number(data, skipped)
    data = _drop_columns_before_length(data)

    # A lone small number is the length if the data follows it separately: "6 Data: 5B", "3 5B1406".
    if len(data) == 1 and is_length(data[0]):
        without_fillers = [word for word in trailing[:2] if word.text not in _FILLERS] + trailing[2:]
        later_data, later_trailing = _split_off_data(without_fillers)
        if later_data:
            return Payload(int(data[0].text), skipped, later_data, later_trailing)
    return Payload(None, skipped, data, trailing)


def _find_stated_length(words: list[Word], id_index: int) -> tuple[int | None, list[Word]]:
    """Find a length that has a label or brackets. Return it or None, and the words to look for data in.

    The length can be in four places:

        LEN: 2 ID: 356 5B 14        before the ID
        ID: 356 Rx DLC: 2 5B 14     between the ID and the data
        ID: 356 5B 14 DLC: 2        after the data
        356 [2] 5B 14               in brackets, between the ID and the data
    """
    after_id = words[id_index + 1 :]
    for index in range(1, len(words)):
        word = words[index]
        has_label = words[index - 1].text in LENGTH_LABELS and word.text.isdecimal()
        if index == id_index or not (has_label or word.kind is Kind.LENGTH):
            continue
        length = int(word.text[:3])  # three digits are enough to show that a length is too large
        if index < id_index:
            if has_label:
                return length, after_id
            continue

        since_id = words[id_index + 1 : index]
        after_length = words[index + 1 :]
        if has_label and all(_is_label_or_flag(other) for other in since_id):
            if any(other.text == _ERROR_FLAG for other in since_id):
                # python-can marks an error frame with an `E`. This length makes the caller refuse the line.
                return _IMPOSSIBLE_LENGTH, after_length
            return length, after_length
        if has_label:  # the length comes after the data, so the bytes are between the ID and the label
            before_label = [other for other in since_id[:-1] if other.text not in _FILLERS]
            if all(map(is_byte, before_label)):
                return length, before_label
        if word.kind is Kind.LENGTH and all(other.text in _FILLERS for other in since_id):
            return length, after_length
    return None, after_id


def _is_label_or_flag(word: Word) -> bool:
    """Whether a word is text such as `rx`, or a single character such as the `0` of a flag."""
    return word.kind is Kind.TEXT or len(word.text) == 1


def _can_be_skipped(word: Word) -> bool:
    """Whether a word may stand before the data: a filler such as `rx`, or a time in Unix seconds."""
    if word.text in _FILLERS:
        return True
    return word.kind is Kind.FRACTION and _UNIX_TIME.fullmatch(word.text) is not None


def _split_off_data(words: list[Word]) -> tuple[list[Word], list[Word]]:
    """Split words into the bytes that they begin with, which may be none, and the rest.

    The bytes can be separate (`5B 14 06`), or unbroken hex (`5B1406`) that only text may follow.
    """
    if data := leading_bytes(words):
        return data, words[len(data) :]
    if not words:
        return [], []
    first = words[0]
    rest = words[1:]
    if first.kind is Kind.LENGTH and not rest:  # in "data=[05]", the only byte looks like a length
        return [Word(Kind.NUMBER, first.text)], []
    is_unbroken_hex = first.kind is Kind.NUMBER and len(first.text) % 2 == 0
    if is_unbroken_hex and (not rest or rest[0].kind is Kind.TEXT):
        return split_hex_bytes(first.text), rest
    return [], words


def _remark_and_data_label(words: list[Word]) -> list[Word]:
    """Return the words up to and including a nearby label "data", or nothing if there is no such label.

    A short remark or another field may follow an ID, as in `ID: 0x356 (Voltage) Data: 5B 14`.
    """
    for index, word in enumerate(words[: _LONGEST_REMARK + 1]):
        if word.text == "data":
            return words[: index + 1]
    return []


def _drop_gvret_bus_number(numbers: list[Word], skipped: list[Word]) -> list[Word]:
    """Drop the bus number that GVRET prints between frame type and length: the 0 of `356 S 0 2 5b 14`.

    `skipped` holds the words between the ID and the numbers. In GVRET's lines that is only the frame type,
    `s` for standard or `x` for extended.
    """
    follows_frame_type = len(skipped) == 1 and skipped[0].text in _GVRET_FRAME_TYPES
    if follows_frame_type and starts_with_length(numbers[1:]):
        return numbers[1:]
    return numbers


def _drop_columns_before_length(numbers: list[Word]) -> list[Word]:
    """Drop single digits that stand before the length: `1 0 3 5B 14 06` gives `3 5B 14 06`.

    A leading zero, as in `06`, shows that the line pads its bytes to two digits. Single digits then cannot
    be bytes, and are columns such as a bus, a type or a flag.
    """
    single_digits = list(takewhile(lambda word: len(word.text) == 1 and not word.is_hex, numbers))
    if not single_digits:
        return numbers
    data = numbers[len(single_digits) :]
    is_padded = any(byte.text[0] == "0" for byte in data) and all(len(byte.text) == 2 for byte in data)
    length_and_data = [single_digits[-1], *data]
    if is_padded and starts_with_length(length_and_data):
        return length_and_data
    return numbers
