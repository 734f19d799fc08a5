"""The binary mode of GVRET, the wire format of ESP32RET and WiCAN. Only a gateway's first bus is used."""

import logging
import re
import struct
from typing import Final, NamedTuple, Self

from ..frames import EXTENDED, MAX_DATA, Frame, make_id
from .link import Silence
from .records import RecordCodec, require_length

_LOGGER: Final = logging.getLogger(__name__)

_SELECT_BINARY_MODE: Final = b"\xe7\xe7"
_TEXT_MODE_FRAME: Final = re.compile(rb"\d+ - [0-9a-f]+ [SX] \d \d")  # an ESP32RET starts in text mode

# Each record begins with a command: the start byte and a code. A reply begins with its request's command.
_START_BYTE: Final = 0xF1
_COMMAND_SIZE: Final = 2
_FRAME: Final = b"\xf1\x00"
_SET_BUS_SETTINGS: Final = b"\xf1\x05"
_GET_BUS_SETTINGS: Final = b"\xf1\x06"
_GET_BUS_COUNT: Final = b"\xf1\x0c"
_REPLY_SIZES: Final = {_GET_BUS_SETTINGS: 12, _GET_BUS_COUNT: 3}  # bytes, including the command

_RECEIVED_HEADER: Final = struct.Struct("<6xIB")  # command and time (skipped), ID, bus and length nibbles
_SENT_HEADER: Final = struct.Struct("<IBB")  # ID, bus, length

# How the reply to _GET_BUS_SETTINGS states the settings of each of two buses.
_REPORTED_SETTINGS: Final = struct.Struct("<BI")  # flags, bit rate
_REPORTED_ENABLED: Final = 0x0F
_REPORTED_LISTEN_ONLY: Final = 0x10
_BITRATE_MASK: Final = 0xFFFFF

# The flags that _SET_BUS_SETTINGS adds to a bus's bit rate.
_SET_FLAGS_ARE_VALID: Final = 1 << 31
_SET_ENABLED: Final = 1 << 30
_SET_LISTEN_ONLY: Final = 1 << 29


class _BusSettings(NamedTuple):
    """The settings of one of the gateway's buses."""

    bitrate: int
    enabled: bool
    listen_only: bool

    @classmethod
    def from_reply(cls, flags: int, bitrate: int) -> Self:
        """Return the settings that the gateway has reported with these two fields."""
        return cls(
            bitrate=bitrate & _BITRATE_MASK,
            enabled=bool(flags & _REPORTED_ENABLED),
            listen_only=bool(flags & _REPORTED_LISTEN_ONLY),
        )

    def encode(self) -> bytes:
        """Return the four bytes that select these settings in the command `_SET_BUS_SETTINGS`."""
        word = _SET_FLAGS_ARE_VALID | self.bitrate
        if self.enabled:
            word |= _SET_ENABLED
        if self.listen_only:
            word |= _SET_LISTEN_ONLY
        return word.to_bytes(4, "little")


