"""Opens a capture of any kind, and reads it as a stream. Its content decides how, whatever its name.

A capture is a file of recorded battery data: a log of CAN frames or of a serial port, a CSV table of values
over time, or the JSON file from Home Assistant's "Download diagnostics". In a log of JSON objects, each
object is called a record.
"""

import gzip
import io
import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import IO, Any, Final, TypeVar, cast

from ..errors import BatteryBusError
from ..frames import Frame
from ..framing.base import Exchange
from . import can_tool_logs, pasted_serial, series
from .markdown import without_markdown
from .pasted_can import records
from .pasted_can.fixed_forms import TimedFrame
from .pasted_can.text import TextReader
from .text_lines import MAX_LINE, guess_encoding, read_lines

MAX_DIAGNOSTICS: Final = 2_000_000
"""Characters. A download holds about 1,000 frames, 256 exchanges or one register map, which is far less."""

_HEAD_LINES: Final = 30
"""So many lines show what kind of file it is."""
_SERIAL_HEAD_LINES: Final = 300
"""Serial frames are sought further, because another program's log may begin with its start-up."""
_SNIFFED_JSON: Final = 100_000  # characters
_JSON_OBJECT: Final = re.compile(r"\s*\{(?!\s*0x)")  # and not an array of bytes in C
_LONG_HEX_DUMP: Final = re.compile(r"(?:\b[0-9A-Fa-f]{2}[ :.-]){12}|[0-9A-Fa-f]{32}")
_LAST_TIME: Final = 1e16  # anything later, infinite or NaN is no time
_UNSTAMPED_STEP: Final = 0.01  # seconds between frames that have no time
_GZIP_MAGIC: Final = b"\x1f\x8b"
_MAGIC_SIZE: Final = 64

Item = TypeVar("Item")


class Capture:
    """A recording. Iterating over it gives its CAN frames with their times in seconds, which never fall.

    A recording of another kind has no frames, and `content` says which attribute holds its data. It has
    `exchanges` (a serial port's requests with their replies), the `rows` of a table, or Modbus registers.
    """

    def __init__(self, source: IO[bytes]) -> None:
        self._reader = TextReader()
        self.diagnostics: dict[str, Any] = {}
        """The content of a diagnostics download."""
        self.exchanges: Iterator[Exchange] | None = None
        """The traffic of an RS-485 or console port."""
        self.rows: Iterator[series.Row] | None = None
        """The rows of a table of values over time."""
        self.has_long_hex_dump = False
        """A line has more bytes than a CAN frame. Without frames, this may be an unknown serial log."""
        self._frames = self._open(source)

    @property
    def skipped(self) -> int:
        """The number of lines that were neither blank nor a CAN frame."""
        return self._reader.skipped

    @property
    def first_skipped(self) -> int:
        """The number of the first line that was neither blank nor a CAN frame, or 0 if there is none."""
        return self._reader.first_skipped

    @property
    def first_skipped_text(self) -> str:
        """The start of the first line that was neither blank nor a CAN frame, in quotes for a message."""
        return self._reader.first_skipped_text

    @property
    def content(self) -> str:
        """What the file holds: `frames`, `exchanges`, `rows`, or `registers`, which are in `diagnostics`."""
        if self.rows is not None:
            return "rows"
        if self.exchanges is not None:
            return "exchanges"
        return "registers" if "registers" in self.diagnostics else "frames"

    def __iter__(self) -> Iterator[tuple[float, Frame]]:
        """Yield each frame with its time on a clock that never goes back.

        The clock advances as the file's times do, and stands still where they go back. Where a time is
        missing or impossible, it advances by a small fixed step.
        """
        clock = previous = None
        for given, frame in _with_plain_errors(self._frames):
            stamp = given if given is not None and abs(given) < _LAST_TIME else None
            if clock is None:
                clock = stamp or 0.0
            elif stamp is None or previous is None:
                clock += _UNSTAMPED_STEP
            elif stamp > previous:
                clock += stamp - previous
            previous = stamp
            yield clock, frame

    def _open(self, source: IO[bytes]) -> Iterator[TimedFrame]:
        """Unpack the file if it is compressed, and return its frames, whether it is binary or text."""
        stream = io.BufferedReader(cast("io.RawIOBase", source))
        try:
            if stream.peek(len(_GZIP_MAGIC)).startswith(_GZIP_MAGIC):
                stream = io.BufferedReader(cast("io.RawIOBase", gzip.GzipFile(fileobj=stream)))
            start = stream.peek(_MAGIC_SIZE)[:_MAGIC_SIZE]
            if suffix := can_tool_logs.binary_suffix(start):
                return can_tool_logs.read_binary(stream, suffix)
            return self._open_text(io.TextIOWrapper(stream, guess_encoding(start), errors="replace"))
        except BatteryBusError:
            raise
        except Exception as error:
            raise _damaged(error) from error

    def _open_text(self, text: IO[str]) -> Iterator[TimedFrame]:
        """Choose the reader by the first lines. Return the frames, or set `rows` or `exchanges` instead."""
        lines = read_lines(text)
        head = _take(lines, _HEAD_LINES)
        start = "".join(head)
        # A log of records begins with a brace too, and must not be taken for a diagnostics download.
        has_records = bool(records.START.match(start)) and _holds_records(head, start)
        if _JSON_OBJECT.match(start) and not has_records:
            return self._open_diagnostics(start + text.read(MAX_DIAGNOSTICS))
        if not has_records and any(map(series.is_header, head)):
            self.rows = _with_plain_errors(series.read_rows(chain(head, lines)))
            return iter(())
        if not has_records and (frames := can_tool_logs.read_text(head, lines)):
            return frames
        head += _take(lines, _SERIAL_HEAD_LINES - _HEAD_LINES)
        if _is_serial_log(head, has_records=has_records):
            self.exchanges = _with_plain_errors(pasted_serial.read_exchanges(chain(head, lines)))
            return iter(())
        self.has_long_hex_dump = any(_LONG_HEX_DUMP.search(line, endpos=MAX_LINE) for line in head)
        return _read_can_lines(self._reader, chain(head, lines), has_records=has_records)

    def _open_diagnostics(self, content: str) -> Iterator[TimedFrame]:
        """Read one JSON document, which should be a diagnostics download, and return its frames."""
        if len(content) >= MAX_DIAGNOSTICS:
            detail = (
                f"too large for a diagnostics file, which has under {MAX_DIAGNOSTICS:,} characters; "
                "save a longer capture with one frame on each line"
            )
            raise BatteryBusError("invalid_capture", detail=detail)
        lines = [without_markdown(line) for line in content.split("\n")]
        document = json.loads("\n".join(lines))
        data = document.get("data", document)  # Home Assistant wraps our part in its own details
        if _is_diagnostics(data):
            self.diagnostics = data
            if "exchanges" in data:
                self.exchanges = _with_plain_errors(pasted_serial.read_exchanges(map(str, data["exchanges"])))
            return self._reader.read(map(str, data.get("frames", ())))
        if _is_serial_log(lines[:_SERIAL_HEAD_LINES], has_records=False):  # such as an MQTT message
            self.exchanges = _with_plain_errors(pasted_serial.read_exchanges(lines))
            return iter(())
        raise BatteryBusError("invalid_capture", detail="JSON, but not a diagnostics file of Battery Bus")


