"""One line in a fixed form: candump's log and console forms, SavvyCAN's CSV and python-can's."""

import base64
import csv
import re
from datetime import UTC, datetime
from typing import Final

from ...frames import ERROR, EXTENDED, MAX_DATA, STANDARD_MASK, Frame, make_id

Stamped = tuple[float | None, Frame]

_CLEAN_LOG: Final = re.compile(
    r"\((\d{1,12}\.\d+)\) \w+ ([0-7][0-9A-F]{2}|[01][0-9A-F]{7})#([0-9A-F]{0,16})$"
)
_ID: Final = r"(?<!\S)(?P<id>[0-9a-f]{3}|[0-9a-f]{8})"
_LOG: Final = re.compile(_ID + r"#(?:(?P<remote>r\d?)|(?P<data>[0-9a-f.]*))(?:_[9a-f])?(?!\S)", re.IGNORECASE)
_CONSOLE: Final = re.compile(
    _ID + r"\s+\[(?P<length>[0-8])\](?:\s+(?P<remote>remote request)|(?P<data>(?:\s+[0-9a-f]{1,2}(?!\S))*))",
    re.IGNORECASE,
)
_STAMP: Final = re.compile(r"\(\s*(?P<date>\d{4}-\d\d-\d\d[ T]\d\d:\d\d:)?(?P<seconds>\d+(?:[.,]\d+)?)\)")
_DECORATION: Final = str.maketrans('";,\ufeff\x1a', "     ")
_ANSI_COLOUR: Final = re.compile(r"\x1b\[[0-9;]*m")
_GROUPED: Final = re.compile(r"\d{1,3}([.,'\u2019\s])\d{3}(?:\1\d{3})*")
_DELIMITERS: Final = ";\t|,"
_TRUTH: Final = {
    **dict.fromkeys(("true", "1", "wahr", "verdadero"), True),
    **dict.fromkeys(("false", "0", "falsch", "falso"), False),
}
_SAVVYCAN: Final = ("timestamp", "id", "extended", "dir", "bus", "len", *(f"d{n}" for n in range(1, 9)))


class LineParser:
    """Remembers a CSV header; otherwise each line stands alone."""

    def __init__(self) -> None:
        self._columns = list(_SAVVYCAN)
        self._has_header = False

    def parse(self, line: str) -> Stamped | None:
        """A frame, or None for a blank line or a header. Anything else raises ValueError."""
        if clean := _CLEAN_LOG.match(line):
            stamp, number, data = clean.groups()
            can_id = int(number, 16) | (EXTENDED if len(number) == 8 else 0)
            return float(stamp), (can_id, bytes.fromhex(data))
        line = _ANSI_COLOUR.sub("", line)
        bare = line.translate(_DECORATION)
        if not bare.strip():
            return None
        if found := _CONSOLE.search(bare) or _LOG.search(bare):
            # cansend takes a frame in the same spelling, and a shell prompt is not traffic.
            if "cansend" in bare[: found.start()]:
                raise ValueError(line)
            if found.re is _CONSOLE and _may_be_decimal(found):
                raise ValueError(line)
            return _stamp(line), _candump_frame(found)
        try:
            return self._row(line)
        except LookupError:
            raise ValueError(line) from None

    def free_form(self, line: str) -> str:
        """The line for the tolerant reader. A row that fails its own header is damaged, and raises."""
        if self._has_header and "timestamp" in self._columns and "len" in self._columns:
            raise ValueError(line)
        return _ANSI_COLOUR.sub("", line)

    def _row(self, line: str) -> Stamped | None:
        delimiter = next((mark for mark in _DELIMITERS if line.count(mark) >= 4), ",")
        cells = [
            cell.strip().strip("\"'\ufeff").strip().removesuffix(".0") for cell in _cells(line, delimiter)
        ]
        names = [cell.lower().replace(" ", "").replace("_", "") for cell in cells]
        if "extended" in names and {"id", "arbitrationid"}.intersection(names):
            self._columns, self._has_header = names, True
            return None
        row = dict(zip(self._columns, cells, strict=False))
        extended = _TRUTH[row["extended"].lower()]
        stamp = _number(row["timestamp"], whole="arbitrationid" not in row)
        if "arbitrationid" in row:
            remote, error = (_TRUTH[row[column].lower()] for column in ("remote", "error"))
            can_id = make_id(int(row["arbitrationid"], 16), extended=extended, remote=remote) | ERROR * error
            data = base64.b64decode(row.get("data", ""), validate=True)
            return stamp, _checked(can_id, data, 0 if remote else int(row["dlc"]))
        length = int(row["len"])
        data = bytes(int(row[f"d{number + 1}"], 16) for number in range(min(length, MAX_DATA)))
        return stamp / 1e6, _checked(make_id(int(_ungrouped(row["id"]), 16), extended=extended), data, length)


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.strip("\r\n")], delimiter=delimiter))
    except csv.Error:
        raise ValueError(line) from None


def _ungrouped(cell: str) -> str:
    return re.sub(r"\D", "", cell) if _GROUPED.fullmatch(cell) else cell


def _number(cell: str, *, whole: bool) -> float:
    """As a spreadsheet shows it. `1,250` is 1250 in a column of whole numbers, and otherwise 1.25."""
    if whole or cell.count(",") > 1 or cell.count(".") > 1:
        cell = _ungrouped(cell)
    *groups, last = re.split("[.,]", re.sub(r"[\s'\u2019]", "", cell))
    return float(f"{''.join(groups)}.{last}" if groups else last)


def _may_be_decimal(found: re.Match[str]) -> bool:
    """Sketches borrow candump's brackets. candump itself pads each byte, and has no short ID over 7FF."""
    cells = (found["data"] or "").split()
    too_high = len(found["id"]) == 3 and found["id"].isdecimal() and int(found["id"], 16) > STANDARD_MASK
    return too_high or any(len(cell) == 1 for cell in cells[: int(found["length"])])


def _checked(can_id: int, data: bytes, length: int) -> Frame:
    if not len(data) == length <= MAX_DATA:
        raise ValueError("the data does not have the stated length")
    return can_id, data


def _candump_frame(found: re.Match[str]) -> Frame:
    number, digits = int(found["id"], 16), found["data"] or ""
    extended = len(found["id"]) == 8 or number > STANDARD_MASK
    can_id = number if number >> 29 == 1 else make_id(number, extended=extended, remote=bool(found["remote"]))
    if found.re is _LOG or found["remote"]:
        data = bytes.fromhex(digits.replace(".", ""))
        return _checked(can_id, data, len(data))
    length = int(found["length"])
    return _checked(can_id, bytes(int(cell, 16) for cell in digits.split()[:length]), length)


def _stamp(line: str) -> float | None:
    if not (found := _STAMP.search(line)):
        return None
    minute = (
        datetime.fromisoformat(found["date"][:-1]).replace(tzinfo=UTC).timestamp() if found["date"] else 0
    )
    return minute + float(found["seconds"].replace(",", "."))
