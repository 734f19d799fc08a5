"""Linux's SocketCAN."""

import asyncio
import errno
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from typing import Final, cast

from can.interfaces.socketcan import SocketcanBus

from ..errors import BatteryBusError
from ..frames import ERROR, MAX_DATA, REMOTE, Frame
from . import netlink
from .link import Connection, Silence
from .python_can import BusLink

_FRAME: Final = struct.Struct("=IB3x8s")
_BUS_OFF: Final = ERROR | 0x40
_NO_ACK: Final = ERROR | 0x20
_MAX_BATCH: Final = 500
_RECEIVE_BUFFER: Final = 1 << 20  # the default holds under a tenth of a second of a full bus
_CONFIRM_TIME: Final = 0.25
_COMPLAINT_TIME: Final = 0.005
_RETRYING_TIME: Final = 1.0


class SocketCanLink(BusLink):
    """python-can opens the socket. It is read here, as its select() fails on descriptors past 1023."""

    def __init__(
        self, connection: Connection, silence: Silence, on_frames: Callable[[list[Frame]], None]
    ) -> None:
        super().__init__(connection, silence, on_frames)
        self._interface = netlink.Interface(connection.channel)
        self._socket: socket.socket | None = None
        self._resuming: asyncio.TimerHandle | None = None
        self._sending: asyncio.Task[object] | None = None
        self._confirmed = asyncio.Event()
        self._is_stuck = self._is_flushing = False
        self._no_ack_at = float("-inf")

    @property
    def sets_bitrate(self) -> bool:
        return self._interface.configured

    @property
    def truly_silent(self) -> bool:
        return self._interface.truly_silent

    async def _open(self) -> None:
        await self._interface.ensure_up(self.connection.bitrate, self.silence)
        self._socket = cast("SocketcanBus", await self._open_bus("socketcan")).socket
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
        self._socket.setsockopt(socket.SOL_CAN_RAW, socket.CAN_RAW_RECV_OWN_MSGS, 1)
        self._loop.add_reader(self._socket, self._read, self._socket)

    def _read(self, source: socket.socket) -> None:
        frames: list[Frame] = []
        try:
            while len(frames) < _MAX_BATCH:
                raw, _, flags, _ = source.recvmsg(_FRAME.size)
                can_id, length, data = _FRAME.unpack(raw)
                if flags & socket.MSG_CONFIRM:  # our own frame has left
                    self._confirmed.set()
                    self._is_stuck = False
                    continue
                frames.append((can_id, b"" if can_id & REMOTE else data[: min(length, MAX_DATA)]))
                if can_id & _BUS_OFF == _BUS_OFF:
                    self._lose("bus-off")
                elif can_id & _NO_ACK == _NO_ACK:
                    self._hear_no_ack(source)
                elif not (can_id & ERROR or flags & socket.MSG_DONTROUTE):
                    # Another node is there, so what was stuck has left, or the driver has dropped it.
                    self._is_stuck, self._no_ack_at = False, float("-inf")
        except BlockingIOError:
            pass
        except (OSError, struct.error) as error:
            if not (self._is_flushing and getattr(error, "errno", None) == errno.ENETDOWN):
                self._lose(error)
        pause = self._deliver(frames)
        if pause or self._lost.done():
            self._loop.remove_reader(source)
        if pause and not self._lost.done():
            if self._resuming:
                self._resuming.cancel()
            self._resuming = self._loop.call_later(pause, self._loop.add_reader, source, self._read, source)

    async def send(self, frame: Frame) -> None:
        """One frame at a time: a controller repeats it until it is acknowledged, and the rest would queue."""
        while self._sending and not self._sending.done():
            await asyncio.wait([self._sending])
        if self._socket is None or self._lost.done():
            raise BatteryBusError("not_connected")
        if self._interface.listen_only:
            raise BatteryBusError("send_failed", detail=f"{self.connection.channel} is set to listen-only")
        if self._is_stuck or self._is_retrying():
            raise BatteryBusError("send_failed", detail="nothing has acknowledged the last one yet")
        can_id, data = frame
        self._confirmed.clear()
        try:
            self._socket.send(_FRAME.pack(can_id, len(data), data))
        except OSError as error:
            raise BatteryBusError("send_failed", detail=error) from error
        self._sending = self._loop.create_task(self._see_off(self._socket))
        if failure := await asyncio.shield(self._sending):
            raise BatteryBusError("send_failed", detail=failure)

    def _hear_no_ack(self, source: socket.socket) -> None:
        self._no_ack_at = self._loop.time()
        if self._interface.configured and self._confirmed.is_set() and self._sending and self._sending.done():
            self._sending = self._loop.create_task(self._see_off(source))  # it had not left after all

    def _is_retrying(self) -> bool:
        return self._loop.time() - self._no_ack_at < _RETRYING_TIME

    async def _see_off(self, source: socket.socket) -> str | None:
        """Wait for the frame to leave. If it does not, withdraw it where we may, and say what happened."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._confirmed.wait(), _CONFIRM_TIME)
            # candleLight confirms a frame once it is in a mailbox, and complains afterwards.
            await asyncio.sleep(_COMPLAINT_TIME)
        self._catch_up(source)
        if self._confirmed.is_set() and not self._is_retrying():
            return None
        self._is_stuck = not (self._confirmed.is_set() or self._interface.one_shot)
        self._confirmed.clear()
        self._is_flushing = True
        try:
            if await self._interface.flush():
                self._catch_up(source)  # the socket's word that the interface went down
                self._catch_up(source)  # and what was queued behind that
                self._is_stuck, self._no_ack_at = False, float("-inf")
                left_meanwhile = self._confirmed.is_set()
                return None if left_meanwhile else "nothing acknowledged it, so it was withdrawn"
        except OSError as error:
            self._lose(error)
        finally:
            self._is_flushing = False
        return "nothing acknowledged it, and it may still go out when the bus is back"

    def _catch_up(self, source: socket.socket) -> None:
        if not self._lost.done():
            self._read(source)

    async def close(self) -> None:
        self._lose("closed")
        if self._resuming:
            self._resuming.cancel()
        if self._socket:
            self._loop.remove_reader(self._socket)
        try:
            if self._sending:
                await asyncio.wait([self._sending])  # or a restart could raise the interface again
            await super().close()
        finally:
            await self._interface.restore()
