"""A simulated or replayed SunSpec battery, and a Modbus TCP server for it."""

import asyncio
import struct
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Final

from ..buses.sunspec import sunspec_chain
from ..buses.sunspec.sunspec_chain import END, MARKER, MAX_REQUEST, REGISTERS, Model
from ..errors import BatteryBusError
from ..tables.fields import Number
from ..tables.layout import Layout
from ..tables.registers import COMMON, STRINGS_MODEL, RegisterProtocol
from ..vocabulary import Values
from .plant import Plant
from .serve import LOOPBACK
from .switches import TRIP, WEAK_CELL

STACKS: Final = 3
_READ: Final = 3
_WRITE: Final = 6
_HEADER: Final = struct.Struct(">HHHB")
_ILLEGAL_FUNCTION: Final = 1
_ILLEGAL_ADDRESS: Final = 2


class Registers:
    """A register map as a diagnostics file has it: each model's words in hex, by address."""

    connected = True

    def __init__(self, models: Mapping[str, str]) -> None:
        self._image = bytearray(2 * REGISTERS)
        self._chain: list[Model] = []
        try:
            for address, words in sorted((int(key), bytes.fromhex(value)) for key, value in models.items()):
                number, length = struct.unpack_from(">HH", words)
                self._chain.append(Model(number, address, length))
                self._put(address, words)
            self._put(self._chain[0].address - 2, MARKER)
            self._put(self._chain[-1].end, END.to_bytes(2) + bytes(2))
        except (ValueError, TypeError, AttributeError, IndexError, struct.error) as error:
            raise BatteryBusError(
                "invalid_capture", detail=f"it has no usable registers ({error})"
            ) from error
        self.protocol, self.models = sunspec_chain.identify(self._chain)

    @property
    def answers(self) -> bool:
        return True

    def _put(self, address: int, data: bytes) -> None:
        if not 0 <= 2 * address <= len(self._image) - len(data):
            raise ValueError(f"register {address} is out of range")
        self._image[2 * address : 2 * address + len(data)] = data

    def read(self, address: int, count: int) -> bytes:
        model, offset = self.protocol.heartbeat
        self._put(self.models[model].address + offset, (int(time.monotonic()) % END).to_bytes(2))
        return bytes(self._image[2 * address : 2 * (address + count)])

    def write(self, address: int, value: int) -> None:
        self._put(address, value.to_bytes(2))

    def require_timeout(self, seconds: float | None) -> None:
        """With `read_holding_registers`, enough of a Modbus unit for `decode`."""

    async def read_holding_registers(self, address: int, count: int) -> list[int]:
        return [word for (word,) in struct.iter_unpack(">H", self.read(address, count))]


class SimulatedRegisters(Registers):
    """A system of like stacks."""

    def __init__(self, protocol: RegisterProtocol, flags: Iterable[str] = (), stacks: int = STACKS) -> None:
        self.plant = Plant(protocol, flags)
        self._stacks = stacks
        self._troubled = 2 * stacks // 3 + 1  # not the first, which a page would show anyway
        lengths = {COMMON.number: 66, **protocol.lengths}
        lengths[STRINGS_MODEL] = protocol.first_string - 2 + stacks * protocol.string_length
        models, address = {}, sunspec_chain.BASES[0] + 2
        for number, length in lengths.items():
            models[str(address)] = Model(number, address, length).header.hex()
            address += 2 + length
        super().__init__(models)
        self._updated = time.monotonic()

    @property
    def answers(self) -> bool:
        return self.plant.is_plugged_in

    def read(self, address: int, count: int) -> bytes:
        now = time.monotonic()
        self.plant.advance(now - self._updated)
        self._updated = now
        stack, troubled = self.plant.values(troubled=False), self.plant.values()
        system = troubled | {
            "strings_connected": self._stacks * self.plant.running,
            "string_count": self._stacks,
        }
        for key in ("current", "capacity", "rated_energy", "charge_current_limit", "discharge_current_limit"):
            system[key] = self._stacks * float(stack[key] or 0)
        if WEAK_CELL in self.plant.switched:
            system["cell_voltage_min_string"] = self._troubled
        if TRIP in self.plant.switched:
            system["discharge_current_limit"] = 0
        for model in self.models.values():
            data = bytearray(model.header + bytes(2 * model.length))
            for (number, offset), exponent in self.protocol.scale_factors.items():
                if number == model.id:
                    struct.pack_into(">h", data, 2 * offset, exponent)
            layouts = [layout for layout in self.protocol.layouts if layout.number == model.id]
            _widen_scales(data, layouts, system)
            _encode(data, layouts, system)
            offsets = (self.protocol.strings_in(model.length) or ()) if model.id == STRINGS_MODEL else ()
            for place, offset in enumerate(offsets, 1):
                values = troubled if place == self._troubled else stack
                _encode(data, self.protocol.string_layouts(offset, ""), values)
            self._put(model.address, bytes(data))
        return super().read(address, count)

    def write(self, address: int, value: int) -> None:
        for key, ((model, offset), written) in self.protocol.commands.items():
            if (self.models[model].address + offset, written) == (address, value):
                self.plant.obey(key)


def _widen_scales(data: bytearray, layouts: Iterable[Layout], values: Values) -> None:
    """The totals of many stacks overflow a register at the usual scale factors."""
    for field in (field for layout in layouts for field in layout.fields):
        value = values.get(field.key)
        if isinstance(field, Number) and field.exponent_at is not None and isinstance(value, int | float):
            (exponent,) = struct.unpack_from(">h", data, field.exponent_at)
            while abs(value) / field.scale / 10**exponent >= 2 ** (8 * field.size - field.signed) - 2:
                exponent += 1
            struct.pack_into(">h", data, field.exponent_at, exponent)


def _encode(data: bytearray, layouts: Iterable[Layout], values: Values) -> None:
    for layout in layouts:
        layout.encode(data, values)


def _reply(registers: Registers, request: bytes) -> bytes:
    function, address, operand = struct.unpack(">BHH", request.ljust(5, b"\0")[:5])
    if function == _READ and 0 < operand <= min(MAX_REQUEST, REGISTERS - address):
        return bytes((function, 2 * operand)) + registers.read(address, operand)
    if function == _WRITE:
        registers.write(address, operand)
        return request
    return bytes((function | 0x80, _ILLEGAL_ADDRESS if function == _READ else _ILLEGAL_FUNCTION))


async def serve_modbus(registers: Registers, port: int, on_ready: Callable[[int], None]) -> None:
    """Be a Modbus TCP server on loopback until cancelled."""

    async def converse(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                transaction, _, length, unit = _HEADER.unpack(await reader.readexactly(_HEADER.size))
                request = await reader.readexactly(max(length - 1, 0))
                if registers.answers:
                    reply = _reply(registers, request)
                    writer.write(_HEADER.pack(transaction, 0, len(reply) + 1, unit) + reply)
        writer.close()

    server = await asyncio.start_server(converse, LOOPBACK, port)
    try:
        on_ready(server.sockets[0].getsockname()[1])
        await asyncio.Event().wait()
    finally:
        server.close()
