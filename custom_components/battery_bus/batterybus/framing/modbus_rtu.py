"""Modbus RTU frames: an address, a function, its data and a CRC.

On the wire, pauses separate the frames. Adapters and gateways do not keep pauses, so a frame is found by its
length and its CRC.
"""

import re
from struct import Struct
from typing import Final, NamedTuple

from .base import Exchange, Found, Framing, Message, NotFound

READ_HOLDING_REGISTERS: Final = 0x03
WRITE_REGISTERS: Final = 0x10
EXCEPTION: Final = 0x80
"""A refusal has this bit set in its function."""
CRC_SIZE: Final = 2
REQUEST_HEAD: Final = Struct(">BBHH")
"""The address, the function, the first register and the number of registers."""

_START: Final = rb"[\x00-\x20][\x01\x03\x04\x10\x81\x83\x84]"
_READ_SIZE: Final = REQUEST_HEAD.size + CRC_SIZE
_WRITE_SIZE: Final = REQUEST_HEAD.size + 3 + CRC_SIZE  # with a byte count and one register
_REPLY_HEAD_SIZE: Final = 3  # the address, the function, and a byte count or an exception code


def _crc_of_byte(byte: int) -> int:
    """Return one entry of the look-up table for Modbus's CRC-16, whose reversed polynomial is 0xA001."""
    crc = byte
    for _ in range(8):
        is_odd = crc & 1
        crc >>= 1
        if is_odd:
            crc ^= 0xA001
    return crc


_CRC_TABLE: Final = [_crc_of_byte(byte) for byte in range(256)]


def with_crc(data: bytes) -> bytes:
    """Return the data followed by its CRC."""
    crc = 0xFFFF
    for byte in data:
        crc = crc >> 8 ^ _CRC_TABLE[(crc ^ byte) & 0xFF]
    return data + crc.to_bytes(CRC_SIZE, "little")


def has_valid_crc(frame: bytes) -> bool:
    return len(frame) > CRC_SIZE and with_crc(frame[:-CRC_SIZE]) == frame


class ReadRequest(NamedTuple):
    """A request for `size` registers or coils, from `first` on."""

    address: int
    function: int
    first: int
    size: int

    def build(self) -> bytes:
        return with_crc(REQUEST_HEAD.pack(*self))


class Reply(NamedTuple):
    """The reply to a read. The `data` of a refusal is its exception code."""

    address: int
    function: int
    data: bytes

    def build(self) -> bytes:
        """Return the frame as it is on the wire. Only a reply that is no refusal has a byte count."""
        head = bytes([self.address, self.function])
        if self.function & EXCEPTION:
            return with_crc(head + self.data)
        return with_crc(head + bytes([len(self.data)]) + self.data)


def parse_request(frame: bytes) -> ReadRequest | None:
    """Return the fields of a read request, or None if its length or its CRC is wrong."""
    if len(frame) != _READ_SIZE or not has_valid_crc(frame):
        return None
    return ReadRequest(*REQUEST_HEAD.unpack_from(frame))


def parse_reply(frame: bytes) -> Reply | None:
    """Return the fields of the reply to a read, or None if its length or its CRC is wrong."""
    if len(frame) < _REPLY_HEAD_SIZE or len(frame) != _reply_size(frame) or not has_valid_crc(frame):
        return None
    address, function = frame[:2]
    if function & EXCEPTION:
        return Reply(address, function, frame[2:-CRC_SIZE])
    return Reply(address, function, frame[_REPLY_HEAD_SIZE:-CRC_SIZE])


def _reply_size(head: bytes) -> int:
    """Return the size of the reply that begins with these three bytes."""
    byte_count = 0 if head[1] & EXCEPTION else head[2]
    return _REPLY_HEAD_SIZE + byte_count + CRC_SIZE


class ModbusRtuFraming(Framing):
    """Finds reads with their replies and refusals, and writes of one register."""

    name = "Modbus RTU"
    start = _START

    def split(self, buffer: bytes, at: int) -> Found | NotFound:
        """Try the bytes as a request, and then as a reply. The two begin alike."""
        request = _split_request(buffer[at : at + _WRITE_SIZE])
        if request is NotFound.NO_MESSAGE:
            return _split_reply(buffer, at)
        return request

    def claims(self, exchange: Exchange) -> bool:
        return re.match(_START, exchange.request or exchange.reply) is not None


def _split_request(data: bytes) -> Found | NotFound:
    """Return the request with which the data begins. Only requests for 1 to 255 registers are found."""
    # The bytes of the register count are slices, which are empty while they have not arrived.
    function, count_high, count_low = data[1], data[4:5], data[5:6]
    if function & EXCEPTION or count_high not in (b"", b"\0") or count_low == b"\0":
        return NotFound.NO_MESSAGE
    size = _WRITE_SIZE if function == WRITE_REGISTERS else _READ_SIZE
    if len(data) < size:
        return NotFound.INCOMPLETE
    # A write's acknowledgement with stray zeros after it would pass the CRC check too. Only a request has
    # a byte count (byte 6) that is twice its register count (byte 5).
    if function == WRITE_REGISTERS and data[6] != 2 * data[5]:
        return NotFound.NO_MESSAGE
    if not has_valid_crc(data[:size]):
        return NotFound.NO_MESSAGE
    return Found(size, [Message(data[:size], is_reply=False)])


def _split_reply(buffer: bytes, at: int) -> Found | NotFound:
    """Return the reply to a read that begins at this place."""
    head = buffer[at : at + _REPLY_HEAD_SIZE]
    if head[1] == WRITE_REGISTERS:  # the acknowledgement of a write has no values
        return NotFound.NO_MESSAGE
    if len(head) < _REPLY_HEAD_SIZE or len(buffer) < at + _reply_size(head):
        # Noise often looks like the start of a reply, so the search goes on while this one waits.
        return NotFound.UNDECIDED
    data = buffer[at : at + _reply_size(head)]
    if not has_valid_crc(data):
        return NotFound.NO_MESSAGE
    return Found(len(data), [Message(data, is_reply=True)])
