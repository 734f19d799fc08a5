"""Reads the traffic of a serial port from text: our own transcripts, other programs' logs, and consoles.

Frames have checksums, so their lines are simply turned into bytes, in which the framings find them. A
console's text has no checksum, and is read line by line.

A framing is one format of serial messages, such as Modbus RTU. An exchange is a request with its reply.
"""

import re
from collections.abc import Iterable, Iterator
from typing import Final

from ...framing import CONSOLE, framing_of
from ...framing.base import Exchange
from ..markdown import without_markdown
from .console import ConsoleReader, is_console_output
from .frames import FrameReader

_COLOUR: Final = re.compile(r"\x1b\[[\d;]*m")
_TIME_STAMP: Final = re.compile(
    r"""^
    \[? (?:\d{4}-\d\d-\d\d[ ])? \d\d:\d\d:\d\d (?:[.,]\d+)? \]? [ ]
    (?: ->[ ]                                 # Arduino's serial monitor
      | [A-Z]+ [ ] \(\w+\) [ ] \[[\w.]+\] [ ]  # Home Assistant: the level, the thread and the logger
    )?
    """,
    re.VERBOSE,
)


def is_serial_log(lines: Iterable[str]) -> bool:
    """Return whether the lines hold a serial frame, even a damaged one, or the output of a console."""
    plain_lines = list(map(_plain, lines))
    if any(map(is_console_output, plain_lines)):
        return True
    frames = FrameReader()
    exchanges = [exchange for line in plain_lines for exchange in frames.read_line(line)]
    exchanges += frames.finish()
    # The bytes of a CAN log can contain `$$`, the end of a console's reply, by chance. So such a reply
    # counts only if it has a request.
    is_proof = (exchange.request or framing_of(exchange) is not CONSOLE for exchange in exchanges)
    return any(is_proof)


def read_exchanges(lines: Iterable[str]) -> Iterator[Exchange]:
    """Yield the exchanges in a log. A request without an answer has an empty reply."""
    frames, console = FrameReader(), ConsoleReader()
    for line in map(_plain, lines):
        yield from frames.read_line(line)
        yield from console.read_line(line)
    yield from frames.finish()
    yield from console.finish()


def _plain(line: str) -> str:
    """Return the line without what terminals, logs and web pages add."""
    line = _COLOUR.sub("", line).replace("\0", "").replace("\xa0", " ").replace("\t", " ")
    return _TIME_STAMP.sub("", without_markdown(line)).rstrip("\r\n")
