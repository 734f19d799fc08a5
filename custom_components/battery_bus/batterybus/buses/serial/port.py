"""Opens a serial port, or a gateway's TCP port, as a stream of bytes."""

import asyncio
import logging
import re
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Final

import serialx

from ...errors import BatteryBusError
from ...transports.link import translate_open_error
from ...transports.stream import CONNECT_TIMEOUT
from ...transports.tty import echo_off

_CLOSE_TIME: Final = 1.0
# At the debug level these log every byte, and a JK sends its passwords in clear.
_LOGGERS_OF_BYTES: Final = (
    "serialx.descriptor_transport",
    "serialx.platforms.serial_posix",
    "serialx.platforms.serial_rfc2217",
    "aioesphomeapi.connection",
)
_HEX_DUMP: Final = re.compile(r"[0-9a-f]{2}( [0-9a-f]{2})*")
_ESPHOME_DATA_MESSAGES: Final = ("SerialProxyDataReceived", "SerialProxyWriteRequest")


def _shows_bytes(argument: object) -> bool:
    """Return whether a log record with this argument shows what passes on a port."""
    if isinstance(argument, str):
        return argument in _ESPHOME_DATA_MESSAGES or _HEX_DUMP.fullmatch(argument) is not None
    return isinstance(argument, bytes | bytearray | memoryview)


@contextmanager
def _bytes_kept_out_of_the_log() -> Iterator[None]:
    """Suppress other libraries' log records that show a port's bytes, for as long as the context lasts.

    Each use adds a filter of its own, so that closing one port does not expose another.
    """

    def is_harmless(record: logging.LogRecord) -> bool:
        return not any(map(_shows_bytes, record.args or ()))

    loggers = [logging.getLogger(name) for name in _LOGGERS_OF_BYTES]
    for logger in loggers:
        logger.addFilter(is_harmless)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(is_harmless)


class Port(asyncio.Protocol):
    """One connection to a port. It is open inside `opened`, and passes what it receives to `on_bytes`."""

    transport: serialx.BaseSerialTransport

    def __init__(self, target: str, on_bytes: Callable[[bytes], None]) -> None:
        """`target` names the port in error messages."""
        self._target = target
        self._on_bytes = on_bytes
        self.lost: asyncio.Future[BatteryBusError] = asyncio.get_running_loop().create_future()
        """Gets the reason as its result when the connection ends."""

    def data_received(self, data: bytes) -> None:
        self._on_bytes(data)

    def connection_lost(self, exc: Exception | None) -> None:
        """Give `lost` the reason, unless it has one. `exc` is None if the connection ended cleanly."""
        if not self.lost.done():
            detail = exc or "closed by the other end"
            self.lost.set_result(BatteryBusError("link_lost", target=self._target, detail=detail))

    async def write(self, data: bytes) -> None:
        """Send the data now, or raise.

        Nothing is queued, because it would go out at a time when nobody has listened for another master.
        """
        if self.lost.done() or self.transport.get_write_buffer_size():
            raise BatteryBusError("send_failed", detail="it has not taken the last one yet")
        try:
            self.transport.write(data)
        except (OSError, serialx.SerialException) as error:
            raise BatteryBusError("send_failed", detail=error) from error

    async def set_baudrate(self, baudrate: int) -> None:
        """Change the speed of the open port."""
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT):  # a port on the network waits for a confirmation
                await self.transport.reconfigure_port(baudrate=baudrate)
        except Exception as error:  # drivers raise whatever they like
            raise translate_open_error(error, self._target) from error

    @asynccontextmanager
    async def opened(self, url: str, baudrate: int) -> AsyncIterator[None]:
        """Keep the port open for as long as the context lasts."""
        with _bytes_kept_out_of_the_log():  # a server passes bytes on while the port is still being opened
            await self._open(url, baudrate)
            try:
                yield
            finally:
                self.transport.abort()
                # Give the port a moment to finish closing, so that it can be opened again.
                with suppress(TimeoutError):
                    await asyncio.wait_for(asyncio.shield(self.lost), _CLOSE_TIME)

    async def _open(self, url: str, baudrate: int) -> None:
        """Open the port, with the terminal's echo off so that received bytes are not sent back."""
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT), echo_off(url):
                loop = asyncio.get_running_loop()
                self.transport, _ = await serialx.create_serial_connection(loop, lambda: self, url, baudrate)
        except Exception as error:
            raise translate_open_error(error, self._target) from error
