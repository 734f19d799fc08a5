"""Reads the traffic of a serial port from text: our own transcripts, other programs' logs, and consoles.

Frames have checksums, so their lines are simply turned into bytes, in which the framings find them. A
console's text has no checksum, and is read line by line.

A framing is one format of serial messages, such as Modbus RTU. An exchange is a request with its reply.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Final

from ...framing import framing_of
from ...framing.base import Exchange
from ...protocols import SERIAL_PROTOCOLS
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


def is_serial_log(lines: Iterable[str], count_can_frames: Callable[[], int] = lambda: 0) -> bool:
    """Return whether the lines are a log of a serial port.

    The output of a console, or a reply that gives a battery's values, proves it. Other frames, such as
    requests or damaged ones, may also turn up in a CAN log. They decide only if the lines have no more CAN
    frames than those, which `count_can_frames` counts.
    """
    lines = list(lines)
    if any(is_console_output(_plain(line)) for line in lines):
        return True
    exchanges = list(read_exchanges(lines))
    if any(map(_gives_values, exchanges)):
        return True
    frame_count = sum(framing_of(exchange).has_checksum for exchange in exchanges)
    return frame_count > 0 and frame_count >= count_can_frames()


def _gives_values(exchange: Exchange) -> bool:
    return any(protocol.read(exchange, lambda _: {}) for protocol in SERIAL_PROTOCOLS.values())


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
