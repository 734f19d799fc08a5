"""Reading a log of values over time: CSV with the columns time, voltage, current and any other keys."""

import csv
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Final

from ..errors import BatteryBusError
from ..vocabulary import MAIN, TERMS, Values, split_number, term

Row = tuple[float, str, Values]
"""Unix seconds, the battery's address, and its values."""

_REQUIRED: Final = {"time", "voltage", "current"}
_DELIMITERS: Final = ",;\t"
_NOT_RECORDED: Final = {"", "n/a", "unknown", "unavailable"}
_LAST_SECOND: Final = 1e11
_MILLISECONDS: Final = (1e12, 1e13)


def _names(header: str, delimiter: str) -> list[str]:
    return [name.strip(' "\r\n').lower().replace(" ", "_") for name in header.split(delimiter)]


def is_header(line: str) -> bool:
    return any(_REQUIRED.issubset(_names(line, delimiter)) for delimiter in _DELIMITERS)


def read_rows(lines: Iterator[str]) -> Iterator[Row]:
    """What stands above the header is skipped. An empty field or an impossible value is unknown."""
    first, header = next(pair for pair in enumerate(lines, start=2) if is_header(pair[1]))
    delimiter = max(_DELIMITERS, key=header.count)
    names = _names(header, delimiter)
    meanings = {key: term(key) for key in names if split_number(key)[0] in TERMS}
    numbers = {key: meaning for key, meaning in meanings.items() if meaning.unit or key.endswith("_count")}
    cell_keys = [key for key in numbers if split_number(key)[0] == "cell_voltage"]
    for line, fields in enumerate(csv.reader(lines, delimiter=delimiter), start=first):
        if not any(map(str.strip, fields)) or fields[0].strip().lower() == names[0]:
            continue
        row = dict(zip(names, fields, strict=False))
        try:
            if len(fields) != len(names):
                raise ValueError(f"it has {len(fields)} fields, and the header {len(names)}")
            time = _seconds(row["time"].strip())
            recorded = (key for key in numbers if row[key].strip().lower() not in _NOT_RECORDED)
            read = {key: _number(key, row[key]) for key in recorded}
        except ValueError as error:
            raise BatteryBusError("invalid_capture", detail=f"line {line} of the series: {error}") from None
        values = {key: value for key, value in read.items() if numbers[key].low <= value <= numbers[key].high}
        if cell_keys and all(key in values for key in cell_keys):
            cells = [values[key] for key in cell_keys]
            values = {"cell_voltage_max": max(cells), "cell_voltage_min": min(cells), **values}
        yield time, row.get("address", "").strip() or MAIN, dict(values)


def _number(column: str, text: str) -> float:
    try:
        return float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise ValueError(f"its {column}, {text!r}, is no number") from None


def _seconds(text: str) -> float:
    if ":" in text:
        moment = datetime.fromisoformat(text)
        seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    else:
        seconds = _number("time", text)
        if _MILLISECONDS[0] <= seconds < _MILLISECONDS[1]:
            seconds /= 1000
    if not 0 <= seconds < _LAST_SECOND:
        raise ValueError(f"{text} is no time in Unix seconds")
    return seconds
