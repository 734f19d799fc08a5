"""Reads the log files of CAN tools through python-can: BLF, SQLite, MF4, PEAK's TRC and Vector's ASC."""

import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import IO, Any, Final

import can

from ..transports.python_can import is_classic, to_frame
from .pasted_can.fixed_forms import TimedFrame

# The suffix by which python-can picks the reader, for the bytes with which a binary file starts.
_BINARY_SUFFIXES: Final = {b"LOGG": ".blf", b"SQLite format 3": ".db", b"MDF ": ".mf4", b"UnFinMF": ".mf4"}
# The reader for a text file, by the start of a header line in lower case.
_TEXT_READERS: Final[dict[tuple[str, ...], Callable[[Any], Iterable[can.Message]]]] = {
    (";$fileversion", ";#####"): can.TRCReader,
    ("base hex", "base dec"): can.ASCReader,
}


def binary_suffix(start: bytes) -> str | None:
    """Return the usual suffix of a binary log that starts with these bytes, or None for any other file."""
    return next((suffix for magic, suffix in _BINARY_SUFFIXES.items() if start.startswith(magic)), None)


def read_binary(stream: IO[bytes], suffix: str) -> Iterator[TimedFrame]:
    """Yield the frames of a binary log. It is copied first, because some readers need a real file.

    The copy's name ends in `suffix`, such as `.blf`, by which python-can chooses its reader.
    """
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"capture{suffix}")
        with path.open("wb") as copy:
            shutil.copyfileobj(stream, copy)
        with can.LogReader(path) as reader:
            yield from _classic_frames(reader)


def read_text(head: list[str], rest: Iterator[str]) -> Iterator[TimedFrame] | None:
    """Return the frames of a TRC or ASC log, or None if no line in `head` is the header of such a log.

    `head` holds the file's first lines, and `rest` yields the others.
    """
    for place, line in enumerate(head):
        for headers, reader in _TEXT_READERS.items():
            if line.lower().startswith(headers):
                return _classic_frames(reader(_LinesAsFile(chain(head[place:], rest))))
    return None


def _classic_frames(messages: Iterable[can.Message]) -> Iterator[TimedFrame]:
    """Yield each message as a frame with its time. CAN FD messages are left out."""
    for message in messages:
        if is_classic(message):
            yield message.timestamp, to_frame(message)


class _LinesAsFile:
    """Wraps lines in as much of a file's interface as python-can's text readers look for."""

    def __init__(self, lines: Iterator[str]) -> None:
        self._lines = lines

    def __iter__(self) -> Iterator[str]:
        return self._lines

    def read(self) -> str:
        return "".join(self._lines)

    write = read  # never called, but python-can takes an object without it for a path

    def close(self) -> None:
        return
