"""Reading captures as people save them: by content, whatever the name, and as a stream."""

import codecs
import gzip
import io
import json
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import IO, Any, Final, TypeVar, cast

import can

from ..errors import BatteryBusError
from ..frames import Frame
from ..protocols.serial import transcript
from ..tables.serial.protocol import Exchange
from ..transports.python_can import is_classic, to_frame
from . import series
from .pasted_can import records
from .pasted_can.fixed_forms import Stamped
from .pasted_can.text import TextReader

MAX_LINE: Final = 8192
MAX_JSON_LINE: Final = 20_000_000
MAX_DIAGNOSTICS: Final = 2_000_000
"""A download holds about 1,000 frames, 256 exchanges or one register map, which is well under this."""

_SNIFFED_LINES: Final = 30
_SNIFFED_JSON: Final = 100_000
_LAST_TIME: Final = 1e16  # anything later, infinite or NaN is no time
_UNSTAMPED_STEP: Final = 0.01
_BOMS: Final = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_BINARY_SUFFIXES: Final = {b"LOGG": ".blf", b"SQLite format 3": ".db", b"MDF ": ".mf4", b"UnFinMF": ".mf4"}

Item = TypeVar("Item")


class Capture:
    """The frames of a capture with their times in seconds, which never run backwards."""

    def __init__(self, source: IO[bytes]) -> None:
        self._reader = TextReader()
        self.diagnostics: dict[str, Any] = {}
        """What a diagnostics download says beside its frames."""
        self.exchanges: Iterator[Exchange] | None = None
        """What passed on an RS-485 or console port, where it holds that."""
        self.rows: Iterator[series.Row] | None = None
        """Values over time, where it is a table of those."""
        self._frames = self._open(source)

    @property
    def skipped(self) -> int:
        """Lines that were neither blank nor a frame."""
        return self._reader.skipped

    @property
    def first_skipped(self) -> int:
        return self._reader.first_skipped

    @property
    def first_skipped_text(self) -> str:
        return self._reader.first_skipped_text

    @property
    def content(self) -> str:
        """What it holds: `frames`, `exchanges`, `rows`, or `registers`, which are in `diagnostics`."""
        if self.rows is not None:
            return "rows"
        if self.exchanges is not None:
            return "exchanges"
        return "registers" if "registers" in self.diagnostics else "frames"

    def __iter__(self) -> Iterator[tuple[float, Frame]]:
        clock = previous = None
        for given, frame in _explained(self._frames):
            stamp = given if given is not None and abs(given) < _LAST_TIME else None
            if clock is None:
                clock = stamp or 0.0
            elif stamp is None or previous is None:
                clock += _UNSTAMPED_STEP
            elif stamp > previous:
                clock += stamp - previous
            previous = stamp
            yield clock, frame

    def _open(self, source: IO[bytes]) -> Iterator[Stamped]:
        stream = io.BufferedReader(cast("io.RawIOBase", source))
        try:
            if stream.peek(2).startswith(b"\x1f\x8b"):
                stream = io.BufferedReader(cast("io.RawIOBase", gzip.GzipFile(fileobj=stream)))
            start = stream.peek(64)[:64]
            for magic, suffix in _BINARY_SUFFIXES.items():
                if start.startswith(magic):
                    return _binary(stream, suffix)
            return self._text(io.TextIOWrapper(stream, _encoding(start), errors="replace"))
        except BatteryBusError:
            raise
        except Exception as error:
            raise _damaged(error) from error

    def _text(self, text: IO[str]) -> Iterator[Stamped]:
        lines = _bounded_lines(text)
        head = _head(lines)
        if records.START.match(start := "".join(head)):
            if sum(line.startswith("{") for line in head) > 1 or _holds_records(start):
                return self._reader.read(records.unfolded(chain(head, lines)))
            if start.lstrip().startswith("{"):
                return self._download(start + text.read(MAX_DIAGNOSTICS))
        if any(map(series.is_header, head)):
            self.rows = _explained(series.read_rows(chain(head, lines)))
            return iter(())
        if transcript.is_transcript(head):
            self.exchanges = _explained(transcript.read_lines(chain(head, lines)))
            return iter(())
        for number, line in enumerate(head):
            rest = cast("Any", _Lines(chain(head[number:], lines)))
            if line.upper().startswith((";$FILEVERSION", ";#####")):
                return _messages(lambda rest=rest: can.TRCReader(rest))  # type: ignore[misc]
            if line.lower().startswith(("base hex", "base dec")):
                return _messages(lambda rest=rest: can.ASCReader(rest))  # type: ignore[misc]
        return self._reader.read(chain(head, lines))

    def _download(self, content: str) -> Iterator[Stamped]:
        if len(content) >= MAX_DIAGNOSTICS:
            detail = (
                f"too large for a diagnostics file, which has under {MAX_DIAGNOSTICS:,} characters; "
                "save a longer capture with one frame on each line"
            )
            raise BatteryBusError("invalid_capture", detail=detail)
        document = json.loads(content)
        data = document.get("data", document)
        if not isinstance(data, dict) or not isinstance(
            data.get("frames", data.get("registers", data.get("exchanges"))), list | dict
        ):
            raise BatteryBusError("invalid_capture", detail="JSON, but not a diagnostics file of Battery Bus")
        self.diagnostics = data
        if "exchanges" in data:
            self.exchanges = _explained(transcript.read_lines(map(str, data["exchanges"])))
        return self._reader.read(map(str, data.get("frames", ())))


