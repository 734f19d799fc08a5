"""What the wire format of a byte-stream adapter has to provide."""

from abc import ABC, abstractmethod
from typing import ClassVar, Final

from ..frames import Frame
from .link import Connection, Silence

MAX_BUFFER: Final = 256
"""Bytes kept of an unfinished message. The longest real one has about 60."""


class WrongFormatError(ValueError):
    """The stream cannot be followed; only a new connection helps."""


class Codec(ABC):
    """Bytes to frames and back, without I/O. What the adapter is to be told collects in `outgoing`."""

    sets_bitrate = False
    baudrate: ClassVar = 115_200
    port: ClassVar = 0
    """The TCP port that such gateways use unless told otherwise."""
    other_port: ClassVar = 0
    """The same for another maker's, or 0."""
    farewell = b""
    """What takes the adapter off the bus, as far as we put it on."""

    def __init__(self, connection: Connection, silence: Silence) -> None:
        self.connection = connection
        self.silence = silence
        self.ready = True
        """False until a handshake is through."""
        self.truly_silent = False
        self.buffer = b""
        self.outgoing = b""
        self.greet()

    @classmethod
    def recognises(cls, data: bytes) -> bool:
        """Whether this is how such a gateway begins its stream when nothing is said to it."""
        return False

    def greet(self) -> None:
        """Start the conversation."""
        return

    def nudge(self) -> None:
        """The adapter has had time to answer the greeting."""
        return

    @abstractmethod
    def decode(self, data: bytes) -> list[Frame]:
        """Take the next bytes of the stream, split anywhere."""

    @abstractmethod
    def encode(self, frame: Frame) -> bytes: ...
