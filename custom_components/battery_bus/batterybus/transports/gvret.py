"""GVRET's binary mode, as ESP32RET and WiCAN speak it. Only the first bus is used."""

import re
import struct
from typing import Final, NamedTuple

from ..frames import EXTENDED, MAX_DATA, Frame, make_id
from .link import Silence
from .records import RecordCodec, need

_BINARY_MODE: Final = b"\xe7\xe7"
_START: Final = 0xF1
_FRAME: Final = b"\xf1\x00"
_SET_UP: Final = b"\xf1\x05"
_BUSES: Final = b"\xf1\x06"
_BUS_COUNT: Final = b"\xf1\x0c"
_REPLY_SIZES: Final = {_BUSES: 12, _BUS_COUNT: 3}
_HEADER: Final = struct.Struct("<6xIB")
_BUS: Final = struct.Struct("<BI")
_TEXT_FRAME: Final = re.compile(rb"\d+ - [0-9a-f]+ [SX] \d \d")  # an ESP32RET until it is told otherwise


class _Bus(NamedTuple):
    """The settings of one of the gateway's buses."""

    bitrate: int
    enabled: bool
    listen_only: bool

    def word(self) -> bytes:
        return (1 << 31 | self.enabled << 30 | self.listen_only << 29 | self.bitrate).to_bytes(4, "little")


class Gvret(RecordCodec):
    """Asks how the gateway is set before it sets anything."""

    port = 23
    proof = 2

    @classmethod
    def recognises(cls, data: bytes) -> bool:
        return (data.startswith(_FRAME) and len(data) > _HEADER.size) or bool(_TEXT_FRAME.search(data))

    def greet(self) -> None:
        self.ready = False
        self._replies: dict[bytes, bytes] = {}
        self.outgoing += _BINARY_MODE + _BUS_COUNT + _BUSES

    def record(self, data: bytes, at: int) -> tuple[int, Frame | None]:
        if data[at : at + 1] not in (b"", _FRAME[:1]):
            raise ValueError
        need(data, at + 2)
        kind = data[at : at + 2]
        if kind == _FRAME:
            return self._frame(data, at)
        if kind not in _REPLY_SIZES:
            raise ValueError
        need(data, end := at + _REPLY_SIZES[kind])
        if self.in_step and not self.ready:
            self._note_reply(kind, data[at + 2 : end])
        return end, None

    def _frame(self, data: bytes, at: int) -> tuple[int, Frame | None]:
        need(data, start := at + _HEADER.size)
        number, bus_and_length = _HEADER.unpack_from(data, at)
        bus, length = divmod(bus_and_length, 16)
        can_id = make_id(number & ~EXTENDED, extended=bool(number & EXTENDED))
        if length > MAX_DATA:
            raise ValueError
        # WiCAN's last byte is arbitrary, so only the next record shows that this one was whole.
        need(data, end := start + length + 1)
        if len(data) > end and data[end] != _START:
            raise ValueError
        return end, None if bus else (can_id, data[start : end - 1])

    def _note_reply(self, kind: bytes, content: bytes) -> None:
        self._replies[kind] = content
        if self._replies.keys() == _REPLY_SIZES.keys():
            first, second = (
                _Bus(bitrate & 0xFFFFF, bool(flags & 0x0F), bool(flags & 0x10))
                for flags, bitrate in _BUS.iter_unpack(self._replies[_BUSES])
            )
            self._set_up(self._replies[_BUS_COUNT][0], first, second)

    def _set_up(self, count: int, first: _Bus, second: _Bus) -> None:
        wanted = _Bus(self.connection.bitrate, True, self.silence is not Silence.NO)
        # The command always names two buses, and crashes an ESP32RET that has one.
        self.sets_bitrate = count > 1
        if self.sets_bitrate and first != wanted:
            self.outgoing += _SET_UP + wanted.word() + second.word()
            if not wanted.listen_only:
                self.farewell = _SET_UP + first.word() + second.word()
            first = wanted
        # Whether a single bus is enabled is not to be known: WiCAN says no while it runs.
        self.truly_silent, self.ready = first.listen_only, True

    def encode(self, frame: Frame) -> bytes:
        can_id, data = frame
        return _FRAME + struct.pack("<IBB", can_id, 0, len(data)) + data + b"\x00"
