"""Reads a series: a CSV table of a battery's values over time.

The columns `time`, `voltage` and `current` are required. Others are read if they are named after a key
that holds a number, and a column `address` tells several batteries apart. A key is our name for a value,
such as `state_of_charge`, and its term gives its unit and its possible range. An example:

    Time;Voltage;Current;State of charge
    1700000000;52,1;-3,5;78
"""

import csv
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Final

from ..errors import BatteryBusError
from ..vocabulary import MAIN, TERMS, Values, split_number, term

Row = tuple[float, str, Values]
"""The time in Unix seconds, the battery's address, and its values."""

_REQUIRED_COLUMNS: Final = {"time", "voltage", "current"}
_DELIMITERS: Final = ",;\t"
_NOT_RECORDED: Final = {"", "n/a", "unknown", "unavailable"}
_LAST_DATE: Final = 1e11  # in Unix seconds, about the year 5000
# A time in this range is taken for Unix milliseconds, which puts it between 2001 and 2286.
_FIRST_MILLISECONDS: Final = 1e12
_LAST_MILLISECONDS: Final = 1e13


def is_header(line: str) -> bool:
    """Whether a line names the required columns, with any of the delimiters."""
    return any(_REQUIRED_COLUMNS.issubset(_column_names(line, delimiter)) for delimiter in _DELIMITERS)


def read_rows(lines: Iterator[str]) -> Iterator[Row]:
    """Yield the rows of a series. The lines must include one for which `is_header` is true.

    Lines above the header, blank rows and repeated headers are skipped. A row that cannot be read raises
    BatteryBusError, which names its line.
    """
    numbered_headers = ((number, line) for number, line in enumerate(lines, start=1) if is_header(line))
    header_number, header = next(numbered_headers)
    delimiter = max(_DELIMITERS, key=header.count)
    names = _column_names(header, delimiter)
    columns = _Columns(names)
    for line_number, fields in enumerate(csv.reader(lines, delimiter=delimiter), start=header_number + 1):
        is_blank = not any(map(str.strip, fields))
        if is_blank or fields[0].strip().lower() == names[0]:  # the latter is a repeated header
            continue
        try:
            row = columns.read(fields)
        except ValueError as error:
            detail = f"line {line_number} of the series: {error}"
            raise BatteryBusError("invalid_capture", detail=detail) from None
        yield row


class _Columns:
    """Knows what the columns of one series mean, and converts its rows."""

    def __init__(self, names: list[str]) -> None:
        self._names = names
        # `split_number` turns a numbered key such as `cell_voltage_12` into its family, `cell_voltage`.
        known_terms = {key: term(key) for key in names if split_number(key)[0] in TERMS}
        # A key holds a number if it has a unit or is a count.
        self._numeric_terms = {
            key: meaning for key, meaning in known_terms.items() if meaning.unit or key.endswith("_count")
        }
        self._cell_keys = [key for key in self._numeric_terms if split_number(key)[0] == "cell_voltage"]

    def read(self, fields: list[str]) -> Row:
        """Convert the fields of one row, or raise ValueError with the reason.

        A value that was not recorded or is physically impossible is left out. If every cell's voltage is
        known, the highest and the lowest are added, unless the row has its own.
        """
        if len(fields) != len(self._names):
            raise ValueError(f"it has {len(fields)} fields, and the header {len(self._names)}")
        texts = dict(zip(self._names, fields, strict=True))
        time = _parse_time(texts["time"].strip())
        address = texts.get("address", "").strip() or MAIN

        numbers: dict[str, float] = {}
        for key, meaning in self._numeric_terms.items():
            if texts[key].strip().lower() in _NOT_RECORDED:
                continue
            value = _parse_number(key, texts[key])
            if meaning.low <= value <= meaning.high:
                numbers[key] = value

        if self._cell_keys and all(key in numbers for key in self._cell_keys):
            cells = [numbers[key] for key in self._cell_keys]
            numbers = {"cell_voltage_max": max(cells), "cell_voltage_min": min(cells)} | numbers
        return time, address, dict(numbers)


def _column_names(header: str, delimiter: str) -> list[str]:
    """Split a header into names that are spelled like keys: `State of charge` gives `state_of_charge`."""
    return [name.strip(' "\r\n').lower().replace(" ", "_") for name in header.split(delimiter)]


def _parse_number(column: str, text: str) -> float:
    """Parse a number that may have a decimal comma or a typeset minus. `column` is for the error message."""
    try:
        return float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise ValueError(f"its {column}, {text!r}, is no number") from None


def _parse_time(text: str) -> float:
    """Convert Unix seconds, Unix milliseconds or an ISO time to Unix seconds. The default zone is UTC."""
    if ":" in text:
        moment = datetime.fromisoformat(text)
        seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    else:
        seconds = _parse_number("time", text)
        if _FIRST_MILLISECONDS <= seconds < _LAST_MILLISECONDS:
            seconds /= 1000
    if not 0 <= seconds < _LAST_DATE:
        raise ValueError(f"{text} is no time in Unix seconds")
    return seconds
