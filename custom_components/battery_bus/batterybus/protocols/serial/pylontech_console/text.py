"""Parses the tables and lists that Pylontech's console prints.

The console has no checksum, and a serial line can lose bytes. A row therefore counts only if it looks
undamaged: it has all its fields, in the same columns as the other rows, and no broken word.

A state is a field with a word such as "Normal" or "High". A row's alignment is judged by two places: where
its first state begins, and where its date does. Pasted text is squeezed if its runs of spaces have become
single ones, and then its alignment cannot be checked.
"""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Final, NamedTuple

from ....vocabulary import Value, term

Row = dict[str, str]
"""The text of each field by the name of its column, or of each line of a list by its name."""

ABSENT: Final = "Absent"
"""Marks the row of a place in the stack that has no module."""
NOT_GIVEN: Final = "-"
_NORMAL: Final = "Normal"

# The space in names such as "Base State", "Volt. State" and "Err Code".
_SPACE_IN_A_NAME: Final = re.compile(r"(?<=Base|olt\.|urr\.|emp\.) (?=State)|(?<=Err) (?=Code)")
_DATE_AND_TIME: Final = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d")
_PERCENTAGE_AND_AMOUNT: Final = r"\d+% +-?\d+(?: +m?[AW]H\b| (?= )|$)"  # such as "50%  25000 mAH"
_FIELD: Final = re.compile(rf"{_DATE_AND_TIME.pattern}|{_PERCENTAGE_AND_AMOUNT}|\S+")
_NAME_AND_VALUE: Final = re.compile(r"\s*([A-Za-z][\w. ]*?)\s*(?::\s*|\s(?=\d+\s*$))(.*?)\s*")
_INTEGER: Final = re.compile(r"-?\d{1,10}")
# A capitalised word that holds no piece of "Normal", nor of the line that ends a reply.
_STATE_WORD: Final = re.compile(r"(?!.*(?:Norm|(?<!Abno)rmal|Command|success))[A-Z][A-Za-z][\w./]*")

# What marks the first column of states, and the column of the date, in the header and in a row.
_HEADER_MARKS: Final = (re.compile(r"Base|V\.State"), re.compile("Time"))
_ROW_MARKS: Final = (re.compile(r"(?<!\S)[A-Za-z]{2}"), re.compile(r"\d{4}-\d\d-"))

_NARROW_CURRENT_HEADER: Final = "Curr   Tempr"
_SIGN_OF_A_WIDE_CURRENT: Final = re.compile(r"(?<= )-(?=1\d{5} \S)")
_MOSFET_COLUMN_WIDTH: Final = 9


class _Columns(NamedTuple):
    """Where a line has its first state and its date. Zero stands for none."""

    state: int
    date: int


def parse_table(lines: list[str], *required: str) -> list[Row | None] | None:
    """Return the rows under the header that has the required names, or None if there is no such header.

    A damaged row is None.
    """
    for place, header in enumerate(lines):
        if required[0] not in header:
            continue
        names = _SPACE_IN_A_NAME.sub("_", header).split()
        if not set(required) <= set(names):
            continue
        if len(set(names)) < len(names):  # one name has lost bytes, and now reads like another
            return []
        rows = [line for line in lines[place + 1 :] if line.lstrip()[0].isdigit()]
        return list(_parse_rows(header, names, rows))
    return None


def _parse_rows(header: str, names: list[str], lines: list[str]) -> Iterator[Row | None]:
    """Yield the row of each line, or None for a line that is damaged."""
    names = [name for name in names if name != "SOC"]  # it forms one field with the amount after it
    usual_columns = _usual_columns(header, lines)
    usual_word_counts = {len(line.split()) for line in lines if len(_FIELD.findall(line)) == len(names)}
    for line in lines:
        fields = [field.strip() for field in _FIELD.findall(line)]
        if ABSENT in fields:
            # The row of a place without a module has only its number, dashes and "Absent".
            is_intact = set(fields[1:]) == {NOT_GIVEN, ABSENT}
            yield {names[0]: fields[0], ABSENT: ""} if is_intact else None
            continue
        row = dict(zip(names, fields, strict=False))
        # A Pytes has been seen to print a cell's last fields out of order. Such a row splits into other
        # fields, but has as many words as an intact one.
        is_reordered_cell = names[0] == "Battery" and len(line.split()) in usual_word_counts
        is_intact = len(fields) == len(names) or is_reordered_cell
        if is_intact and usual_columns:
            is_aligned = _is_aligned(_row_columns(header, line), usual_columns, len(lines))
            is_intact = is_aligned and _has_intact_mosfet_temperature(line, row)
        has_broken_field = any(_is_broken(name, field) for name, field in row.items())
        yield row if is_intact and not has_broken_field else None


