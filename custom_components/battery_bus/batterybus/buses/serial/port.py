"""A serial port, or a gateway's TCP port, as a stream of bytes."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Final

import serialx

from ...errors import BatteryBusError
from ...transports.link import explain
from ...transports.stream import CONNECT_TIMEOUT
from ...transports.tty import echo_off

_CLOSE_TIME: Final = 1.0
# At the debug level these log every byte, and a JK sends its passwords in clear.
_TALKATIVE: Final = tuple(
    map(logging.getLogger, ("serialx.descriptor_transport", "serialx.platforms.serial_posix"))
)


class Port(asyncio.Protocol):
    """Open while `opened` lasts."""

    transport: serialx.BaseSerialTransport

    def __init__(self, target: str, on_bytes: Callable[[bytes], None]) -> None:
        self._target, self._on_bytes = target, on_bytes
        self.lost: asyncio.Future[BatteryBusError] = asyncio.get_running_loop().create_future()

    def data_received(self, data: bytes) -> None:
        self._on_bytes(data)

    def connection_lost(self, exc: Exception | None) -> None:
        if not self.lost.done():
            detail = exc or "closed by the other end"
            self.lost.set_result(BatteryBusError("link_lost", target=self._target, detail=detail))

    def filter(self, record: logging.LogRecord) -> bool:
        return not any(isinstance(argument, bytes | bytearray | memoryview) for argument in record.args or ())

    async def write(self, data: bytes) -> None:
        """Nothing is kept for later: it would go out when nobody has listened for another master."""
        if self.lost.done() or self.transport.get_write_buffer_size():
            raise BatteryBusError("send_failed", detail="it has not taken the last one yet")
        try:
            self.transport.write(data)
        except (OSError, serialx.SerialException) as error:
            raise BatteryBusError("send_failed", detail=error) from error

    async def set_baudrate(self, baudrate: int) -> None:
        try:
            await self.transport.reconfigure_port(baudrate=baudrate)
        except Exception as error:  # drivers raise whatever they like
            raise explain(error, self._target) from error

    @asynccontextmanager
    async def opened(self, url: str, baudrate: int) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT), echo_off(url):
                loop = asyncio.get_running_loop()
                self.transport, _ = await serialx.create_serial_connection(loop, lambda: self, url, baudrate)
        except Exception as error:
            raise explain(error, self._target) from error
        for logger in _TALKATIVE:
            logger.addFilter(self)
        try:
            yield
        finally:
            for logger in _TALKATIVE:
                logger.removeFilter(self)
            self.transport.abort()
            with suppress(TimeoutError):
                await asyncio.wait_for(asyncio.shield(self.lost), _CLOSE_TIME)
