"""The cannelloni tunnel for CAN frames, over TCP if the peer accepts that and otherwise over UDP."""

import asyncio
import logging
import socket
import struct
from contextlib import suppress
from typing import Any, Final, cast

from ..frames import ERROR, EXTENDED, EXTENDED_MASK, MAX_DATA, REMOTE, STANDARD_MASK, Frame
from .codec import WrongFormatError
from .records import IncompleteError, RecordCodec, require_length
from .stream import StreamLink

_LOGGER: Final = logging.getLogger(__name__)

_GREETING: Final = b"CANNELLONIv1"

_FRAME_HEADER: Final = struct.Struct(">IB")  # the ID with Linux's flags, and the length
_FD_BIT: Final = 0x80  # in the length; such a CAN FD frame has a byte of flags before its data
_MAX_FD_DATA: Final = 64

_PACKET_HEADER: Final = struct.Struct(">BBBH")  # version, operation, sequence number, number of frames
_VERSION: Final = 2
_DATA_OPERATION: Final = 0


class Cannelloni(RecordCodec):
    """The codec for cannelloni over TCP. Both ends send a greeting, and then one frame after another.

    Each frame is one record: a header with the ID and the length, and then the data. After an invalid record,
    `is_aligned` is False until a record boundary has been found again.
    """

    port = 20000
    records_to_realign = 3

    @classmethod
    def recognises(cls, data: bytes) -> bool:
        """Return whether the data starts with cannelloni's greeting."""
        return data.startswith(_GREETING)

    def start_handshake(self) -> None:
        """Queue our greeting. The codec is ready once the peer's greeting has arrived."""
        self.is_ready = False
        self.outgoing += _GREETING

    def decode(self, data: bytes) -> list[Frame]:
        """Check the peer's greeting at the start of the stream, and return the frames that follow it."""
        if not self.is_ready:
            data = self._consume_greeting(data)
            if not self.is_ready:
                return []
        return super().decode(data)

    def _consume_greeting(self, data: bytes) -> bytes:
        """Return the bytes after the greeting, and set `is_ready`. An incomplete greeting is buffered."""
        received = self.buffer + data
        self.buffer = b""
        if not _GREETING.startswith(received[: len(_GREETING)]):
            raise WrongFormatError("its greeting is not cannelloni's")
        if len(received) < len(_GREETING):
            self.buffer = received
            return b""
        self.is_ready = True
        return received[len(_GREETING) :]

    def parse_record(self, data: bytes, start: int) -> tuple[int, Frame | None]:
        """Parse the record at offset `start`. Return the offset after it, and its frame or None for CAN FD.

        Raises `ValueError` if no valid record starts there, and `IncompleteError` if more bytes are needed.
        """
        data_start = start + _FRAME_HEADER.size
        require_length(data, data_start)
        can_id, length = _FRAME_HEADER.unpack_from(data, start)
        has_standard_id = not can_id & (EXTENDED | ERROR)
        if has_standard_id and can_id & EXTENDED_MASK > STANDARD_MASK:
            raise ValueError
        if not self.is_aligned:
            # Only an ordinary frame with data is evidence of a record boundary.
            is_data_frame = not can_id & (REMOTE | ERROR) and 0 < length <= MAX_DATA
            if not is_data_frame:
                raise ValueError
        if _FD_BIT <= length <= _FD_BIT + _MAX_FD_DATA:
            fd_length = length - _FD_BIT
            end = data_start + 1 + fd_length  # a byte of flags comes before the data
            require_length(data, end)
            return end, None
        if length > MAX_DATA:
            raise ValueError
        if can_id & REMOTE:  # a remote frame states a length, but carries no data
            length = 0
        end = data_start + length
        require_length(data, end)
        return end, (can_id, data[data_start:end])

    def encode(self, frame: Frame) -> bytes:
        """Return the frame's header and data."""
        can_id, data = frame
        return _FRAME_HEADER.pack(can_id, len(data)) + data


class CannelloniPackets(Cannelloni):
    """The codec for cannelloni over UDP. Each packet has a header and any number of complete frames."""

    def start_handshake(self) -> None:
        """Start counting the sent packets. There is no greeting over UDP."""
        self._next_sequence_number = 0

    def decode(self, data: bytes) -> list[Frame]:
        """Return the frames of one packet, or no frames if any part of the packet is damaged."""
        frames = []
        try:
            version, operation, _sequence_number, frame_count = _PACKET_HEADER.unpack_from(data)
            if version != _VERSION or operation != _DATA_OPERATION:
                return []
            position = _PACKET_HEADER.size
            for _ in range(frame_count):
                position, frame = self.parse_record(data, position)
                if frame:
                    frames.append(frame)
        except (struct.error, ValueError, IncompleteError):
            return []
        return frames

    def encode(self, frame: Frame) -> bytes:
        """Return a packet that holds this one frame."""
        frame_count = 1
        header = _PACKET_HEADER.pack(_VERSION, _DATA_OPERATION, self._next_sequence_number, frame_count)
        self._next_sequence_number = (self._next_sequence_number + 1) % 256
        return header + super().encode(frame)


class CannelloniLink(StreamLink, asyncio.DatagramProtocol):
    """A link that tries TCP first, and falls back to UDP.

    Over UDP, the peer sends to the address and port that are set in its own configuration.
    """

    _udp_peer: tuple[Any, ...] | None = None
    """The peer's socket address, or None while the link uses TCP."""

    async def _open(self) -> None:
        """Connect over TCP. If the peer refuses the connection or it times out, listen for UDP packets."""
        with suppress(ConnectionRefusedError, TimeoutError):
            await super()._open()
            return
        await self._open_udp()

    async def _open_udp(self) -> None:
        """Bind a UDP socket to the local address through which the peer is reached."""
        connection = self.connection
        candidates = await self._loop.getaddrinfo(connection.host, connection.port, type=socket.SOCK_DGRAM)
        # The lowest address family is IPv4, if the host has such an address.
        family, _type, _protocol, _name, peer = min(candidates, key=lambda candidate: candidate[0])
        self._udp_peer = peer
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.connect(peer)  # this sends nothing, but makes the kernel choose a local address
            local_host = probe.getsockname()[0]
        local_port = connection.local_port or connection.port
        _LOGGER.debug(
            "%s does not accept TCP, so UDP port %d is opened for its packets",
            connection.log_name,
            local_port,
        )
        self._codec = CannelloniPackets(connection, self.silence)
        await self._loop.create_datagram_endpoint(lambda: self, local_addr=(local_host, local_port))

    def datagram_received(self, data: bytes, addr: tuple[Any, ...]) -> None:
        """Decode a UDP packet if it comes from the peer's host. Packets from other hosts are ignored."""
        if self._udp_peer and addr[0] == self._udp_peer[0]:
            self.data_received(data)

    def _write_to_transport(self, transport: asyncio.Transport, data: bytes) -> None:
        """Send the bytes as a UDP packet or on the TCP connection, whichever is in use."""
        if self._udp_peer:
            cast("asyncio.DatagramTransport", transport).sendto(data, self._udp_peer)
        else:
            transport.write(data)
