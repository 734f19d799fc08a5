"""The wire format of USR, EByte and Waveshare gateways, which send each frame as a record of 13 bytes."""

import struct
from typing import Final

from ..errors import BatteryBusError
from ..frames import EXTENDED, EXTENDED_MASK, MAX_DATA, Frame, make_id
from .link import Connection, Silence
from .records import RecordCodec, require_length

_RECORD: Final = struct.Struct(">BI8s")  # the info byte, the ID, and the data padded with zeros

# The parts of the info byte.
_EXTENDED_BIT: Final = 0x80
_REMOTE_BIT: Final = 0x40
_LENGTH_MASK: Final = 0x3F  # includes the two reserved bits, so that setting one makes the length invalid

_TOO_MANY_CLIENTS: Final = b"Sorry,Limited"  # an EByte gateway sends this when it accepts no more clients


class Binary13(RecordCodec):
    """The codec for 13-byte records.

    The format has no start marker, checksum or handshake. A gateway's own heartbeat packets can shift the
    record boundaries, so each record is checked for plausibility. After an implausible one, `is_aligned` is
    False until a boundary has been found again.
    """

    port = 20001
    alternative_port = 8881  # EByte
    records_to_realign = 2

    @classmethod
    def recognises(cls, data: bytes) -> bool:
        """Return whether the data holds a valid record, or an EByte gateway's refusal of the client."""
        if _TOO_MANY_CLIENTS in data:
            return True
        codec = cls(Connection(kind="network"), Silence.NO)  # any settings will do for decoding
        return bool(codec.decode(data))

    def parse_record(self, data: bytes, start: int) -> tuple[int, Frame | None]:
        """Parse the record at offset `start`. Return the offset after it, and its frame.

        Raises `ValueError` if the record is implausible, and `busy` if the gateway refuses the client.
        """
        end = start + _RECORD.size
        require_length(data, end)
        if data.startswith(_TOO_MANY_CLIENTS, start):
            raise BatteryBusError("busy", target=self.connection.target)
        info, number, padded_data = _RECORD.unpack_from(data, start)
        length = info & _LENGTH_MASK
        # Read at a wrong offset, the zero padding looks like ID 0 or like an empty frame.
        if length > MAX_DATA or number == 0:
            raise ValueError
        # So while searching for a boundary, accept only a frame that has data and nothing but zeros after it.
        if not self.is_aligned and (length == 0 or any(padded_data[length:])):
            raise ValueError
        can_id = make_id(number, extended=bool(info & _EXTENDED_BIT), remote=bool(info & _REMOTE_BIT))
        return end, (can_id, padded_data[:length])

    def encode(self, frame: Frame) -> bytes:
        """Return the frame as one record."""
        can_id, data = frame
        info = len(data)
        if can_id & EXTENDED:
            info |= _EXTENDED_BIT
        return _RECORD.pack(info, can_id & EXTENDED_MASK, data)