def _usual_columns(header: str, lines: list[str]) -> _Columns | None:
    """Return the columns that most lines have, or None for a paste whose spaces have been squeezed."""
    if "  " not in header.strip():
        return None
    columns = [_find_columns(header, _HEADER_MARKS)]
    columns += [_row_columns(header, line) for line in lines if ABSENT not in line]
    most_common, _ = Counter(columns).most_common(1)[0]
    return most_common


def _row_columns(header: str, line: str) -> _Columns:
    """Return where a row has its first state and its date.

    A discharge of 100 A or more overflows a narrow current column, and pushes the rest one place right. Its
    minus sign is removed first, to undo that.
    """
    if _NARROW_CURRENT_HEADER in header:
        line = _SIGN_OF_A_WIDE_CURRENT.sub("", line, 1)
    return _find_columns(line, _ROW_MARKS)


def _find_columns(line: str, marks: tuple[re.Pattern[str], re.Pattern[str]]) -> _Columns:
    """Return where the patterns for the first state and for the date match, with 0 for no match."""
    matches = (mark.search(line) for mark in marks)
    return _Columns(*(match.start() if match else 0 for match in matches))


def _is_aligned(columns: _Columns, usual: _Columns, row_count: int) -> bool:
    """Return whether a row has its columns in the usual places. Lost bytes would shift them to the left."""
    if columns.state != usual.state:
        return False
    # A large stack's energy overflows its column, and its single row has only the header to compare with.
    return columns.date == usual.date or (row_count == 1 and columns.date > usual.date)


def _has_intact_mosfet_temperature(line: str, row: Row) -> bool:
    """Return whether the MOSFET temperature, if the row has one, has lost no digit.

    It is the only number after the date, so the date's alignment says nothing about it. It must fill its
    column, and have its state "M.T.St" beside it.
    """
    temperature = row.get("MosTempr", NOT_GIVEN)
    if temperature == NOT_GIVEN:
        return True
    after_the_time = line.rpartition(":")[2]
    fills_its_column = f" {temperature:{_MOSFET_COLUMN_WIDTH}}" in after_the_time
    return fills_its_column and row.get("M.T.St") != NOT_GIVEN


def _is_broken(name: str, field: str) -> bool:
    """Return whether a time or a state has lost bytes. The remains of "Normal" would pass for an alarm."""
    if name == "Time":
        return not _DATE_AND_TIME.fullmatch(field)
    is_state = "St" in name
    if not is_state or field in (_NORMAL, NOT_GIVEN):
        return False
    # The states of `pwr` and `unit` must be whole words. In `bat`, only the remains of "Normal" are rejected.
    if name.endswith(".St"):
        return not is_abnormal(field)
    return _is_remnant_of_normal(field)


def _is_remnant_of_normal(word: str) -> bool:
    """Return whether the word has only letters of "Normal", as that word does after losing bytes."""
    return set(word) <= set(_NORMAL)


def is_abnormal(word: str) -> bool:
    """Return whether a state is one intact word, and is neither "Normal" nor the remains of that."""
    return bool(_STATE_WORD.fullmatch(word)) and not _is_remnant_of_normal(word)


def parse_list(lines: list[str]) -> Row:
    """Return the values of the lines `name : value`, by name in lower case. A name's first line wins."""
    entries: Row = {}
    for line in lines:
        if match := _NAME_AND_VALUE.fullmatch(line):
            name = " ".join(match[1].split()).lower()
            entries.setdefault(name, match[2])
    return entries


def intact_numbers(entries: Row, units: Row) -> Row:
    """Return the numbers of a list that end in their unit, without the unit. `units` has one for each name.

    The console aligns the units. A number whose unit is out of line has lost a digit, and is left out.
    """
    numbers = {
        name: entries[name].removesuffix(unit)
        for name, unit in units.items()
        if entries.get(name, "").endswith(f" {unit}")
    }
    is_squeezed = not any("  " in text for text in numbers.values())
    if is_squeezed:
        return numbers
    usual_width, _ = Counter(map(len, numbers.values())).most_common(1)[0]
    return {name: text for name, text in numbers.items() if len(text) == usual_width}


def leading_integer(text: str | None) -> int | None:
    """Return the integer with which a field begins, or None if it has none."""
    word = (text or NOT_GIVEN).split()[0].removesuffix("%")
    return int(word) if _INTEGER.fullmatch(word) else None


def value_of(key: str, text: str | None, divisor: float = 1) -> Value:
    """Return a field's number over the divisor, or None if it is missing or impossible for the key."""
    raw = leading_integer(text)
    if raw is None:
        return None
    value = raw if divisor == 1 else raw / divisor
    return value if term(key).low <= value <= term(key).high else None


def percentage_of(text: str | None) -> Value:
    """Return a state of charge or of energy. It is capped at 100 %, because old modules count past full."""
    percent = leading_integer(text)
    if percent is None or percent < 0:
        return None
    return min(percent, 100)
