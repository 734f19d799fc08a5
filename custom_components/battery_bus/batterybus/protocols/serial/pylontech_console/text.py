"""The tables and lists of Pylontech's console. It has no checksum, so a row must look whole to count."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import starmap
from typing import Final

Row = dict[str, str]

_TWO_WORD_NAMES: Final = re.compile(r"(?<=Base|olt\.|urr\.|emp\.) (?=State)|(?<=Err) (?=Code)")
# A date with its time, and a percentage with its amount, are one field each.
_FIELD: Final = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d|\d+% +-?\d+(?: +m?[AW]H\b| (?= )|$)|\S+")
_STATE: Final = re.compile(r"(?<!\S)[A-Za-z]{2}")
_FIRST_STATE_NAME: Final = re.compile(r"Base|V\.State")
_TIME_NAME: Final = re.compile("Time")
_DATE: Final = re.compile(r"\d{4}-\d\d-")
_PAIR: Final = re.compile(r"\s*([A-Za-z][\w. ]*?)\s*(?::\s*|\s(?=\d+\s*$))(.*?)\s*")
_NUMBER: Final = re.compile(r"-?\d{1,10}")
_MOMENT: Final = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d")
_WORD: Final = re.compile(r"(?!.*(?:Norm|(?<!Abno)rmal|Command|success))[A-Z][A-Za-z][\w./]*")
_OVERFLOW: Final = re.compile(r"(?<= )-(?=1\d{5} \S)")
_NARROW_CURRENT: Final = "Curr   Tempr"
_NORMAL: Final = "Normal"
_MOSFET_WIDTH: Final = 9


def lines_of(reply: bytes) -> list[str]:
    return [line for line in reply.decode("latin-1").splitlines() if line.strip()]


def table(lines: list[str], *required: str) -> list[Row | None] | None:
    """The rows under the header that has these names. One that has lost bytes is None."""
    for place, header in enumerate(lines):
        if required[0] in header and set(required) <= set(names := _TWO_WORD_NAMES.sub("_", header).split()):
            rows = [line for line in lines[place + 1 :] if line.lstrip()[0].isdigit()]
            # What is left of one name may be another.
            return list(_rows(header, names, rows)) if len(set(names)) == len(names) else []
    return None


def _rows(header: str, names: list[str], lines: list[str]) -> Iterator[Row | None]:
    if "SOC" in names:  # it is one field with the amount after it, and older headers leave it out
        names = [name for name in names if name != "SOC"]
    # From 100 A of discharge, the current pushes the rest of its row one place to the right.
    set_right = {line: _OVERFLOW.sub("", line, 1) if _NARROW_CURRENT in header else line for line in lines}
    columns = [
        _columns(header, _FIRST_STATE_NAME, _TIME_NAME),
        *(_columns(set_right[line], _STATE, _DATE) for line in lines if "Absent" not in line),
    ]
    # Lost bytes shift the columns. A paste may have had its spaces squeezed.
    usual = Counter(columns).most_common(1)[0][0] if "  " in header.strip() else None
    word_counts = {len(line.split()) for line in lines if len(_FIELD.findall(line)) == len(names)}
    for line in lines:
        fields = [field.strip() for field in _FIELD.findall(line)]
        if "Absent" in fields:
            yield {names[0]: fields[0], "Absent": ""} if set(fields[1:]) == {"-", "Absent"} else None
        else:
            row = dict(zip(names, fields, strict=False))
            # A Pytes has been seen to print a cell's last fields out of order.
            has_all = len(fields) == len(names) or (
                names[0] == "Battery" and len(line.split()) in word_counts
            )
            is_aligned = usual is None or (
                _is_aligned(set_right[line], usual, len(lines)) and _ends_well(line, row)
            )
            yield row if has_all and is_aligned and not any(starmap(_is_torn, row.items())) else None


def _columns(line: str, *marks: re.Pattern[str]) -> tuple[int, ...]:
    return tuple(found.start() if (found := mark.search(line)) else 0 for mark in marks)


def _is_aligned(line: str, usual: tuple[int, ...], rows: int) -> bool:
    """A large stack's energy overflows its column, and its one row has no others to be compared with."""
    state, date = _columns(line, _STATE, _DATE)
    return state == usual[0] and (date == usual[1] or (rows == 1 and date > usual[1]))


def _ends_well(line: str, row: Row) -> bool:
    """The MOSFET's is the one number after the date."""
    degrees = row.get("MosTempr", "-")
    fills_its_column = f" {degrees:{_MOSFET_WIDTH}}" in line.rpartition(":")[2]
    return degrees == "-" or (fills_its_column and row.get("M.T.St") != "-")


def _is_torn(name: str, field: str) -> bool:
    """What is left of "Normal", or of it and its neighbour, would be taken for an alarm."""
    if name == "Time":
        return not _MOMENT.fullmatch(field)
    if "St" not in name or field in (_NORMAL, "-"):
        return False
    return set(field) <= set(_NORMAL) or (name.endswith(".St") and not _WORD.fullmatch(field))


def measures(said: Row, units: Row) -> Row:
    """Those of a list's numbers that have their unit, in the column where the others have theirs."""
    found = {
        name: said[name].removesuffix(unit)
        for name, unit in units.items()
        if said.get(name, "").endswith(f" {unit}")
    }
    widths = Counter(map(len, found.values())).most_common(1)
    is_squeezed = not any("  " in text for text in found.values())
    return {name: text for name, text in found.items() if is_squeezed or len(text) == widths[0][0]}


def pairs(lines: list[str]) -> Row:
    """The lines of the form `key : value`. Of a key that repeats, the first."""
    found = (_PAIR.fullmatch(line) for line in reversed(lines))
    return {" ".join(pair[1].split()).lower(): pair[2] for pair in found if pair}


def whole_number(text: str | None) -> int | None:
    """The number that a field begins with."""
    word = (text or "-").split()[0].removesuffix("%")
    return int(word) if _NUMBER.fullmatch(word) else None


def is_abnormal(word: str) -> bool:
    """Whether a state is one whole word, and neither "Normal" nor what is left of that."""
    return bool(_WORD.fullmatch(word)) and not set(word) <= set(_NORMAL)
