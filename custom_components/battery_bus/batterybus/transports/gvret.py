"""GVRET's binary mode, as ESP32RET and WiCAN speak it. Only the first bus is used."""

import struct
from typing import Final

from ..frames import EXTENDED, MAX_DATA, Frame, make_id
from .link import Silence
from .records import RecordCodec, need

_BINARY_MODE: Final = b"\xe7\xe7"
_FRAME: Final = b"\xf1\x00"
_SET_UP: Final = b"\xf1\x05"
_HEADER: Final = struct.Struct("<6xIB")
_VALID_AND_ENABLED: Final = 0xC000_0000
_LISTEN_ONLY: Final = 0x2000_0000


class Gvret(RecordCodec):
    """Whatever is not a frame is passed over."""

    sets_bitrate = True
    port = 23

    def greet(self) -> None:
        self.truly_silent = self.silence is not Silence.NO
        bus = self.connection.bitrate | _VALID_AND_ENABLED | _LISTEN_ONLY * self.truly_silent
        self.outgoing += _BINARY_MODE + _SET_UP + struct.pack("<II", bus, 0)

    def record(self, data: bytes, at: int) -> tuple[int, Frame | None]:
        if not _FRAME.startswith(data[at : at + 2]):
            raise ValueError
        need(data, start := at + _HEADER.size)
        number, bus_and_length = _HEADER.unpack_from(data, at)
        bus, length = divmod(bus_and_length, 16)
        can_id = make_id(number & ~EXTENDED, extended=bool(number & EXTENDED))
        if length > MAX_DATA:
            raise ValueError
        need(data, (end := start + length) + 1)
        if data[end]:
            raise ValueError
        return end + 1, None if bus else (can_id, data[start:end])

    def encode(self, frame: Frame) -> bytes:
        can_id, data = frame
        return _FRAME + struct.pack("<IBB", can_id, 0, len(data)) + data + b"\x00"
