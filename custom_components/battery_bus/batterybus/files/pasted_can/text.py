"""Reads the frames from lines of text, and keeps count of the lines that hold none.

A line in a fixed form is the exact output of a known tool, such as candump. Any other line with an ID and
bytes is free-form. One such line may not show whether its numbers are hex or decimal, or whether the first is
a length. Those choices are the file's spelling, which the evidence of all free-form lines decides.
"""

import pickle
import tempfile
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Final, NamedTuple

from ...errors import BatteryBusError
from .fixed_forms import FixedFormParser, TimedFrame
from .free_form import FreeFormParser
from .raw_frame import RawFrame
from .records import plain_lines
from .spelling import Evidence, Spelling, may_be_decoded_values

ACCEPTED_FORMS_HINT: Final = (
    "forms that work: '356#5B1406FF', 'ID: 0x356 DLC: 4 Data: 0x5B 0x14 0x06 0xFF', 't35645B1406FF'"
)
"""The advice that ends an error message about a file that cannot be read."""

_QUOTED_CHARACTERS: Final = 80  # of a line, in a message
_KEPT_CHARACTERS: Final = 400  # of a line, for each of its frames; one line of JSON may hold thousands
_SPOOL_MEMORY_BYTES: Final = 1_000_000  # beyond this, the waiting frames move to disk


class _FreeFormLine(NamedTuple):
    """A free-form frame that waits until the file's spelling is known, with its line for messages."""

    number: int
    text: str
    frame: RawFrame


class _Survey:
    """Collects evidence from the free-form lines of a file, and decides which of them to believe.

    A line such as `0x356: 52 250 5`, with no length and no sign of hex in its data, may be a frame. It may
    also be "decoded values": numbers that a program has worked out from a frame and printed.
    """

    def __init__(self) -> None:
        self._all_lines = Evidence()
        self._clear_lines = Evidence()
        """The evidence without the lines that may be decoded values."""
        self._lines_with_length = 0
        """How many lines state the length of their data."""

    def add(self, frame: RawFrame) -> None:
        """Count the evidence in one free-form frame."""
        self._all_lines.add(frame)
        if frame.length is not None:
            self._lines_with_length += 1
        if not may_be_decoded_values(frame):
            self._clear_lines.add(frame)

    @property
    def _mostly_states_length(self) -> bool:
        """Whether at least half of the lines state a length."""
        return 2 * self._lines_with_length >= self._all_lines.lines

    @property
    def evidence(self) -> Evidence:
        """The evidence for the file's spelling.

        If at least half of the lines state a length, it leaves out those that may be decoded values.
        """
        return self._clear_lines if self._mostly_states_length else self._all_lines

    def is_real_frame(self, frame: RawFrame, fixed_form_frames: int) -> bool:
        """Whether a free-form line is a frame, judged by the rest of the file.

        A line that states a length always is. `fixed_form_frames` is the number of the file's frames that are
        in a fixed form.
        """
        if frame.length is not None:
            return True
        if self._all_lines.lines < fixed_form_frames:
            return False  # the file is mostly a tool's output, so this line is someone's note
        # If the file's frames state their length, plain numbers are decoded values printed between them.
        return not (self._mostly_states_length and may_be_decoded_values(frame))


