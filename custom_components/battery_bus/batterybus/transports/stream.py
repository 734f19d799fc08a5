"""The link to an adapter or gateway that speaks a byte stream, on a serial port or a TCP connection."""

import asyncio
import logging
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

_LOGGER: Final = logging.getLogger(__name__)

CONNECT_TIMEOUT: Final = 4.0
"""Seconds allowed for connecting, and again for a handshake that has to finish before the link is used."""

_HANDSHAKE_REPLY_TIME: Final = 2.0  # seconds after which the codec stops waiting for optional replies
_CLOSE_TIMEOUT: Final = 1.0  # seconds to wait for the transport to report that it has closed
_MAX_IDLE_CHECK_INTERVAL: Final = 4.0  # seconds; `idle_timeout` can be shortened while a check is pending

_RESET_ON_CLOSE: Final = struct.pack("ii", 1, 0)  # SO_LINGER with a time of zero discards unsent data


class StreamLink(Link, asyncio.Protocol):
    """Connects a codec to an asyncio transport.

    The codec knows the adapter's wire format and runs its handshake. It is "ready" once the link can be used.
    The link decodes what arrives, writes what the codec queues, and counts as lost when frames stop coming.
    `silence` says whether the codec should put the adapter in listen-only mode.
    """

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
        """The open port or connection. It is None before it opens and after it has closed."""
        self._ready_or_lost = asyncio.Event()
        self._transport_closed = asyncio.Event()
        self._last_frame_at = 0.0
        """When the last frame arrived or, before the first, when the connection was made."""
        self._timers: dict[str, asyncio.TimerHandle] = {}
        """The latest timer of each callback, by the callback's name."""

    @property
    def sets_bitrate(self) -> bool:
        """Whether the codec's handshake sets the bit rate."""
        return self._codec.sets_bitrate

    @property
    def truly_silent(self) -> bool:
        """Whether the codec's handshake has put the adapter in listen-only mode, or found it so."""
        return self._codec.truly_silent

    async def _open(self) -> None:
        """Connect, and wait until the codec is ready."""
        async with asyncio.timeout(CONNECT_TIMEOUT):
            await self._connect()
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT):
                await self._ready_or_lost.wait()
        except TimeoutError:
            target = self.connection.target
            raise BatteryBusError("wrong_gateway", target=target, detail="no greeting") from None
        if not self._codec.is_ready:  # the link was lost during the handshake
            raise self._lost.result()

    async def _connect(self) -> None:
        """Open the serial port or the TCP connection, with this object as its asyncio protocol."""
        connection = self.connection
        if connection.kind == "serial":
            baudrate = connection.baudrate or self._codec.baudrate
            _LOGGER.debug("Setting the serial port %s to %d baud", connection.log_name, baudrate)
            async with echo_off(connection.device):
                await serialx.create_serial_connection(self._loop, lambda: self, connection.device, baudrate)
        else:
            await self._loop.create_connection(lambda: self, connection.host, connection.port)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        """Write the start of the handshake, and start the timers."""
        _LOGGER.debug(
            "Connected to %s, in the format %s", self.connection.log_name, type(self._codec).__name__
        )
        self._transport = cast("asyncio.Transport", transport)
        self._last_frame_at = self._loop.time()
        self._flush_codec()
        self._schedule(_HANDSHAKE_REPLY_TIME, self._stop_waiting_for_replies)
        self._check_idle()

    def data_received(self, data: bytes) -> None:
        """Decode received bytes and deliver their frames. An error from the codec ends the link."""
        if self._lost.done():
            return
        try:
            frames = self._codec.decode(data)
        except WrongFormatError as error:
            self._mark_lost(BatteryBusError("wrong_gateway", target=self.connection.target, detail=error))
            return
        except BatteryBusError as error:
            self._mark_lost(error)
            return
        # Only frames show that the link works. A WiCAN confirms what it is sent even while it is bus-off.
        if frames:
            self._last_frame_at = self._loop.time()
        # During the handshake, the codec may have queued an answer or have become ready.
        if self._codec.outgoing or not self._ready_or_lost.is_set():
            self._flush_codec()
        pause = self._deliver(frames)
        if pause and self._transport:  # the bus is busy, so let bytes collect and read them as one batch
            with suppress(NotImplementedError):  # not every serialx transport can pause
                self._transport.pause_reading()
                self._schedule(pause, self._resume_reading)

    def connection_lost(self, exc: Exception | None) -> None:
        """Mark the link as lost, because its transport has closed."""
        self._transport = None
        self._transport_closed.set()
        self._mark_lost(exc or "closed by the other end")

    def _mark_lost(self, cause: object) -> None:
        """Mark the link as lost, and wake `_open` if it is waiting for the handshake."""
        super()._mark_lost(cause)
        self._ready_or_lost.set()

    def _schedule(self, delay: float, callback: Callable[[], None]) -> None:
        """Call `callback` after `delay` seconds, unless `close` cancels it first."""
        self._timers[callback.__name__] = self._loop.call_later(delay, callback)

    def _resume_reading(self) -> None:
        if self._transport:
            self._transport.resume_reading()

    def _stop_waiting_for_replies(self) -> None:
        """Tell the codec that the time for handshake replies is over, and write what it then queues."""
        self._codec.end_handshake_wait()
        # Opening the serial port restarts some boards. If the codec has to repeat its commands, the board
        # may still have been starting, so it counts as listening only from now on.
        if self._codec.outgoing and self.connection.kind == "serial":
            self.listening_since = self._loop.time()
        self._flush_codec()

    def _check_idle(self) -> None:
        """Mark the link as lost after `idle_timeout` without a frame, and otherwise check again later.

        A gateway that loses power does not close the connection, and an adapter does not report bus-off.
        """
        time_left = self._last_frame_at + self.idle_timeout - self._loop.time()
        if time_left > 0:
            self._schedule(min(time_left, _MAX_IDLE_CHECK_INTERVAL), self._check_idle)
            return
        self.timed_out = not self._lost.done()
        self._mark_lost(f"nothing received for {self.idle_timeout:.0f} s")

    def _flush_codec(self) -> None:
        """Write the bytes that the codec has queued, and wake `_open` if the codec is ready."""
        outgoing = self._codec.outgoing
        self._codec.outgoing = b""
        if outgoing:
            with suppress(BatteryBusError):  # `connection_lost` will report the failure
                self._write(outgoing)
        if self._codec.is_ready:
            self._ready_or_lost.set()

    def _write(self, data: bytes) -> None:
        """Write bytes to the adapter, or raise `not_connected` or `send_failed`."""
        if not self._transport or self._transport.is_closing():
            raise BatteryBusError("not_connected")
        try:
            self._write_to_transport(self._transport, data)
        except (OSError, serialx.SerialException) as error:
            raise BatteryBusError("send_failed", detail=error) from error

    def _write_to_transport(self, transport: asyncio.Transport, data: bytes) -> None:
        """Pass bytes to the transport. A link that can use UDP overrides this."""
        transport.write(data)

    async def send(self, frame: Frame) -> None:
        """Write a frame. Raises if the adapter is listen-only, or if earlier bytes are still unsent."""
        if self.truly_silent:
            raise BatteryBusError("send_failed", detail="it is set to listen-only")
        if self._transport and self._transport.get_write_buffer_size():
            raise BatteryBusError("send_failed", detail="it has not taken the last one yet")
        self._write(self._codec.encode(frame))

    async def close(self) -> None:
        """Write the codec's closing command, and close the transport without waiting for unsent bytes."""
        for timer in self._timers.values():
            timer.cancel()
        transport = self._transport
        was_lost = self._lost.done()
        self._mark_closed()
        if transport is None:
            return
        if was_lost:
            _discard_unsent_data_on_close(transport)
        if self._codec.closing_command:
            with suppress(BatteryBusError):
                self._write(self._codec.closing_command)
        transport.abort()
        with suppress(TimeoutError):
            async with asyncio.timeout(_CLOSE_TIMEOUT):
                await self._transport_closed.wait()


def _discard_unsent_data_on_close(transport: asyncio.Transport) -> None:
    """Make the kernel drop what it has not yet sent on the transport's socket, if there is one, on closing.

    Otherwise the kernel keeps trying, and a gateway that comes back could receive an old command.
    """
    if network_socket := transport.get_extra_info("socket"):
        network_socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
