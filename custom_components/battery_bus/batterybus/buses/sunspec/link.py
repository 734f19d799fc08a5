"""Reading and writing the registers of one Modbus unit, with each failure raised as a BatteryBusError."""

import asyncio
import logging
import struct
from contextlib import suppress
from typing import TYPE_CHECKING, Final

from ...errors import BatteryBusError
from ...transports.link import translate_open_error

if TYPE_CHECKING:
    from modbus_connection import ModbusUnit

_LOGGER: Final = logging.getLogger(__name__)

Write = tuple[int, int]
"""The address of a register, and its new value."""

# Seconds for a read. They include the wait for other units, and the Modbus layer's retries after "busy".
_READ_TIMEOUT: Final = 10.0
# Seconds that a write may wait for our previous request to end.
_LOCK_TIMEOUT: Final = 1.0
# Seconds for a write. The Modbus layer repeats a request 1 s after a "busy" reply, and no write may repeat.
_WRITE_TIMEOUT: Final = 0.9
# A timeout leaves a dead connection open, so we close it after this many in a row.
_TIMEOUTS_BEFORE_RECONNECT: Final = 3

# Modbus exception codes
_ILLEGAL_FUNCTION: Final = 1
_NO_SUCH_UNIT: Final = (0x0A, 0x0B)  # a gateway has no path to the unit, or the unit did not answer it


class ModbusLink:
    """Sends one request at a time to a `modbus_connection` unit.

    The unit's connection may be shared with other integrations, and it connects by itself when needed.
    """

    def __init__(self, unit: "ModbusUnit", target: str) -> None:
        """`target` is what error messages call the connection."""
        self.requests = 0
        """The number of reads that were attempted."""
        self._unit = unit
        self._target = target
        self._lock = asyncio.Lock()
        """Held during each request."""
        self._timeouts_in_a_row = 0
        """How many reads have timed out since the last one that returned registers."""
        self._writes_with_function_6 = True
        """Whether the next write uses Modbus function 6 (one register) and not 16 (a list of registers).

        Each time that the BMS rejects one as an illegal function, the next write uses the other.
        """
        self._reply_timeout = 0.0
        """The seconds last given to `require_timeout`, or 0 before its first call."""
        self._must_reconnect = False
        """Whether the next read must open a new connection, so that a shorter timeout takes effect."""

    def require_timeout(self, seconds: float) -> None:
        """Set the reply timeout. A shorter one needs a new connection, which the next read then opens."""
        if seconds < self._reply_timeout:
            self._must_reconnect = True
        self._reply_timeout = seconds
        self._unit.require_timeout(seconds)

    async def read(self, address: int, count: int) -> bytes:
        """Read holding registers, and return them as big-endian bytes."""
        self.requests += 1
        was_connected = self._unit.connected
        try:
            async with self._lock, asyncio.timeout(_READ_TIMEOUT):
                if self._must_reconnect:
                    self._must_reconnect = False
                    await self._unit.disconnect()
                words = await self._unit.read_holding_registers(address, count)
        except Exception as cause:  # the Modbus layer lets some of the serial layer's errors through
            error = await self._handle_failed_read(cause, was_connected)
            _LOGGER.debug("Reading %d registers at %d failed with %s", count, address, error.for_log)
            raise error from cause
        self._timeouts_in_a_row = 0
        if len(words) != count:
            _LOGGER.debug(
                "Dropped a reply with %d registers in place of %d at %d", len(words), count, address
            )
            raise BatteryBusError("modbus_garbled", detail=f"{len(words)} registers in place of {count}")
        return struct.pack(f">{count}H", *words)

    async def write(self, write: Write) -> None:
        """Write one register now, on the connection that is already open, or raise. Nothing is retried."""
        register, value = write
        try:
            async with asyncio.timeout(_LOCK_TIMEOUT):
                await self._lock.acquire()
        except TimeoutError:
            raise BatteryBusError("send_failed", detail="the device is busy") from None
        try:
            if not self._unit.connected:
                raise BatteryBusError("not_connected")
            await self._write_once(register, value)
        finally:
            self._lock.release()

    async def _write_once(self, register: int, value: int) -> None:
        """Write a register, and turn a missing reply or a Modbus exception into a BatteryBusError."""
        try:
            await self._write_unless_connection_is_lost(register, value)
        except Exception as cause:
            code = _exception_code(cause)
            if code is None:
                raise BatteryBusError("no_reply") from cause
            if code == _ILLEGAL_FUNCTION:
                # Whether the BMS takes function 6 or 16 is not documented, so the next write uses the other.
                self._writes_with_function_6 = not self._writes_with_function_6
            raise BatteryBusError("modbus_exception", detail=code) from cause

    async def _write_unless_connection_is_lost(self, register: int, value: int) -> None:
        """Write a register. Raise TimeoutError if that takes too long, or as soon as the connection is lost.

        Without this, the unit would reconnect and deliver the write on a later connection.
        """
        async with asyncio.timeout(_WRITE_TIMEOUT) as timeout:

            def time_out_now() -> None:
                if not timeout.expired():
                    timeout.reschedule(0)

            unsubscribe = self._unit.on_connection_lost(time_out_now)
            try:
                # Modbus function 6 writes a single register, and function 16 writes a list of them.
                if self._writes_with_function_6:
                    await self._unit.write_register(register, value)
                else:
                    await self._unit.write_registers(register, [value])
            finally:
                unsubscribe()

    async def _handle_failed_read(self, cause: Exception, was_connected: bool) -> BatteryBusError:
        """Return the error that describes a failed read. Close a connection that keeps timing out.

        `was_connected` is the state before the read. It tells a lost connection from one that did not open.
        """
        from modbus_connection import ModbusError, ModbusProtocolError  # needs Python 3.12

        code = _exception_code(cause)
        if code in _NO_SUCH_UNIT:
            return BatteryBusError("wrong_unit_id", detail=code)
        if code is not None:
            return BatteryBusError("modbus_exception", detail=code)
        if isinstance(cause, ModbusProtocolError):
            return BatteryBusError("modbus_garbled", detail=cause)
        if isinstance(cause, TimeoutError) and self._unit.connected:
            self._timeouts_in_a_row += 1
            if self._timeouts_in_a_row % _TIMEOUTS_BEFORE_RECONNECT == 0:
                with suppress(ModbusError):
                    await self._unit.disconnect()
            return BatteryBusError("modbus_timeout")
        if was_connected:
            return BatteryBusError("link_lost", target=self._target, detail=cause)
        return translate_open_error(cause, self._target)


def _exception_code(error: Exception) -> int | None:
    """Return the code of the Modbus exception with which the device answered, or None for any other error."""
    code = getattr(error, "exception_code", None)
    if code is None:
        return None
    return int(code)
