"""The 13-byte records of USR, EByte and Waveshare gateways."""

import struct
from typing import Final

from ..errors import BatteryBusError
from ..frames import EXTENDED, EXTENDED_MASK, MAX_DATA, Frame, make_id
from .link import Connection, Silence
from .records import RecordCodec, need

_RECORD: Final = struct.Struct(">BI8s")
_IS_EXTENDED: Final = 0x80
_IS_REMOTE: Final = 0x40
_FULL: Final = b"Sorry,Limited"  # an EByte that takes no more clients


class Binary13(RecordCodec):
    """No marker, checksum or handshake. A gateway's own heartbeat packets can break the step."""

    port = 20001
    other_port = 8881  # EByte
    proof = 2

    @classmethod
    def recognises(cls, data: bytes) -> bool:
        return _FULL in data or bool(cls(Connection(kind="network"), Silence.NO).decode(data))

    def record(self, data: bytes, at: int) -> tuple[int, Frame | None]:
        need(data, end := at + _RECORD.size)
        if data.startswith(_FULL, at):
            raise BatteryBusError("busy", target=self.connection.target)
        kind, number, padded = _RECORD.unpack_from(data, at)
        length = kind & 0x3F  # with the two reserved bits
        # Padding read out of step looks like an empty frame, or like ID 0.
        if length > MAX_DATA or not number or (not self.in_step and (not length or any(padded[length:]))):
            raise ValueError
        can_id = make_id(number, extended=bool(kind & _IS_EXTENDED), remote=bool(kind & _IS_REMOTE))
        return end, (can_id, padded[:length])

    def encode(self, frame: Frame) -> bytes:
        can_id, data = frame
        return _RECORD.pack(
            len(data) | (_IS_EXTENDED if can_id & EXTENDED else 0), can_id & EXTENDED_MASK, data
        )
