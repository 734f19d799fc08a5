"""Linux's SocketCAN."""

import asyncio
import socket
import struct
from collections.abc import Callable
from typing import Final, cast

from can.interfaces.socketcan import SocketcanBus

from ..errors import BatteryBusError
from ..frames import ERROR, MAX_DATA, REMOTE, Frame
from . import netlink
from .link import Connection, Silence
from .python_can import BusLink

_FRAME: Final = struct.Struct("=IB3x8s")
_BUS_OFF: Final = ERROR | 0x40
_MAX_BATCH: Final = 500
_RECEIVE_BUFFER: Final = 1 << 20  # the default holds under a tenth of a second of a full bus


class SocketCanLink(BusLink):
    """python-can opens the socket. It is read here, as its select() fails on descriptors past 1023."""

    def __init__(
        self, connection: Connection, silence: Silence, on_frames: Callable[[list[Frame]], None]
    ) -> None:
        super().__init__(connection, silence, on_frames)
        self._interface = netlink.Interface(connection.channel)
        self._socket: socket.socket | None = None
        self._resuming: asyncio.TimerHandle | None = None

    @property
    def sets_bitrate(self) -> bool:
        return self._interface.configured

    @property
    def truly_silent(self) -> bool:
        return self._interface.listen_only

    async def _open(self) -> None:
        await self._interface.ensure_up(self.connection.bitrate, self.silence)
        self._socket = cast("SocketcanBus", await self._open_bus("socketcan")).socket
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
        self._loop.add_reader(self._socket, self._read, self._socket)

    def _read(self, source: socket.socket) -> None:
        frames: list[Frame] = []
        try:
            while len(frames) < _MAX_BATCH:
                can_id, length, data = _FRAME.unpack(source.recv(_FRAME.size))
                frames.append((can_id, b"" if can_id & REMOTE else data[: min(length, MAX_DATA)]))
                if can_id & _BUS_OFF == _BUS_OFF:
                    self._lose("bus-off")
        except BlockingIOError:
            pass
        except (OSError, struct.error) as error:
            self._lose(error)
        pause = self._deliver(frames)
        if pause or self._lost.done():
            self._loop.remove_reader(source)
        if pause and not self._lost.done():
            self._resuming = self._loop.call_later(pause, self._loop.add_reader, source, self._read, source)

    async def send(self, frame: Frame) -> None:
        if self._socket is None or self._lost.done():
            raise BatteryBusError("not_connected")
        if self._interface.listen_only:
            raise BatteryBusError("send_failed", detail=f"{self.connection.channel} is set to listen-only")
        can_id, data = frame
        try:
            self._socket.send(_FRAME.pack(can_id, len(data), data))
        except OSError as error:  # ENOBUFS, when nothing acknowledges
            raise BatteryBusError("send_failed", detail=error) from error

    async def close(self) -> None:
        if self._resuming:
            self._resuming.cancel()
        if self._socket:
            self._loop.remove_reader(self._socket)
        try:
            await super().close()
        finally:
            await self._interface.restore()
