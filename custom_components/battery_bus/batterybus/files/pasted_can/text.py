"""The frames in lines of text, and an account of the lines that held none."""

import pickle
import tempfile
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Final, NamedTuple

from ...errors import BatteryBusError
from .fixed_forms import LineParser, Stamped
from .free_form import Finder, Written
from .records import plain_lines
from .spelling import Evidence, Spelling, is_vague

FORMS: Final = (
    "forms that work: '356#5B1406FF', 'ID: 0x356 DLC: 4 Data: 0x5B 0x14 0x06 0xFF', 't35645B1406FF'"
)

_QUOTED: Final = 80
_KEPT: Final = 400  # of a line, which may hold thousands of frames
_IN_MEMORY: Final = 1_000_000


class _Open(NamedTuple):
    """A line that waits for the rest of the file."""

    number: int
    line: str
    written: Written


class TextReader:
    """Fixed forms are streamed. From the first free-form line on, frames wait in a temporary file."""

    def __init__(self) -> None:
        self.skipped = 0
        self.first_skipped = 0
        self.first_skipped_text = ""
        self._fixed = 0

    def read(self, lines: Iterable[str]) -> Iterator[Stamped]:
        found = self._find(lines)
        for item in found:
            if isinstance(item, _Open):
                yield from self._settle(item, found)
            else:
                yield item

    def _find(self, lines: Iterable[str]) -> Iterator[Stamped | _Open]:
        parser, finder = LineParser(), Finder()
        for number, line in enumerate(lines, start=1):
            try:
                if stamped := parser.parse(line):
                    self._fixed += 1
                    yield stamped
            except ValueError:
                for part in plain_lines(line) or [line]:
                    try:
                        if written := finder.find(parser.free_form(part)):
                            yield _Open(number, line[:_KEPT], written)
                    except ValueError:
                        self._skip(number, line[:_KEPT])

    def _settle(self, first: _Open, rest: Iterator[Stamped | _Open]) -> Iterator[Stamped]:
        evidence, clear, count, stated = Evidence(), Evidence(), 0, 0
        with tempfile.SpooledTemporaryFile(_IN_MEMORY) as spool:
            for item in chain([first], rest):
                if isinstance(item, _Open):
                    evidence.add(item.written)
                    stated += item.written.length is not None
                    if not is_vague(item.written):
                        clear.add(item.written)
                pickle.dump(item, spool)
                count += 1
            # Where most lines state a length, the vague ones are the decoded values between the frames.
            strict = stated * 2 >= evidence.lines
            spelling = self._spelling(clear if strict else evidence, first)
            # Beside a tool's own lines, a few others are someone's notes, unless they state a length.
            notes = evidence.lines < self._fixed
            spool.seek(0)
            for _ in range(count):
                item = pickle.load(spool)
                if not isinstance(item, _Open):
                    yield item
                elif (
                    not spelling
                    or (notes and item.written.length is None)
                    or (strict and is_vague(item.written))
                ):
                    self._skip(item.number, item.line)
                else:
                    try:
                        yield item.written.stamp, spelling.frame(item.written)
                    except ValueError:
                        self._skip(item.number, item.line)

    def _spelling(self, evidence: Evidence, first: _Open) -> Spelling | None:
        if evidence.is_dump:
            return None
        try:
            return evidence.spelling()
        except ValueError as question:
            if evidence.lines < self._fixed:
                return None
            detail = f"{question}, as in line {first.number}, {_quoted(first.line)}; {FORMS}"
            raise BatteryBusError("invalid_capture", detail=detail) from None

    def _skip(self, number: int, line: str) -> None:
        self.skipped += 1
        if not 0 < self.first_skipped < number:
            self.first_skipped, self.first_skipped_text = number, _quoted(line)


def _quoted(line: str) -> str:
    """Fit for one line of a terminal, whatever the file holds."""
    text = " ".join(line.split())
    return repr(text if len(text) <= _QUOTED else text[:_QUOTED] + "...")
