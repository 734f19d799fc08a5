"""Parses lines in a fixed form: candump's two forms here, and CSV tables through `csv_rows`.

A fixed form is the exact output of a known tool. Any other line is left to the free-form parser, which
searches it for an ID and bytes.

candump's log form is `(1700000000.123456) can0 356#5B14`, and its console form is `can0  356  [2]  5B 14`.
"""

import re
from datetime import UTC, datetime
from typing import Final

from ...frames import ERROR, EXTENDED, EXTENDED_MASK, STANDARD_MASK, Frame, make_id
from .csv_rows import CsvRowParser
from .lengths import checked_frame

TimedFrame = tuple[float | None, Frame]
"""A frame's time in seconds, if it has one, and the frame."""

_EXTENDED_ID_DIGITS: Final = 8
_STANDARD_ID_DIGITS: Final = 3

# The log form exactly as candump writes it. Long captures are in this form, so it is tried first.
_EXACT_LOG_FORM: Final = re.compile(
    r"""
    \( (?P<time> \d{1,12}\.\d+ ) \) [ ]
    \w+ [ ]                                        # the interface
    (?P<id> [0-7][0-9A-F]{2} | [01][0-9A-F]{7} )   # 11 or 29 bits
    \# (?P<data> [0-9A-F]{0,16} ) $
    """,
    re.VERBOSE,
)
_ID: Final = r"(?<!\S) (?P<id> [0-9a-f]{3} | [0-9a-f]{8} )"
# The log form anywhere in a line: 356#5B14, 356#5B.14, 356#R
_LOG_FORM: Final = re.compile(
    _ID
    + r"""
    \# (?: (?P<remote> r\d? ) | (?P<data> [0-9a-f.]* ) )
    (?: _[9a-f] )?   # a length code above 8, which still means eight bytes
    (?!\S)
    """,
    re.IGNORECASE | re.VERBOSE,
)
# The console form anywhere in a line: "356  [2]  5B 14", "356  [2]  remote request"
_CONSOLE_FORM: Final = re.compile(
    _ID
    + r"""
    \s+ \[ (?P<length> [0-8] ) \]
    (?: \s+ (?P<remote> remote[ ]request ) | (?P<data> (?: \s+ [0-9a-f]{1,2} (?!\S) )* ) )
    """,
    re.IGNORECASE | re.VERBOSE,
)
# candump's time: (1700000000.123456) or (2026-01-02 03:04:05.678901)
_TIME: Final = re.compile(
    r"""
    \( \s*
    (?: (?P<date_and_minute> \d{4}-\d\d-\d\d [ T] \d\d:\d\d ) : )?
    (?P<seconds> \d+ (?:[.,]\d+)? )
    \)
    """,
    re.VERBOSE,
)
_ANSI_COLOUR: Final = re.compile(r"\x1b\[[0-9;]*m")
# Spreadsheets and editors add quotes, delimiters, a byte order mark and an end-of-file mark.
_DECORATION_TO_SPACES: Final = str.maketrans('";,\ufeff\x1a', "     ")


class FixedFormParser:
    """Parses the lines of one file. Each line stands alone, except that a CSV header is remembered."""

    def __init__(self) -> None:
        self._csv = CsvRowParser()

    def parse(self, line: str) -> TimedFrame | None:
        """Return the frame in a line, or None for a blank line or a CSV header.

        Raise ValueError if the line is in no fixed form, or is damaged.
        """
        # Long captures are exactly as candump wrote them, so that form has a short cut.
        if exact := _EXACT_LOG_FORM.match(line):
            time, id_digits, data_digits = exact.groups()
            can_id = int(id_digits, 16)
            if len(id_digits) == _EXTENDED_ID_DIGITS:
                can_id |= EXTENDED
            return float(time), (can_id, bytes.fromhex(data_digits))

        line = _ANSI_COLOUR.sub("", line)
        # Blank out the quotes, delimiters and marks that spreadsheets and editors add.
        undecorated = line.translate(_DECORATION_TO_SPACES)
        if not undecorated.strip():
            return None
        match = _CONSOLE_FORM.search(undecorated) or _LOG_FORM.search(undecorated)
        if not match:
            return self._csv.parse(line)
        # cansend takes a frame in the same spelling, but a command that was typed is not traffic.
        if "cansend" in undecorated[: match.start()]:
            raise ValueError(line)
        if match.re is _CONSOLE_FORM and _may_be_decimal(match):
            raise ValueError(line)
        return _parse_time(line), _parse_candump_frame(match)

    def release_to_free_form(self, line: str) -> str:
        """Prepare a line that `parse` has refused for the free-form parser, by removing its colours.

        Raise ValueError if SavvyCAN's header has come earlier in the file. The line is then a damaged row
        of that table, and must not be guessed at.
        """
        if self._csv.has_savvycan_header:
            raise ValueError(line)
        return _ANSI_COLOUR.sub("", line)


def _may_be_decimal(match: re.Match[str]) -> bool:
    """Whether a line in the console form cannot be candump's, so that its numbers need not be hex.

    Arduino sketches imitate candump's brackets. candump itself pads each byte to two digits, and prints no
    three-digit ID above 7FF.
    """
    id_digits = match["id"]
    if len(id_digits) == _STANDARD_ID_DIGITS and id_digits.isdecimal() and int(id_digits, 16) > STANDARD_MASK:
        return True
    byte_texts = (match["data"] or "").split()
    return any(len(text) == 1 for text in byte_texts[: int(match["length"])])


def _parse_candump_frame(match: re.Match[str]) -> Frame:
    """Convert a match of `_LOG_FORM` or `_CONSOLE_FORM`. Raise ValueError if it is no valid frame."""
    number = int(match["id"], 16)
    is_remote = bool(match["remote"])
    if number & ~EXTENDED_MASK == ERROR:  # candump prints an error frame's flag as part of its ID
        can_id = number
    else:
        is_extended = len(match["id"]) == _EXTENDED_ID_DIGITS or number > STANDARD_MASK
        can_id = make_id(number, extended=is_extended, remote=is_remote)

    if is_remote:
        return can_id, b""
    if match.re is _LOG_FORM:
        return checked_frame(can_id, bytes.fromhex(match["data"].replace(".", "")), stated_length=None)
    length = int(match["length"])
    byte_texts = match["data"].split()[:length]
    return checked_frame(can_id, bytes(int(text, 16) for text in byte_texts), length)


def _parse_time(line: str) -> float | None:
    """Return the seconds in candump's brackets, or None if the line has none. A date is read as UTC."""
    match = _TIME.search(line)
    if not match:
        return None
    seconds = float(match["seconds"].replace(",", "."))
    if match["date_and_minute"]:
        minute = datetime.fromisoformat(match["date_and_minute"]).replace(tzinfo=UTC)
        seconds += minute.timestamp()
    return seconds
