"""Searches the words of a free-form line for an ID that is followed by data.

A free-form line is a line of a CAN log that is not the exact output of a known tool. Its words are its
numbers, times and pieces of text. A label is a word that names a part of a frame, such as `id` or `data`, and
`has_id_label` says that one stands before the supposed ID. A payload is what follows that ID: the length if
one is stated, any skipped words such as `rx`, the data, and the trailing words.

Times, counters, tables and hex dumps are made of numbers too, so most rules here say what is not a frame.
"""

import re
from itertools import groupby
from typing import Final

from ...frames import MAX_DATA
from .lengths import starts_with_length
from .payload import EXTENDED_LABELS, Payload, read_payload
from .raw_frame import RawFrame
from .words import DATA_LABELS, ID_LABELS, Kind, Word, first_time, is_byte

# These words mark a frame without data, or a command that was typed.
_NOT_A_DATA_FRAME: Final = frozenset({"remote", "rtr", "error", "cansend"})
_FEWEST_ID_DIGITS: Final = 3  # for an ID without a label
_MOST_ID_DIGITS: Final = 9  # 29 bits in decimal
_GROUP_DIGITS: Final = 4  # a hex dump may print 16 bits as one group
# A line is part of a hex dump if it has this many groups, or this many bytes, in a row.
_DUMP_GROUPS: Final = 4
_DUMP_BYTES: Final = 16
# A decimal ID to which a spreadsheet has added thousands separators: 16.912
_GROUPED_ID: Final = re.compile(r"\d+(?:\D\d{3})+")


def search_for_frame(words: list[Word]) -> RawFrame | None:
    """Return the frame in a line, if there is one. An ID with a label is preferred to a bare number."""
    if _says_it_is_no_data_frame(words):
        return None
    for index in range(1, len(words)):
        if words[index - 1].text in ID_LABELS:
            frame = _frame_with_id_at(words, index, has_id_label=True)
            if frame:
                return frame
    if _is_hex_dump(words):
        return None
    return _frame_with_bare_id(words)


def _says_it_is_no_data_frame(words: list[Word]) -> bool:
    """Whether a word such as "remote" or "error" is in the line, other than after the label "data"."""
    for word in words:
        if word.text == "data":
            return False
        if word.text in _NOT_A_DATA_FRAME:
            return True
    return False


def _is_hex_dump(words: list[Word]) -> bool:
    """Whether a line has four long numbers in a row, as in `6b0e 3075 3205 6463`, or sixteen bytes."""
    if any(are_groups and len(list(run)) >= _DUMP_GROUPS for are_groups, run in groupby(words, _is_group)):
        return True
    return any(are_bytes and len(list(run)) >= _DUMP_BYTES for are_bytes, run in groupby(words, is_byte))


def _frame_with_bare_id(words: list[Word]) -> RawFrame | None:
    """Try each word that can be an ID without a label, and return the best frame that results.

    A counter or a time can look like an ID too, as in `7556 356 2 5B 14`. So the first candidate with a
    length wins. If none has a length, the first one wins that is not itself part of a row of bytes.
    """
    fallback = None
    for index, word in enumerate(words):
        # A shorter word is more likely a byte, and one without a digit, such as `bad`, is more likely text.
        if len(word.text) < _FEWEST_ID_DIGITS or word.text.isalpha():
            continue
        frame = _frame_with_id_at(words, index, has_id_label=False)
        if not frame:
            continue
        if frame.length is not None or starts_with_length(frame.data):
            return frame
        is_among_bytes = index > 0 and is_byte(words[index - 1]) and is_byte(word)
        if fallback is None and not is_among_bytes:
            fallback = frame
    return fallback


