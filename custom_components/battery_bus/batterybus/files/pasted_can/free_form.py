"""Finds frames in lines that have no fixed form, including frames that are spread over several lines.

A fixed form is the exact output of a known tool. The other lines are split into words: numbers, times and
text. A label is a word that names a part of a frame, such as `id`, `dlc` or `data`.
"""

from typing import Final

from ...frames import MAX_DATA
from .id_search import search_for_frame
from .raw_frame import RawFrame
from .source_code import is_source_code, strip_markup
from .tool_forms import find_kernel_frame, find_slcan_frame, find_vector_frame
from .words import DATA_LABELS, ID_LABELS, LENGTH_LABELS, Kind, Word, is_byte, split_words, trailing_words

_MOST_WORDS: Final = 64  # in a line; the limit keeps the search for IDs linear in the length of the file


class FreeFormParser:
    """Parses free-form lines one after another.

    Some Arduino sketches print a frame on several lines. So the parser carries one of two things over
    from a line to the next, and forgets it if that line does not continue it:

    - A *heading* is a line that ends in an ID or its label, such as `Get data from ID: 0x356`.
    - An *incomplete frame* has stated its length but lacks bytes, such as `id 0x356 and length 6`.
    """

    def __init__(self) -> None:
        self._heading: list[Word] = []
        """The words of the heading that is carried over. It is empty if there is none."""
        self._incomplete: RawFrame | None = None

    def parse(self, line: str) -> RawFrame | None:
        """Return the frame that a line holds or completes, or None if the frame still lacks bytes.

        Raise ValueError for any other line. That includes a heading, as it is not yet known to be a frame.
        """
        heading = self._heading
        incomplete = self._incomplete
        self._heading = []
        self._incomplete = None

        line = strip_markup(line)
        words = split_words(line)
        joined_words = _join_to_heading(heading, words) if heading else None
        words = joined_words or words
        if len(words) > _MOST_WORDS or is_source_code(line):
            raise ValueError(line)

        continued_frame = _continue_frame(incomplete, words) if incomplete else None
        frame = continued_frame or _find_frame(words)
        if frame and joined_words and frame.length is None and len(frame.data) < 2:
            frame = None  # a single number below an ID may be the length, with the data still to come
        if not frame:
            if joined_words or _ends_in_id(words):
                self._heading = words
            raise ValueError(line)

        if frame.length is None or len(frame.data) >= frame.length:
            return frame
        if frame.data and not continued_frame:
            raise ValueError(line)  # a line with an ID and only some of its bytes has been cut off
        self._incomplete = frame
        return None


def _find_frame(words: list[Word]) -> RawFrame | None:
    """Return the frame in the words. The notations of known tools are tried before the general search."""
    return (
        find_slcan_frame(words)
        or find_vector_frame(words)
        or find_kernel_frame(words)
        or search_for_frame(words)
    )


def _ends_in_id(words: list[Word]) -> bool:
    """Whether a line ends in the label of an ID, or in that label and a number."""
    if words and words[-1].kind is Kind.NUMBER:
        words = words[:-1]
    return bool(words) and words[-1].text in ID_LABELS


def _join_to_heading(heading: list[Word], words: list[Word]) -> list[Word] | None:
    """Return the words of a heading and of the next line as one, or None if that line is something else.

    A heading is the start of a frame, such as `Get data from ID: 0x356`. The next line, `words`, continues
    it if it has only the missing ID, or only bytes and their labels. A time of day in that line is left
    out, along with everything before it.
    """
    addition = trailing_words(words, lambda word: word.kind is not Kind.CLOCK)
    if not addition:
        return None
    if heading[-1].text in ID_LABELS:  # the ID itself is still to come
        belongs = len(addition) == 1 and addition[0].kind is Kind.NUMBER
    else:
        belongs = all(
            is_byte(word) or word.text in DATA_LABELS or word.text in LENGTH_LABELS for word in addition
        )
    return heading + addition if belongs else None


def _continue_frame(frame: RawFrame, words: list[Word]) -> RawFrame | None:
    """Return an incomplete frame with the bytes at the end of a line added to it.

    Return None if the line has no bytes, too many, or an ID of its own. The bytes must begin the line, or
    follow a time of day or a label such as "data".
    """
    new_bytes = trailing_words(words, is_byte)
    # Data that comes in a single line may be padded to eight bytes.
    room = (frame.length or 0) - len(frame.data) if frame.data else MAX_DATA
    if not 0 < len(new_bytes) <= room:
        return None
    prefix = words[: -len(new_bytes)]
    if any(word.text in ID_LABELS for word in prefix):
        return None
    if prefix and prefix[-1].kind is not Kind.CLOCK and prefix[-1].text not in DATA_LABELS:
        return None
    return frame._replace(data=frame.data + new_bytes)
