"""The ASCII frame of Pylontech, PACE, Seplos and EG4.

A frame is `~`, then VER, ADR, CID1, CID2, LENGTH, INFO and CHKSUM as hex digits, and a carriage return.

VER is the protocol's version, ADR the address, CID1 the type of device, and INFO the data. CID2 is the
command in a request, and the return code in a reply.
"""

import re
from binascii import unhexlify
from functools import lru_cache
from struct import Struct
from typing import Final, NamedTuple

from .base import Damaged, Exchange, Found, Framing, Message, NotFound

_FIRST_COMMAND: Final = 0x40
"""CID2 is a command from this value up, and a return code below it."""
_PACK_BUS_COMMAND: Final = 0x5A
"""The reply to this command repeats it, in place of a return code."""
_VERSION_WITH_HIGH_RETURN_CODES: Final = 0x20
_HIGH_RETURN_CODES: Final = (0x90, 0x91, 0xE1, 0xE2, 0xE3, 0xE4)
_HEAD: Final = Struct(">BBBBH")  # VER, ADR, CID1, CID2 and LENGTH
_EMPTY_FRAME_SIZE: Final = 18
_LONGEST_FRAME: Final = _EMPTY_FRAME_SIZE + 0xFFF  # LENGTH counts the digits of INFO in twelve bits
_DIGITS: Final = re.compile(rb"[0-9A-Fa-f]{0,%d}" % _LONGEST_FRAME)


class Frame(NamedTuple):
    """The fields of a frame. `code` is the command in a request, and the return code in a reply."""

    version: int
    address: int
    device: int
    code: int
    info: bytes = b""

    @property
    def is_reply(self) -> bool:
        """Whether the frame is a reply. Nothing marks the direction, so it is inferred from the code.

        Return codes are lower than commands, with two exceptions: the reply on Seplos's pack bus repeats its
        command, and version 0x20 has some high error codes, which come without INFO.
        """
        if self.code < _FIRST_COMMAND:
            return True
        if self.info:
            return self.code == _PACK_BUS_COMMAND
        return self.version == _VERSION_WITH_HIGH_RETURN_CODES and self.code in _HIGH_RETURN_CODES

    def build(self) -> bytes:
        """Return the frame as it is on the wire."""
        length = _length_field(2 * len(self.info))
        head = _HEAD.pack(self.version, self.address, self.device, self.code, length)
        digits = (head + self.info).hex().upper().encode()
        return b"~%s%04X\r" % (digits, _checksum(digits))


def _checksum(digits: bytes) -> int:
    """Return CHKSUM: the negated sum of the characters between `~` and itself."""
    return -sum(digits) % 0x10000


def _length_field(info_digits: int) -> int:
    """Return LENGTH: the number of digits in INFO, under a four-bit checksum of that number."""
    sum_of_nibbles = (info_digits >> 8) + (info_digits >> 4 & 15) + (info_digits & 15)
    return (-sum_of_nibbles % 16) << 12 | info_digits


@lru_cache(maxsize=64)  # each frame is checked on arrival, and again when it is read
def parse(data: bytes) -> Frame | None:
    """Return the fields of a frame, or None if its shape, its length or its checksum is wrong."""
    if len(data) < _EMPTY_FRAME_SIZE or data[:1] != b"~" or data[-1:] != b"\r":
        return None
    try:
        raw = unhexlify(data[1:-1])
    except ValueError:
        return None
    version, address, device, code, length = _HEAD.unpack_from(raw)
    if length != _length_field(len(data) - _EMPTY_FRAME_SIZE):
        return None
    # CHKSUM covers the characters between `~` and its own four digits.
    if int.from_bytes(raw[-2:]) != _checksum(data[1:-5]):
        return None
    return Frame(version, address, device, code, raw[_HEAD.size : -2])


class AsciiFraming(Framing):
    """Finds and prints ASCII frames."""

    name = "ASCII"
    start = rb"~"

    def split(self, buffer: bytes, at: int) -> Found | Damaged | NotFound:
        """Return the frame at this `~`. If there is none, the run of hex digits after it shows why."""
        # Nearly every frame is sound and ends at the next carriage return, which is the quickest to find.
        data = buffer[at : buffer.find(b"\r", at, at + _LONGEST_FRAME) + 1]
        if frame := parse(data):
            return Found(len(data), [Message(data, frame.is_reply)])
        digits = _DIGITS.match(buffer, at + 1)
        if not digits or digits.end() == len(buffer):
            return NotFound.INCOMPLETE
        data = buffer[at : digits.end() + 1]
        lacks_only_its_end = parse(data[:-1] + b"\r") is not None
        # Neither is reported as damage: a few digits may be chance, and logs strip the carriage return.
        if len(data) < _EMPTY_FRAME_SIZE or lacks_only_its_end:
            return NotFound.NO_MESSAGE
        return Damaged(data)

    def claims(self, exchange: Exchange) -> bool:
        return (exchange.request or exchange.reply).startswith(b"~")

    def complete_logged(self, buffer: bytes) -> Message | None:
        """Return the frame at the end of a log's line, with the carriage return that most programs strip."""
        data = buffer[buffer.rfind(b"~") :] + b"\r"
        if frame := parse(data):
            return Message(data, frame.is_reply)
        return None

    def print_message(self, message: bytes) -> str:
        return message.decode().strip()
