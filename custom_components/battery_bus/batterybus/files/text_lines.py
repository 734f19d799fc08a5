"""Reads the lines of a text file that people have saved, in any encoding and with a limit on their length."""

import codecs
from collections.abc import Iterator
from typing import IO, Final

from ..errors import BatteryBusError
from .markdown import without_markdown
from .pasted_can import records

MAX_LINE: Final = 8192  # characters
MAX_JSON_LINE: Final = 20_000_000  # a whole JSON log may be on one line

_BYTE_ORDER_MARKS: Final = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def guess_encoding(start: bytes) -> str:
    """Return the encoding of a file that starts with these bytes.

    A byte order mark decides. Without one, the file is UTF-16 if every other byte is zero, as it is for ASCII
    text in that encoding, and otherwise UTF-8.
    """
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if len(start) >= 4 and any(start):
        if not any(start[1::2]):
            return "utf-16-le"
        if not any(start[::2]):
            return "utf-16-be"
    return "utf-8-sig"


def read_lines(text: IO[str]) -> Iterator[str]:
    """Yield each line without Markdown. Raise at a line that is too long for any capture."""
    while line := text.readline(MAX_LINE):
        if len(line) == MAX_LINE and not line.endswith("\n"):
            line = _finish_long_line(line, text)
        may_have_markdown = ">" in line or "`" in line or "~" in line  # far quicker than the full check
        yield without_markdown(line) if may_have_markdown else line


def _finish_long_line(start: str, text: IO[str]) -> str:
    """Read the rest of a line whose first `MAX_LINE` characters are `start`, and return the whole line.

    Only JSON may be longer than that. Any other line raises `invalid_capture`, as does JSON beyond its own
    limit.
    """
    limit = MAX_JSON_LINE if records.START.match(start) else MAX_LINE
    line = start + text.readline(limit - MAX_LINE)
    if len(line) == limit and not line.endswith("\n"):
        detail = f"a line is longer than {limit} characters, so this is no capture"
        raise BatteryBusError("invalid_capture", detail=detail)
    return line
