"""The raw mode of socketcand, a server that offers a Linux host's CAN interfaces over TCP.

The stream is a series of elements in angle brackets, such as `< frame 356 1700000000.123456 0102AB >`. The
channel is the name of one of the server's interfaces. In raw mode, the server passes on all of its frames.
"""

import logging
import re
from typing import Final, NamedTuple

from ..errors import BatteryBusError
from ..frames import ERROR, Frame, format_id, make_id
from .codec import MAX_BUFFER, Codec, WrongFormatError

_LOGGER: Final = logging.getLogger(__name__)

_MAX_ELEMENT_TEXT: Final = MAX_BUFFER - len("<  >")
_ELEMENT: Final = re.compile(rb"< ([^<>]{0,%d}) >" % _MAX_ELEMENT_TEXT)
_FRAME: Final = re.compile(
    rb"frame ([0-7][0-9A-F]{2}|[01][0-9A-F]{7})"  # an ID of 11 or 29 bits
    rb" [0-9.]+"  # the time
    rb"(?: ((?:[0-9A-F]{2}){0,8}))?",  # the data, if there is any
    re.IGNORECASE,
)
_BUS_ERROR: Final = re.compile(rb"error ([0-9A-F]{3}) [0-9.]+", re.IGNORECASE)  # error class, time
_EXTENDED_ID_DIGITS: Final = 8

# Everything but printable ASCII, and also the space and the angle brackets, which would break an element.
_FORBIDDEN_IN_CHANNEL: Final = re.compile(r"[^!-;=?-~]")


class _HandshakeStep(NamedTuple):
    """An element that the server must send next, and the bytes with which we answer it."""

    expected: bytes
    answer: bytes


class Socketcand(Codec):
    """The codec for socketcand. The bit rate and listen-only mode can only be set on the server."""

    port = 29536

    @classmethod
    def recognises(cls, data: bytes) -> bool:
        """Return whether the data starts with socketcand's greeting."""
        return data.startswith(b"< hi >")

    def start_handshake(self) -> None:
        """Prepare to open the channel and to select raw mode. The server speaks first."""
        self.is_ready = False
        channel = _FORBIDDEN_IN_CHANNEL.sub("", self.connection.channel)
        self._remaining_steps = [
            _HandshakeStep(expected=b"hi", answer=f"< open {channel} >".encode()),
            _HandshakeStep(expected=b"ok", answer=b"< rawmode >"),
            _HandshakeStep(expected=b"ok", answer=b""),
        ]

    def decode(self, data: bytes) -> list[Frame]:
        """Return the frames and error frames in all complete elements, once the handshake is over."""
        data = self.buffer + data
        end_of_elements = data.rfind(b">") + 1
        self.buffer = data[end_of_elements:][-MAX_BUFFER:]
        frames = []
        for element in _ELEMENT.findall(data):
            if not self.is_ready:
                self._continue_handshake(element)
            elif match := _FRAME.fullmatch(element):
                id_digits = match[1]
                data_digits = match[2] or b""
                can_id = make_id(int(id_digits, 16), extended=len(id_digits) == _EXTENDED_ID_DIGITS)
                frames.append((can_id, bytes.fromhex(data_digits.decode())))
            elif match := _BUS_ERROR.fullmatch(element):
                error_class = int(match[1], 16)
                frames.append((ERROR | error_class, b""))
        return frames

    def _continue_handshake(self, element: bytes) -> None:
        """Check that the server's element is the expected one, and queue our answer to it."""
        step = self._remaining_steps[0]
        text = element.decode("ascii", "replace")
        if step.expected == b"ok" and text.startswith("error"):
            raise self._refusal_error(text)
        if element != step.expected:
            raise WrongFormatError(text)
        del self._remaining_steps[0]
        self.outgoing += step.answer
        self.is_ready = not self._remaining_steps
        _LOGGER.debug(
            "%s sent '%s'; steps left in the handshake: %d",
            self.connection.log_name,
            text,
            len(self._remaining_steps),
        )

    def _refusal_error(self, server_message: str) -> BatteryBusError:
        """Return the error to raise when the server refuses a step of the handshake."""
        if "could not open bus" in server_message:
            detail = f"it has no CAN interface {self.connection.channel}"
        else:
            detail = f"it says: {server_message}"
        return BatteryBusError("cannot_connect", target=self.connection.target, detail=detail)

    def encode(self, frame: Frame) -> bytes:
        """Return the element that sends a frame, such as `< send 305 2 01 AB >`."""
        can_id, data = frame
        spaced_data = "".join(f" {byte:02X}" for byte in data)
        return f"< send {format_id(can_id)} {len(data)}{spaced_data} >".encode()
