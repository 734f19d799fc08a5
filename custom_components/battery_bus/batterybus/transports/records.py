"""Binary formats: one record after another, and finding the step again after garbage."""

from abc import abstractmethod
from typing import ClassVar

from ..frames import Frame
from .codec import Codec


class IncompleteError(Exception):
    """The record may yet turn out good."""


def need(data: bytes, end: int) -> None:
    if len(data) < end:
        raise IncompleteError


class RecordCodec(Codec):
    """Slides on a byte at a time until records make sense again."""

    proof: ClassVar = 0
    """Good records in a row that show the step is found, for a format without a start marker."""
    in_step = True

    @abstractmethod
    def record(self, data: bytes, at: int) -> tuple[int, Frame | None]:
        """Where the record ends, and its frame if it has one. Raises ValueError or IncompleteError."""

    def decode(self, data: bytes) -> list[Frame]:
        data, at, frames = self.buffer + data, 0, []
        while at < len(data):
            try:
                if not self.in_step:
                    ahead = at
                    for _ in range(self.proof):
                        ahead, _ = self.record(data, ahead)
                    self.in_step = True
                at, frame = self.record(data, at)
            except ValueError:
                at, self.in_step = at + 1, False
            except IncompleteError:
                break
            else:
                if frame:
                    frames.append(frame)
        self.buffer = data[at:]
        return frames