class Gvret(RecordCodec):
    """The codec for GVRET. Its handshake reads the gateway's settings before it changes any of them.

    The stream is a series of records, each a frame or a reply. A record begins with a command of two bytes.
    After an invalid record, `is_aligned` is False until a record boundary has been found again.
    """

    port = 23
    records_to_realign = 2

    @classmethod
    def recognises(cls, data: bytes) -> bool:
        """Return whether the data starts with a binary frame, or holds a frame in ESP32RET's text mode."""
        starts_with_binary_frame = data.startswith(_FRAME) and len(data) > _RECEIVED_HEADER.size
        return starts_with_binary_frame or bool(_TEXT_MODE_FRAME.search(data))

    def start_handshake(self) -> None:
        """Select binary mode, and ask for the number of buses and for their settings."""
        self.is_ready = False
        self._replies: dict[bytes, bytes] = {}
        self.outgoing += _SELECT_BINARY_MODE + _GET_BUS_COUNT + _GET_BUS_SETTINGS

    def parse_record(self, data: bytes, start: int) -> tuple[int, Frame | None]:
        """Parse the record at offset `start`. Return the offset after it, and its frame or None for a reply.

        Raises `ValueError` if no valid record starts there, and `IncompleteError` if more bytes are needed.
        """
        if start < len(data) and data[start] != _START_BYTE:
            raise ValueError
        command_end = start + _COMMAND_SIZE
        require_length(data, command_end)
        command = data[start:command_end]
        if command == _FRAME:
            return self._parse_frame(data, start)
        if command not in _REPLY_SIZES:
            raise ValueError
        end = start + _REPLY_SIZES[command]
        require_length(data, end)
        # A reply counts only during the handshake, and only at a known boundary, where it is no chance match.
        if self.is_aligned and not self.is_ready:
            self._receive_reply(command, data[command_end:end])
        return end, None

    def _parse_frame(self, data: bytes, start: int) -> tuple[int, Frame | None]:
        """Parse the frame record at `start`. Return the offset after it, and its frame if on bus 0."""
        data_start = start + _RECEIVED_HEADER.size
        require_length(data, data_start)
        number, bus_and_length = _RECEIVED_HEADER.unpack_from(data, start)
        bus, length = divmod(bus_and_length, 16)  # the upper and the lower four bits
        can_id = make_id(number & ~EXTENDED, extended=bool(number & EXTENDED))
        if length > MAX_DATA:
            raise ValueError
        data_end = data_start + length
        end = data_end + 1
        require_length(data, end)
        # The byte after the data is arbitrary on a WiCAN. Only the start of the next record can show
        # that this one was intact.
        if len(data) > end and data[end] != _START_BYTE:
            raise ValueError
        if bus != 0:
            return end, None
        return end, (can_id, data[data_start:data_end])

    def _receive_reply(self, command: bytes, content: bytes) -> None:
        """Store a reply to the handshake, and finish the handshake once both replies have arrived."""
        self._replies[command] = content
        if self._replies.keys() != _REPLY_SIZES.keys():
            return
        bus_count = self._replies[_GET_BUS_COUNT][0]
        reported = _REPORTED_SETTINGS.iter_unpack(self._replies[_GET_BUS_SETTINGS])
        first_bus, second_bus = (_BusSettings.from_reply(flags, bitrate) for flags, bitrate in reported)
        _LOGGER.debug(
            "%s reports a bus count of %d; its first bus has %s",
            self.connection.log_name,
            bus_count,
            first_bus,
        )
        # The command that changes the settings always names two buses, and crashes an ESP32RET that has one.
        self.sets_bitrate = bus_count > 1
        if self.sets_bitrate:
            first_bus = self._configure_first_bus(first_bus, second_bus)
        # `enabled` is not checked, because a WiCAN reports its single bus as disabled while that bus runs.
        self.truly_silent = first_bus.listen_only
        self.is_ready = True

    def _configure_first_bus(self, first_bus: _BusSettings, second_bus: _BusSettings) -> _BusSettings:
        """Queue the command that gives the first bus our bit rate and mode, and return its new settings.

        The arguments are the settings that the gateway has reported, and the second bus keeps its own.
        Nothing is queued if the first bus needs no change. If it is changed and is not to be listen-only,
        its old settings are restored when the link closes.
        """
        wanted = _BusSettings(
            self.connection.bitrate, enabled=True, listen_only=self.silence is not Silence.NO
        )
        if first_bus != wanted:
            _LOGGER.debug("Setting the first bus of %s to %s", self.connection.log_name, wanted)
            self.outgoing += _SET_BUS_SETTINGS + wanted.encode() + second_bus.encode()
            if not wanted.listen_only:
                self.closing_command = _SET_BUS_SETTINGS + first_bus.encode() + second_bus.encode()
        return wanted

    def encode(self, frame: Frame) -> bytes:
        """Return the record that sends a frame on the first bus."""
        can_id, data = frame
        bus = 0
        unchecked_last_byte = b"\x00"
        return _FRAME + _SENT_HEADER.pack(can_id, bus, len(data)) + data + unchecked_last_byte
