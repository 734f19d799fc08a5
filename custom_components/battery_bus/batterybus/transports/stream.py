"""A codec on a serial port or a TCP connection."""

import asyncio
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from typing import Final, cast

import serialx

from ..errors import BatteryBusError
from ..frames import Frame
from .codec import Codec, WrongFormatError
from .link import Connection, Link, Silence
from .tty import echo_off

CONNECT_TIMEOUT: Final = 4.0

_ANSWER_TIME: Final = 2.0
_CLOSE_TIME: Final = 1.0
_LONGEST_WAIT: Final = 4.0  # the lull may become shorter meanwhile


class StreamLink(Link, asyncio.Protocol):
    """Joins a codec to an asyncio transport."""

    def __init__(
        self,
        connection: Connection,
        silence: Silence,
        on_frames: Callable[[list[Frame]], None],
        codec: type[Codec],
    ) -> None:
        super().__init__(connection, silence, on_frames)
        self._codec = codec(connection, silence)
        self._transport: asyncio.Transport | None = None
        self._ready = asyncio.Event()
        self._closed = asyncio.Event()
        self._last_frame = 0.0
        self._timers: dict[str, asyncio.TimerHandle] = {}

    @property
    def sets_bitrate(self) -> bool:
        return self._codec.sets_bitrate

    @property
    def truly_silent(self) -> bool:
        return self._codec.truly_silent

    async def _open(self) -> None:
        connection = self.connection
        async with asyncio.timeout(CONNECT_TIMEOUT):
            if connection.kind == "serial":
                baudrate = connection.baudrate or self._codec.baudrate
                async with echo_off(device := connection.device):
                    await serialx.create_serial_connection(self._loop, lambda: self, device, baudrate)
            else:
                await self._loop.create_connection(lambda: self, connection.host, connection.port)
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT):
                await self._ready.wait()
        except TimeoutError:
            raise BatteryBusError("wrong_gateway", target=connection.target, detail="no greeting") from None
        if not self._codec.ready:
            raise self._lost.result()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast("asyncio.Transport", transport)
        self._last_frame = self._loop.time()
        self._flush()
        self._later(_ANSWER_TIME, self._nudge)
        self._check_quiet()

    def data_received(self, data: bytes) -> None:
        if self._lost.done():
            return
        try:
            frames = self._codec.decode(data)
        except WrongFormatError as error:
            self._lose(BatteryBusError("wrong_gateway", target=self.connection.target, detail=error))
            return
        except BatteryBusError as error:
            self._lose(error)
            return
        if frames:  # other bytes prove nothing: a WiCAN confirms what it is given even in bus-off
            self._last_frame = self._loop.time()
        if self._codec.outgoing or not self._ready.is_set():
            self._flush()
        if (pause := self._deliver(frames)) and self._transport:
            with suppress(NotImplementedError):  # not every serialx transport can pause
                self._transport.pause_reading()
                self._later(pause, self._resume)

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport = None
        self._closed.set()
        self._lose(exc or "closed by the other end")

    def _lose(self, cause: object) -> None:
        super()._lose(cause)
        self._ready.set()

    def _later(self, delay: float, callback: Callable[[], None]) -> None:
        self._timers[callback.__name__] = self._loop.call_later(delay, callback)

    def _resume(self) -> None:
        if self._transport:
            self._transport.resume_reading()

    def _nudge(self) -> None:
        self._codec.nudge()
        if self._codec.outgoing and self.connection.kind == "serial":  # opening its port restarts some boards
            self.deaf_until = self._loop.time()
        self._flush()

    def _check_quiet(self) -> None:
        """A gateway that loses power sends no close, and an adapter in bus-off does not report it."""
        if (left := self._last_frame + self.lull - self._loop.time()) > 0:
            self._later(min(left, _LONGEST_WAIT), self._check_quiet)
        else:
            self.gave_up = not self._lost.done()
            self._lose(f"nothing received for {self.lull:.0f} s")

    def _flush(self) -> None:
        outgoing, self._codec.outgoing = self._codec.outgoing, b""
        if outgoing:
            with suppress(BatteryBusError):  # connection_lost follows
                self._write(outgoing)
        if self._codec.ready:
            self._ready.set()

    def _write(self, data: bytes) -> None:
        if not self._transport or self._transport.is_closing():
            raise BatteryBusError("not_connected")
        try:
            self._put(self._transport, data)
        except (OSError, serialx.SerialException) as error:
            raise BatteryBusError("send_failed", detail=error) from error

    def _put(self, transport: asyncio.Transport, data: bytes) -> None:
        transport.write(data)

    async def send(self, frame: Frame) -> None:
        if self.truly_silent:
            raise BatteryBusError("send_failed", detail="it is set to listen-only")
        if self._transport and self._transport.get_write_buffer_size():
            raise BatteryBusError("send_failed", detail="it has not taken the last one yet")
        self._write(self._codec.encode(frame))

    async def close(self) -> None:
        for timer in self._timers.values():
            timer.cancel()
        transport, lost = self._transport, self._lost.done()
        self._lose("closed")
        if transport is None:
            return
        if lost and (tcp := transport.get_extra_info("socket")):
            # Or the kernel would go on offering an unsent command to a gateway that comes back.
            tcp.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        if self._codec.farewell:
            with suppress(BatteryBusError):
                self._write(self._codec.farewell)
        transport.abort()
        with suppress(TimeoutError):
            async with asyncio.timeout(_CLOSE_TIME):
                await self._closed.wait()
