"""Parses the CSV tables of SavvyCAN and python-can, even after a spreadsheet has saved them again.

SavvyCAN gives the time in microseconds, and each byte in a column of its own:

    Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8
    1250000,00000356,false,Rx,0,2,5B,14

python-can gives the time in seconds, and the data in base 64:

    timestamp,arbitration_id,extended,remote,error,dlc,data
    1.25,0x356,0,0,0,2,WxQ=
"""

import base64
import csv
import re
from typing import Final

from ...frames import ERROR, MAX_DATA, Frame, make_id
from .lengths import checked_frame

_BYTE_COLUMNS: Final = tuple(f"d{number}" for number in range(1, MAX_DATA + 1))
_SAVVYCAN_COLUMNS: Final = ("timestamp", "id", "extended", "dir", "bus", "len", *_BYTE_COLUMNS)
_DELIMITERS: Final = ";\t|,"  # the comma is last, as it can also be part of a number
_FEWEST_DELIMITERS: Final = 4  # in a row
# A spreadsheet translates "true" and "false" into its own language.
_BOOLEANS: Final = {
    **dict.fromkeys(("true", "1", "wahr", "verdadero"), True),
    **dict.fromkeys(("false", "0", "falsch", "falso"), False),
}
# A whole number with the same thousands separator throughout: 1,250,000 or 1 250 000
_GROUPED_NUMBER: Final = re.compile(r"\d{1,3}(?P<separator>[.,'\u2019\s])\d{3}(?:(?P=separator)\d{3})*")
_SPACE_OR_APOSTROPHE: Final = re.compile(r"[\s'\u2019]")
_POINT_OR_COMMA: Final = re.compile("[.,]")


class CsvRowParser:
    """Parses the rows of one table. Until it has seen a header, it assumes SavvyCAN's columns."""

    def __init__(self) -> None:
        self.has_savvycan_header = False
        """The last header that was seen has SavvyCAN's columns for the time and the length."""
        self._columns = list(_SAVVYCAN_COLUMNS)

    def parse(self, line: str) -> tuple[float, Frame] | None:
        """Return the time in seconds and the frame of a row, or None for a header, which is remembered.

        Raise ValueError for any other line.
        """
        fields = _split_fields(line)
        names = [field.lower().replace(" ", "").replace("_", "") for field in fields]
        is_header = "extended" in names and ("id" in names or "arbitrationid" in names)
        if is_header:
            self._columns = names
            self.has_savvycan_header = "timestamp" in names and "len" in names
            return None
        row = dict(zip(self._columns, fields, strict=False))
        try:
            if "arbitrationid" in row:
                return _parse_python_can_row(row)
            return _parse_savvycan_row(row)
        except LookupError:  # a column is missing, or a flag is neither true nor false
            raise ValueError(line) from None


def _split_fields(line: str) -> list[str]:
    """Split a line at its delimiter, and strip the quotes and the ".0" that a spreadsheet adds to fields."""
    # The delimiter is the first mark that occurs often enough to separate the columns of a row.
    delimiter = next((mark for mark in _DELIMITERS if line.count(mark) >= _FEWEST_DELIMITERS), ",")
    try:
        fields = next(csv.reader([line.strip("\r\n")], delimiter=delimiter))
    except csv.Error:
        raise ValueError(line) from None
    return [field.strip().strip("\"'\ufeff").strip().removesuffix(".0") for field in fields]


def _parse_savvycan_row(row: dict[str, str]) -> tuple[float, Frame]:
    """Return the time in seconds and the frame of one of SavvyCAN's rows, given by column name."""
    is_extended = _BOOLEANS[row["extended"].lower()]
    microseconds = _parse_number(row["timestamp"], expect_integer=True)
    can_id = make_id(int(_without_thousands_separators(row["id"]), 16), extended=is_extended)
    length = int(row["len"])
    data = bytes(int(row[column], 16) for column in _BYTE_COLUMNS[:length])
    return microseconds / 1e6, checked_frame(can_id, data, length)


def _parse_python_can_row(row: dict[str, str]) -> tuple[float, Frame]:
    """Return the time in seconds and the frame of one of python-can's rows, given by column name."""
    is_extended = _BOOLEANS[row["extended"].lower()]
    is_remote = _BOOLEANS[row["remote"].lower()]
    is_error = _BOOLEANS[row["error"].lower()]
    seconds = _parse_number(row["timestamp"], expect_integer=False)
    can_id = make_id(int(row["arbitrationid"], 16), extended=is_extended, remote=is_remote)
    if is_error:
        can_id |= ERROR
    data = base64.b64decode(row.get("data", ""), validate=True)
    length = 0 if is_remote else int(row["dlc"])  # a remote frame states a length, but carries no data
    return seconds, checked_frame(can_id, data, length)


def _without_thousands_separators(field: str) -> str:
    """Turn `1,250,000` into `1250000`. A field that is not grouped like that is returned as it is."""
    if grouped := _GROUPED_NUMBER.fullmatch(field):
        return field.replace(grouped["separator"], "")
    return field


def _parse_number(field: str, *, expect_integer: bool) -> float:
    """Parse a number as a spreadsheet shows it in any language.

    `1,250` is 1250 if an integer is expected, and otherwise 1.25. In `1.250,5` the last mark is the
    decimal one.
    """
    has_repeated_mark = field.count(",") > 1 or field.count(".") > 1
    if expect_integer or has_repeated_mark:
        field = _without_thousands_separators(field)
    groups = _POINT_OR_COMMA.split(_SPACE_OR_APOSTROPHE.sub("", field))
    if len(groups) == 1:
        return float(groups[0])
    whole_part = "".join(groups[:-1])
    decimals = groups[-1]
    return float(f"{whole_part}.{decimals}")