def _frame_with_id_at(words: list[Word], id_index: int, *, has_id_label: bool) -> RawFrame | None:
    """Read a line on the assumption that the word at `id_index` is the ID.

    Return None if that word cannot be an ID, or if what follows it does not look like a frame's data.
    """
    payload = read_payload(words, id_index, has_id_label=has_id_label)
    can_id = _as_id(words[id_index], payload)
    if can_id is None:
        return None
    if payload.length is None:
        is_frame = _is_frame_without_length(words, id_index, payload, has_id_label=has_id_label)
    else:
        is_frame = _is_frame_with_length(payload.length, payload.data, has_id_label=has_id_label)
    if not is_frame:
        return None
    before_id = words[:id_index]
    # A word such as "extended" counts only close to the ID, as in `Extended ID: 4210`.
    near_id = before_id[-2:] + payload.skipped
    return RawFrame(
        time=first_time(before_id + payload.skipped),
        id=can_id,
        data=payload.data,
        length=payload.length,
        is_extended=any(word.text in EXTENDED_LABELS for word in near_id),
    )


def _as_id(word: Word, payload: Payload) -> Word | None:
    """Return the word as the digits of an ID, or None if it cannot be one.

    A word like `16.912` is normally a time. If a length follows, it is an ID with a thousands separator.
    """
    if word.kind is Kind.FRACTION and _GROUPED_ID.fullmatch(word.text):
        if payload.length is None and not starts_with_length(payload.data):
            return None
        word = Word(Kind.NUMBER, re.sub(r"\D", "", word.text))
    if word.kind is Kind.NUMBER and len(word.text) <= _MOST_ID_DIGITS:
        return word
    return None


def _is_frame_with_length(length: int, data: list[Word], *, has_id_label: bool) -> bool:
    """Whether a stated length and its data are possible for a frame.

    The data may have one number too many, such as a count at the end of the line. After an ID with a
    label, the data may be missing, because it can follow on the next line.
    """
    if length > MAX_DATA or len(data) > MAX_DATA + 1:
        return False
    return bool(data) or has_id_label


def _is_frame_without_length(
    words: list[Word], id_index: int, payload: Payload, *, has_id_label: bool
) -> bool:
    """Whether an ID and some numbers are a frame, although the line states no length."""
    has_data_label = any(word.text in DATA_LABELS for word in payload.skipped)
    if has_id_label and has_data_label and len(payload.data) == MAX_DATA:
        return True  # the frame is complete, so whatever follows it is a remark
    is_id_certain = has_id_label or words[id_index].is_hex
    if not _looks_like_data(payload.data, payload.trailing, is_id_certain=is_id_certain):
        return False
    return is_id_certain or not _is_table_column(words, id_index)


def _looks_like_data(numbers: list[Word], trailing: list[Word], *, is_id_certain: bool) -> bool:
    """Whether numbers look like a frame's bytes, and not like a few numbers in a sentence or a table.

    `trailing` is the rest of the line, which decides how much evidence is needed. `is_id_certain` says
    that the ID before the numbers has a label or is marked as hex, in which case a single byte can do.
    """
    has_length = starts_with_length(numbers)
    most_numbers = MAX_DATA + 1 if has_length else MAX_DATA
    if len(numbers) > most_numbers:
        return False
    if not trailing:
        fewest_numbers = 1 if is_id_certain else 2
        return len(numbers) >= fewest_numbers
    if trailing[0].kind in (Kind.NUMBER, Kind.FRACTION):
        return has_length  # among larger numbers, only a length shows where the data ends
    # Text follows. A sentence mostly has single digits, so the numbers after the first must be wider:
    # all of them in a short row, and at least one in a row of four or more.
    are_wide = [len(number.text) > 1 for number in numbers[1:]]
    return any(are_wide) and (len(numbers) >= 4 or all(are_wide))


def _is_table_column(words: list[Word], id_index: int) -> bool:
    """Whether a supposed ID and its data are two four-digit numbers of a table, as in `Cells: 3301 3302`.

    If the second has hex letters, the two count as columns only if a number of four or more digits
    stands before them.
    """
    supposed_id = words[id_index].text
    supposed_data = words[id_index + 1].text
    if len(supposed_id) != _GROUP_DIGITS or len(supposed_data) != _GROUP_DIGITS:
        return False
    follows_group = id_index > 0 and _is_group(words[id_index - 1])
    return supposed_data.isdecimal() or follows_group


def _is_group(word: Word) -> bool:
    """Whether a word is a number of four or more digits."""
    return word.kind is Kind.NUMBER and len(word.text) >= _GROUP_DIGITS
