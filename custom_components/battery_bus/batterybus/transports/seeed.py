"""The wire format of the Seeed USB-CAN Analyzer and the Waveshare USB-CAN-A."""

from typing import Final

from ..frames import EXTENDED, EXTENDED_MASK, MAX_DATA, Frame, make_id
from .link import Silence
from .records import RecordCodec, require_length

# A frame is the start byte, a type byte, the ID (little-endian), the data and the end byte.
_START_BYTE: Final = 0xAA
_END_BYTE: Final = 0x55
_HEADER_SIZE: Final = 2  # the start byte and the type byte
_STANDARD_ID_SIZE: Final = 2
_EXTENDED_ID_SIZE: Final = 4

# The parts of a frame's type byte.
_FRAME_BITS: Final = 0xC0  # both are set in every frame
_EXTENDED_BIT: Final = 0x20
_REMOTE_BIT: Final = 0x10
_LENGTH_MASK: Final = 0x0F

# Our settings and the adapter's status travel in blocks: the start byte, this type, a body and a checksum.
_BLOCK_TYPE: Final = 0x55
_BLOCK_SIZE: Final = 20

# The values in a block of settings.
_SETTINGS_COMMAND: Final = 0x12
_BITRATE_CODES: Final = {1_000_000: 1, 500_000: 3, 250_000: 5, 125_000: 7}
_STANDARD_FRAME_TYPE: Final = 1
_NO_FILTER: Final = bytes(8)  # a filter and a mask of zeros
_NORMAL_MODE: Final = 0
_SILENT_MODE: Final = 2
_SETTINGS_TRAILER: Final = b"\x01\x00\x00\x00\x00"


def _checksum(body: bytes) -> int:
    """Return the checksum of a block's body, which is the low byte of its sum."""
    return sum(body) & 0xFF


class Seeed(RecordCodec):
    """The codec for Seeed's format. Frames have a start byte and an end byte, but no checksum.

    Our settings and the adapter's status travel in blocks of 20 bytes, which do have a checksum. In its
    silent mode the adapter only listens, and in its normal mode it also acknowledges and sends frames.
    """

    sets_bitrate = True
    baudrate = 2_000_000

    def start_handshake(self) -> None:
        """Queue the bit rate and the mode. An adapter that gets the normal mode is made silent on closing."""
        self.truly_silent = self.silence is not Silence.NO
        if self.truly_silent:
            self.outgoing += self._settings_block(_SILENT_MODE)
        else:
            self.outgoing += self._settings_block(_NORMAL_MODE)
            self.closing_command = self._settings_block(_SILENT_MODE)

    def _settings_block(self, mode: int) -> bytes:
        """Return the block that sets the adapter to the connection's bit rate and to this mode."""
        bitrate_code = _BITRATE_CODES[self.connection.bitrate]
        body = bytes([_SETTINGS_COMMAND, bitrate_code, _STANDARD_FRAME_TYPE])
        body += _NO_FILTER + bytes([mode]) + _SETTINGS_TRAILER
        return bytes([_START_BYTE, _BLOCK_TYPE]) + body + bytes([_checksum(body)])

    def parse_record(self, data: bytes, start: int) -> tuple[int, Frame | None]:
        """Parse the record at offset `start`. Return the offset after it, and its frame or None for a block.

        Raises `ValueError` if no valid record starts there, and `IncompleteError` if more bytes are needed.
        """
        if data[start] != _START_BYTE:
            raise ValueError
        id_start = start + _HEADER_SIZE
        require_length(data, id_start)
        type_byte = data[start + 1]
        if type_byte == _BLOCK_TYPE:
            return self._skip_block(data, start), None
        length = type_byte & _LENGTH_MASK
        if type_byte & _FRAME_BITS != _FRAME_BITS or length > MAX_DATA:
            raise ValueError
        is_extended = bool(type_byte & _EXTENDED_BIT)
        id_size = _EXTENDED_ID_SIZE if is_extended else _STANDARD_ID_SIZE
        data_start = id_start + id_size
        data_end = data_start + length
        end = data_end + 1
        require_length(data, end)
        if data[data_end] != _END_BYTE:
            raise ValueError
        number = int.from_bytes(data[id_start:data_start], "little")
        can_id = make_id(number, extended=is_extended, remote=bool(type_byte & _REMOTE_BIT))
        return end, (can_id, data[data_start:data_end])

    def _skip_block(self, data: bytes, start: int) -> int:
        """Return the offset after the block at `start`. Raises `ValueError` if its checksum is wrong."""
        end = start + _BLOCK_SIZE
        require_length(data, end)
        body = data[start + _HEADER_SIZE : end - 1]
        if _checksum(body) != data[end - 1]:
            raise ValueError
        return end

    def encode(self, frame: Frame) -> bytes:
        """Return the frame between a start byte and an end byte."""
        can_id, data = frame
        type_byte = _FRAME_BITS | len(data)
        id_size = _STANDARD_ID_SIZE
        if can_id & EXTENDED:
            type_byte |= _EXTENDED_BIT
            id_size = _EXTENDED_ID_SIZE
        id_bytes = (can_id & EXTENDED_MASK).to_bytes(id_size, "little")
        return bytes([_START_BYTE, type_byte]) + id_bytes + data + bytes([_END_BYTE])