class TextReader:
    """Reads the frames of one text file, in their order.

    Frames in a fixed form are passed on at once. A free-form frame can be converted only when the whole
    file has been seen, so from the first such frame on, all frames wait in a temporary file.
    """

    def __init__(self) -> None:
        self.skipped = 0
        """How many lines, or records within a line, were neither blank nor a frame."""
        self.first_skipped = 0
        """The number of the first skipped line, or zero."""
        self.first_skipped_text = ""
        """The start of that line in quotes, for a message."""
        self._fixed_form_frames = 0
        """How many frames in a fixed form have been read."""

    def read(self, lines: Iterable[str]) -> Iterator[TimedFrame]:
        """Yield each frame with its time. Raise BatteryBusError if the file's spelling is ambiguous."""
        items = self._parse_lines(lines)
        for item in items:
            if isinstance(item, _FreeFormLine):  # this call uses up `items`, and so ends the loop
                yield from self._read_rest_in_two_passes(item, items)
            else:
                yield item

    def _parse_lines(self, lines: Iterable[str]) -> Iterator[TimedFrame | _FreeFormLine]:
        """Yield a finished frame for each line in a fixed form, and try the other lines as free form."""
        fixed_forms = FixedFormParser()
        free_form = FreeFormParser()
        for number, line in enumerate(lines, start=1):
            try:
                stamped = fixed_forms.parse(line)
            except ValueError:
                yield from self._parse_free_form(number, line, fixed_forms, free_form)
                continue
            if stamped:
                self._fixed_form_frames += 1
                yield stamped

    def _parse_free_form(
        self, number: int, line: str, fixed_forms: FixedFormParser, free_form: FreeFormParser
    ) -> Iterator[_FreeFormLine]:
        """Yield the free-form frames of one line, or count it as skipped. JSON may hold several frames."""
        kept_text = line[:_KEPT_CHARACTERS]
        for part in plain_lines(line) or [line]:
            try:
                frame = free_form.parse(fixed_forms.release_to_free_form(part))
            except ValueError:
                self._skip(number, kept_text)
                continue
            if frame:
                yield _FreeFormLine(number, kept_text, frame)

    def _read_rest_in_two_passes(
        self, first: _FreeFormLine, rest: Iterator[TimedFrame | _FreeFormLine]
    ) -> Iterator[TimedFrame]:
        """Yield the frames from the first free-form line to the end of the file.

        The first pass saves them and collects the evidence for their spelling. The second converts them.
        """
        survey = _Survey()
        saved_items = 0
        with tempfile.SpooledTemporaryFile(_SPOOL_MEMORY_BYTES) as spool:
            for item in chain([first], rest):
                if isinstance(item, _FreeFormLine):
                    survey.add(item.frame)
                pickle.dump(item, spool)
                saved_items += 1

            spelling = self._choose_spelling(survey.evidence, first)
            spool.seek(0)
            for _ in range(saved_items):
                item = pickle.load(spool)
                if not isinstance(item, _FreeFormLine):
                    yield item
                elif stamped := self._convert(item.frame, spelling, survey):
                    yield stamped
                else:
                    self._skip(item.number, item.text)

    def _choose_spelling(self, evidence: Evidence, first: _FreeFormLine) -> Spelling | None:
        """Return the spelling of the free-form lines, or None if they are all to be skipped.

        They are skipped if they are a dump of memory, or are ambiguous but outnumbered by frames in a fixed
        form. Any other ambiguous file raises BatteryBusError, because a guess could give wrong values.
        The error quotes `first`, the first free-form line.
        """
        if evidence.is_dump:
            return None
        try:
            return evidence.spelling()
        except ValueError as question:
            if evidence.lines < self._fixed_form_frames:
                return None
            detail = f"{question}, as in line {first.number}, {_quote(first.text)}; {ACCEPTED_FORMS_HINT}"
            raise BatteryBusError("invalid_capture", detail=detail) from None

    def _convert(self, frame: RawFrame, spelling: Spelling | None, survey: _Survey) -> TimedFrame | None:
        """Return a free-form frame with its time, or None if it is no frame or does not fit the spelling."""
        if spelling is None or not survey.is_real_frame(frame, self._fixed_form_frames):
            return None
        try:
            return frame.time, spelling.convert(frame)
        except ValueError:
            return None

    def _skip(self, number: int, line: str) -> None:
        """Count a skipped line, and remember the one with the lowest number.

        The calls are not in order, because a free-form line may be rejected only after the whole file is
        read.
        """
        self.skipped += 1
        if self.first_skipped == 0 or number <= self.first_skipped:
            self.first_skipped = number
            self.first_skipped_text = _quote(line)


def _quote(line: str) -> str:
    """Return a line in quotes, shortened and with control characters escaped, to be shown in a terminal."""
    text = " ".join(line.split())
    if len(text) > _QUOTED_CHARACTERS:
        text = text[:_QUOTED_CHARACTERS] + "..."
    return repr(text)
