"""cannelloni, over TCP where the far end accepts that, and otherwise over UDP."""

import asyncio
import socket
import struct
from contextlib import suppress
from typing import Any, Final, cast

from ..frames import ERROR, EXTENDED, EXTENDED_MASK, MAX_DATA, REMOTE, STANDARD_MASK, Frame
from .codec import WrongFormatError
from .records import IncompleteError, RecordCodec, need
from .stream import StreamLink

_GREETING: Final = b"CANNELLONIv1"
_FRAME: Final = struct.Struct(">IB")
_PACKET: Final = struct.Struct(">BBBH")
_VERSION: Final = 2
_IS_FD: Final = 0x80
_MAX_FD_DATA: Final = 64


class Cannelloni(RecordCodec):
    """Over TCP: a greeting, then bare frames."""

    port = 20000
    proof = 3

    @classmethod
    def recognises(cls, data: bytes) -> bool:
        return data.startswith(_GREETING)

    def greet(self) -> None:
        self.ready = False
        self.outgoing += _GREETING

    def decode(self, data: bytes) -> list[Frame]:
        if not self.ready:
            data, self.buffer = self.buffer + data, b""
            if not _GREETING.startswith(data[: len(_GREETING)]):
                raise WrongFormatError("its greeting is not cannelloni's")
            if len(data) < len(_GREETING):
                self.buffer = data
                return []
            data, self.ready = data[len(_GREETING) :], True
        return super().decode(data)

    def record(self, data: bytes, at: int) -> tuple[int, Frame | None]:
        need(data, start := at + _FRAME.size)
        can_id, length = _FRAME.unpack_from(data, at)
        if not can_id & (EXTENDED | ERROR) and can_id & EXTENDED_MASK > STANDARD_MASK:
            raise ValueError
        # Out of step, only a plain frame with data is any evidence.
        if not self.in_step and (can_id & (REMOTE | ERROR) or not 0 < length <= MAX_DATA):
            raise ValueError
        if _IS_FD <= length <= _IS_FD + _MAX_FD_DATA:
            need(data, end := start + 1 + length - _IS_FD)
            return end, None
        if length > MAX_DATA:
            raise ValueError
        need(data, end := start + (0 if can_id & REMOTE else length))
        return end, (can_id, data[start:end])

    def encode(self, frame: Frame) -> bytes:
        can_id, data = frame
        return _FRAME.pack(can_id, len(data)) + data


class CannelloniPackets(Cannelloni):
    """Over UDP: each packet stands alone, and a damaged one is dropped whole."""

    def greet(self) -> None:
        self._sequence = -1

    def decode(self, data: bytes) -> list[Frame]:
        with suppress(struct.error, ValueError, IncompleteError):
            version, operation, _, count = _PACKET.unpack_from(data)
            at, frames = _PACKET.size, []
            for _ in range(count if (version, operation) == (_VERSION, 0) else 0):
                at, frame = self.record(data, at)
                frames.append(frame)
            return [frame for frame in frames if frame]
        return []

    def encode(self, frame: Frame) -> bytes:
        self._sequence = (self._sequence + 1) % 256
        return _PACKET.pack(_VERSION, 0, self._sequence, 1) + super().encode(frame)


class CannelloniLink(StreamLink, asyncio.DatagramProtocol):
    """Over UDP the far end sends to an address and a port that are set there."""

    _peer: tuple[Any, ...] | None = None

    async def _open(self) -> None:
        with suppress(ConnectionRefusedError, TimeoutError):
            return await super()._open()
        connection = self.connection
        found = await self._loop.getaddrinfo(connection.host, connection.port, type=socket.SOCK_DGRAM)
        family, *_, self._peer = min(found, key=lambda address: address[0])
        with socket.socket(family, socket.SOCK_DGRAM) as route:  # connecting sends nothing
            route.connect(self._peer)
            local = route.getsockname()[0], connection.local_port or connection.port
        self._codec = CannelloniPackets(connection, self.silence)
        await self._loop.create_datagram_endpoint(lambda: self, local_addr=local)
        return None

    def datagram_received(self, data: bytes, addr: tuple[Any, ...]) -> None:
        if self._peer and addr[0] == self._peer[0]:
            self.data_received(data)

    def _put(self, transport: asyncio.Transport, data: bytes) -> None:
        if self._peer:
            cast("asyncio.DatagramTransport", transport).sendto(data, self._peer)
        else:
            transport.write(data)