class _Lines:
    """Enough of a file for python-can's text readers."""

    def __init__(self, lines: Iterator[str]) -> None:
        self._lines = lines

    def __iter__(self) -> Iterator[str]:
        return self._lines

    def read(self) -> str:
        return "".join(self._lines)

    write = read

    def close(self) -> None:
        return


def _encoding(start: bytes) -> str:
    for bom, encoding in _BOMS.items():
        if start.startswith(bom):
            return encoding
    if len(start) >= 4 and any(start):
        if not any(start[1::2]):
            return "utf-16-le"
        if not any(start[::2]):
            return "utf-16-be"
    return "utf-8-sig"


def _bounded_lines(text: IO[str]) -> Iterator[str]:
    while line := text.readline(MAX_LINE):
        if len(line) == MAX_LINE and not line.endswith("\n"):
            limit = MAX_JSON_LINE if records.START.match(line) else MAX_LINE
            line += text.readline(limit - MAX_LINE)
            if len(line) == limit and not line.endswith("\n"):
                detail = f"a line is longer than {limit} characters, so this is no capture"
                raise BatteryBusError("invalid_capture", detail=detail)
        yield line


def _head(lines: Iterator[str]) -> list[str]:
    """Take the lines that show what kind of file this is. Of very long ones, fewer are enough."""
    head, size = [], 0
    for line in islice(lines, _SNIFFED_LINES):
        head.append(line)
        size += len(line)
        if size >= MAX_DIAGNOSTICS:
            break
    return head


def _holds_records(start: str) -> bool:
    """Whether frames are logged as objects here. Searching all of a long line would take many seconds."""
    if len(start) > _SNIFFED_JSON:
        start = start[: start.rfind("}", 0, _SNIFFED_JSON) + 1]
    return bool(records.plain_lines(start))


def _messages(reader: Callable[[], Iterable[can.Message]]) -> Iterator[Stamped]:
    return ((message.timestamp, to_frame(message)) for message in reader() if is_classic(message))


def _binary(stream: IO[bytes], suffix: str) -> Iterator[Stamped]:
    """python-can picks its reader by the suffix, and some of them need a real file."""
    with tempfile.TemporaryDirectory() as folder:
        with open(path := f"{folder}/capture{suffix}", "wb") as copy:  # noqa: PTH123
            shutil.copyfileobj(stream, copy)
        with can.LogReader(path) as reader:
            yield from _messages(lambda: reader)


def _explained(items: Iterator[Item]) -> Iterator[Item]:
    try:
        yield from items
    except BatteryBusError:
        raise
    except Exception as error:  # python-can's readers raise whatever a damaged file leads them to
        raise _damaged(error) from error


def _damaged(error: Exception) -> BatteryBusError:
    cause = " ".join(str(error).split()) or type(error).__name__
    return BatteryBusError("invalid_capture", detail=f"the file cannot be read: {cause}")
