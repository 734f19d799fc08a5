"""A frame from a free-form line, before its digits are converted to numbers."""

from typing import NamedTuple

from .words import Word


class RawFrame(NamedTuple):
    """The parts of a frame, as a line spells them. Only the whole file shows which base they are in."""

    time: float | None
    """The time on the line in seconds, if it has one."""
    id: Word
    data: list[Word]
    """One word for each byte. There may be more words than `length`, as some tools print padding."""
    length: int | None
    """The length, if the line clearly states one. If not, the first word of `data` may still be it."""
    is_extended: bool = False
    """The line says that the ID has 29 bits."""