def _is_diagnostics(data: object) -> bool:
    """Return whether parsed JSON is our diagnostics, which hold frames, registers or exchanges."""
    if not isinstance(data, dict):
        return False
    recording = data.get("frames", data.get("registers", data.get("exchanges")))
    return isinstance(recording, list | dict)


def _read_can_lines(reader: TextReader, lines: Iterable[str], *, has_records: bool) -> Iterator[TimedFrame]:
    """Return the CAN frames in some lines. `has_records` means that each frame is a JSON object."""
    return reader.read(records.join_multiline_records(lines) if has_records else lines)


def _is_serial_log(head: list[str], *, has_records: bool) -> bool:
    """Return whether a file's first lines hold serial traffic. Very long lines are cut for the check."""
    lines = [line[:MAX_LINE] for line in head]

    def count_can_frames() -> int:
        """Return how many frames the lines give if they are read as a CAN log."""
        try:
            return len(list(_read_can_lines(TextReader(), lines, has_records=has_records)))
        except BatteryBusError:  # such as for digits of which nobody can tell whether they are hex
            return 0

    return pasted_serial.is_serial_log(lines, count_can_frames)


def _take(lines: Iterator[str], count: int) -> list[str]:
    """Return the next `count` lines, or fewer once they add up to `MAX_DIAGNOSTICS` characters."""
    taken = []
    size = 0
    for line in islice(lines, count):
        taken.append(line)
        size += len(line)
        if size >= MAX_DIAGNOSTICS:
            break
    return taken


def _holds_records(head: list[str], start: str) -> bool:
    """Return whether text that starts like JSON is a log of many objects, rather than one document.

    `head` holds the first lines, and `start` is the same lines joined. They are a log if several begin with a
    brace, or if an object in them has the ID and the data of a frame.
    """
    if sum(line.startswith("{") for line in head) > 1:
        return True
    if len(start) > _SNIFFED_JSON:  # searching all of a long line would take many seconds
        start = start[: start.rfind("}", 0, _SNIFFED_JSON) + 1]
    return bool(records.plain_lines(start))


def _with_plain_errors(items: Iterator[Item]) -> Iterator[Item]:
    """Yield the items, and turn any failure in reading them into an error that the user can understand."""
    try:
        yield from items
    except BatteryBusError:
        raise
    except Exception as error:  # python-can's readers raise whatever a damaged file leads them to
        raise _damaged(error) from error


def _damaged(error: Exception) -> BatteryBusError:
    """Return the error for a file that cannot be read, with the exception's text on one line."""
    cause = " ".join(str(error).split()) or type(error).__name__
    return BatteryBusError("invalid_capture", detail=f"the file cannot be read: {cause}")
