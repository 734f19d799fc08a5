"""The base class for binary wire formats, whose stream is one record after another."""

from abc import abstractmethod
from typing import ClassVar

from ..frames import Frame
from .codec import Codec


class IncompleteError(Exception):
    """The data ends in the middle of a record, which may still prove valid when more bytes arrive."""


def require_length(data: bytes, length: int) -> None:
    """Raise `IncompleteError` if `data` is shorter than `length`."""
    if len(data) < length:
        raise IncompleteError


class RecordCodec(Codec):
    """Splits a stream into records. After invalid bytes, it skips a byte at a time until records parse.

    A record is one binary message, such as a frame or a reply to a command. The codec is "aligned" while it
    knows where the next record starts.
    """

    records_to_realign: ClassVar = 0
    """How many valid records in a row show that a record boundary has been found again.

    A format with a reliable start marker needs none.
    """
    is_aligned = True
    """False from an invalid record until a record boundary has been found again."""

    @abstractmethod
    def parse_record(self, data: bytes, start: int) -> tuple[int, Frame | None]:
        """Parse the record at offset `start`. Return the offset after it, and its frame if it holds one.

        Raises `ValueError` if no valid record starts there, and `IncompleteError` if more bytes are needed.
        """

    def decode(self, data: bytes) -> list[Frame]:
        """Return the frames of all complete records, and buffer an incomplete last record."""
        data = self.buffer + data
        position = 0
        frames = []
        while position < len(data):
            try:
                if not self.is_aligned:
                    self._realign_at(data, position)
                position, frame = self.parse_record(data, position)
            except ValueError:
                position += 1
                self.is_aligned = False
            except IncompleteError:
                break
            else:
                if frame:
                    frames.append(frame)
        self.buffer = data[position:]
        return frames

    def _realign_at(self, data: bytes, position: int) -> None:
        """Set `is_aligned` if `records_to_realign` valid records in a row start at `position`.

        Otherwise this raises `ValueError` for an invalid record, or `IncompleteError` if more bytes are
        needed.
        """
        for _ in range(self.records_to_realign):
            position, _frame = self.parse_record(data, position)
        self.is_aligned = True
