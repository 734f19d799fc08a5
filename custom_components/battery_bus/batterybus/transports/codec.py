"""The base class for the wire formats of adapters and gateways that speak a byte stream."""

from abc import ABC, abstractmethod
from typing import ClassVar, Final

from ..frames import Frame
from .link import Connection, Silence

MAX_BUFFER: Final = 256
"""The most bytes that are kept of an incomplete message. The longest real message has about 60."""


class WrongFormatError(ValueError):
    """The stream is not in the codec's format. Decoding cannot go on without a new connection."""


class Codec(ABC):
    """Converts between an adapter's bytes and CAN frames, and runs the adapter's handshake.

    A codec does no I/O. It appends its commands for the adapter to `outgoing`, and the link writes them.
    `silence` says whether the handshake should put the adapter in listen-only mode.
    """

    sets_bitrate = False
    """Whether the handshake sets the adapter's CAN bit rate."""
    baudrate: ClassVar = 115_200
    """The usual speed of such an adapter's serial port."""
    port: ClassVar = 0
    """The default TCP port of such a gateway."""
    alternative_port: ClassVar = 0
    """The default TCP port of a second maker's gateways with this format, or 0 if there is none."""
    closing_command = b""
    """The bytes to write before closing. They undo whatever the handshake did to make the adapter active."""

    def __init__(self, connection: Connection, silence: Silence) -> None:
        self.connection = connection
        self.silence = silence
        self.is_ready = True
        """False while a handshake is running that has to finish before the link can be used."""
        self.truly_silent = False
        """Whether the adapter is known to be in listen-only mode."""
        self.buffer = b""
        """The received start of a message whose end has not arrived yet."""
        self.outgoing = b""
        """The bytes that the link has yet to write to the adapter."""
        self.start_handshake()

    @classmethod
    def recognises(cls, data: bytes) -> bool:
        """Return whether `data` is what a gateway of this format sends to a client that has sent nothing."""
        return False

    def start_handshake(self) -> None:
        """Queue the first commands for the adapter, if the format has any. The constructor calls this."""
        return

    def end_handshake_wait(self) -> None:
        """Stop waiting for replies to the handshake. The link calls this once, soon after connecting."""
        return

    @abstractmethod
    def decode(self, data: bytes) -> list[Frame]:
        """Return the frames that the next bytes of the stream complete. The stream may be split anywhere."""

    @abstractmethod
    def encode(self, frame: Frame) -> bytes:
        """Return the bytes that make the adapter send a frame."""
