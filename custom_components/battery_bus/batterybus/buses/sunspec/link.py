"""A Modbus unit, with its failures as our errors."""

import asyncio
import struct
from contextlib import suppress
from typing import TYPE_CHECKING, Final

from ...errors import BatteryBusError
from ...transports.link import explain

if TYPE_CHECKING:
    from modbus_connection import ModbusUnit

Write = tuple[int, int]
"""A register and its new value."""

_READ_TIME: Final = 10.0  # with the wait for other units, and the Modbus layer's retries after "busy"
_TURN_TIME: Final = 1.0
# The Modbus layer repeats a request 1 s after a "busy" reply, and a write must never be repeated.
_WRITE_TIME: Final = 0.9
_TIMEOUTS_BEFORE_REDIAL: Final = 3
_ILLEGAL_FUNCTION: Final = 1
_NO_SUCH_UNIT: Final = (0x0A, 0x0B)


class ModbusLink:
    """The unit may be shared, and opens its connection by itself."""

    def __init__(self, unit: "ModbusUnit", target: str) -> None:
        self.requests = 0
        self._unit = unit
        self._target = target
        self._turn = asyncio.Lock()
        self._timeouts = 0
        self._writes_singly = True
        self._timeout = 0.0
        self._must_redial = False

    def require_timeout(self, seconds: float) -> None:
        self._must_redial |= seconds < self._timeout  # a shorter one counts only from the next connection
        self._timeout = seconds
        self._unit.require_timeout(seconds)

    async def read(self, address: int, count: int) -> bytes:
        self.requests += 1
        was_connected = self._unit.connected
        try:
            async with self._turn, asyncio.timeout(_READ_TIME):
                if self._must_redial:
                    self._must_redial = False
                    await self._unit.disconnect()
                words = await self._unit.read_holding_registers(address, count)
        except Exception as error:  # the serial layer's errors are not all mapped
            raise await self._explain(error, was_connected) from error
        self._timeouts = 0
        if len(words) != count:
            raise BatteryBusError("modbus_garbled", detail=f"{len(words)} registers in place of {count}")
        return struct.pack(f">{count}H", *words)

    async def write(self, write: Write) -> None:
        try:
            async with asyncio.timeout(_TURN_TIME):
                await self._turn.acquire()
        except TimeoutError:
            raise BatteryBusError("send_failed", detail="the device is busy") from None
        try:
            if not self._unit.connected:
                raise BatteryBusError("not_connected")
            await self._write_once(*write)
        finally:
            self._turn.release()

    async def _write_once(self, register: int, value: int) -> None:
        try:
            async with asyncio.timeout(_WRITE_TIME) as limit:
                # Left to itself the unit would dial again, and deliver the write on a later connection.
                unsubscribe = self._unit.on_connection_lost(
                    lambda: None if limit.expired() else limit.reschedule(0)
                )
                try:
                    if self._writes_singly:
                        await self._unit.write_register(register, value)
                    else:
                        await self._unit.write_registers(register, [value])
                finally:
                    unsubscribe()
        except Exception as error:
            if (code := getattr(error, "exception_code", None)) is None:
                raise BatteryBusError("no_reply") from error
            # Whether the BMS takes function 6 or 16 is not documented. The next write uses the other.
            self._writes_singly ^= code == _ILLEGAL_FUNCTION
            raise BatteryBusError("modbus_exception", detail=int(code)) from error

    async def _explain(self, error: Exception, was_connected: bool) -> BatteryBusError:
        from modbus_connection import ModbusError, ModbusProtocolError  # needs Python 3.12

        if (code := getattr(error, "exception_code", None)) is not None:
            return BatteryBusError(
                "wrong_unit_id" if code in _NO_SUCH_UNIT else "modbus_exception", detail=int(code)
            )
        if isinstance(error, ModbusProtocolError):
            return BatteryBusError("modbus_garbled", detail=error)
        if isinstance(error, TimeoutError) and self._unit.connected:
            self._timeouts += 1
            if self._timeouts % _TIMEOUTS_BEFORE_REDIAL == 0:  # a timeout leaves a dead link open
                with suppress(ModbusError):
                    await self._unit.disconnect()
            return BatteryBusError("modbus_timeout")
        if was_connected:
            return BatteryBusError("link_lost", target=self._target, detail=error)
        return explain(error, self._target)
