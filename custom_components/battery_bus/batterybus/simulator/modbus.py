"""A simulated or replayed SunSpec battery, and a Modbus TCP server for it.

A SunSpec register map is a marker, a chain of models and an end model. A model is a block of registers that
starts with a header: its ID and its length. A layout lists the fields of one model. A scale factor is a
register with the power of ten for other registers. The heartbeat is a counter that shows that the BMS runs.

A system consists of stacks in parallel, which SunSpec calls strings.
"""

import asyncio
import struct
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Final

from ..buses.sunspec import sunspec_chain
from ..buses.sunspec.register_image import RegisterImage
from ..buses.sunspec.sunspec_chain import (
    END_MODEL,
    HEADER_REGISTERS,
    MARKER,
    MARKER_ADDRESSES,
    MARKER_REGISTERS,
    MAX_REGISTERS_IN_A_READ,
    REGISTER_COUNT,
    Model,
)
from ..errors import BatteryBusError
from ..tables.fields import Number
from ..tables.layout import Layout
from ..tables.registers import COMMON, STRINGS_MODEL, UNIMPLEMENTED, RegisterProtocol
from ..vocabulary import Values
from .battery_model import BatteryModel
from .serve import LOOPBACK
from .switches import TRIP, WEAK_CELL

STACKS: Final = 3
"""The default number of stacks in a simulated system."""

_COMMON_MODEL_LENGTH: Final = 66  # registers
# The stacks are in parallel, so these values of the system are the sums of theirs.
_SUMMED_KEYS: Final = (
    "current",
    "capacity",
    "rated_energy",
    "charge_current_limit",
    "discharge_current_limit",
)

# Modbus function codes, and the bit that marks a reply as an exception
_READ_HOLDING_REGISTERS: Final = 3
_WRITE_SINGLE_REGISTER: Final = 6
_EXCEPTION_BIT: Final = 0x80
# Modbus exception codes
_ILLEGAL_FUNCTION: Final = 1
_ILLEGAL_ADDRESS: Final = 2

# Transaction ID, protocol ID, length and unit ID. The length counts the unit ID and what follows it.
_TCP_HEADER: Final = struct.Struct(">HHHB")
# Function code, address, and then the number of registers to read or the value to write.
_REQUEST: Final = struct.Struct(">BHH")


class Registers:
    """A register map that replays a diagnostics file. Only its heartbeat changes by itself.

    The class can also stand in for a Modbus client (a "unit" of the library `modbus_connection`), so that
    the `decode` command reads it without a server.
    """

    connected = True

    def __init__(self, models: Mapping[str, str]) -> None:
        """`models` has the registers of each model in hexadecimal, by the model's address."""
        self._image = RegisterImage()
        try:
            chain = self._store_chain(models)
        except (ValueError, TypeError, AttributeError, IndexError, struct.error) as error:
            detail = f"it has no usable registers ({error})"
            raise BatteryBusError("invalid_capture", detail=detail) from error
        self.protocol, self.models = sunspec_chain.identify(chain)

    def _store_chain(self, models: Mapping[str, str]) -> list[Model]:
        """Store the models between a SunSpec marker and an end model, and return them in order.

        `models` has the registers of each model in hexadecimal, by the model's address.
        """
        blocks = sorted((int(address), bytes.fromhex(digits)) for address, digits in models.items())
        chain = []
        for address, data in blocks:
            model_id, length = struct.unpack_from(">HH", data)
            chain.append(Model(model_id, address, length))
            self._image.store(address, data)
        self._image.store(chain[0].address - MARKER_REGISTERS, MARKER)
        end_model = Model(END_MODEL, chain[-1].end, length=0)
        self._image.store(end_model.address, end_model.header)
        return chain

    @property
    def is_answering(self) -> bool:
        """Whether the server should answer requests. A replay always does."""
        return True

    def read(self, address: int, count: int) -> bytes:
        """Return registers as bytes. The heartbeat counts the seconds, so that the data is not stale."""
        model_id, offset = self.protocol.heartbeat
        heartbeat = int(time.monotonic()) % UNIMPLEMENTED  # 0xFFFF itself would mean "not implemented"
        self._image.store(self.models[model_id].address + offset, heartbeat.to_bytes(2))
        return self._image.between(address, address + count)

    def write(self, address: int, value: int) -> None:
        """Store a value in one register."""
        self._image.store(address, value.to_bytes(2))

    def require_timeout(self, seconds: float | None) -> None:
        """Do nothing. A Modbus unit has this method, but reading from memory cannot time out."""

    async def read_holding_registers(self, address: int, count: int) -> list[int]:
        """Return registers as numbers, as a Modbus unit does."""
        return [word for (word,) in struct.iter_unpack(">H", self.read(address, count))]


class SimulatedRegisters(Registers):
    """The register map of a simulated system of equal stacks.

    Only one stack, the "troubled" one, shows the trouble that the user switches on, such as a weak cell.
    """

    def __init__(self, protocol: RegisterProtocol, flags: Iterable[str] = (), stacks: int = STACKS) -> None:
        """`flags` has the keys of the alarms to raise at the start."""
        self.battery_model = BatteryModel(protocol, flags)
        self._stacks = stacks
        self._troubled_stack = 2 * stacks // 3 + 1  # not the first, which a dashboard would show anyway
        super().__init__(_empty_models(protocol, stacks))
        self._updated_at = time.monotonic()

    @property
    def is_answering(self) -> bool:
        """Whether the server should answer requests, which it does unless the simulated cable is pulled."""
        return self.battery_model.is_plugged_in

    def read(self, address: int, count: int) -> bytes:
        """Advance the simulation to the present, encode every model again, and return registers as bytes."""
        now = time.monotonic()
        self.battery_model.advance(now - self._updated_at)
        self._updated_at = now

        healthy = self.battery_model.values(troubled=False)
        troubled = self.battery_model.values()
        system = self._system_values(healthy, troubled)
        for model in self.models.values():
            data = self._encode_system(model, system)
            for number, offset in enumerate(sunspec_chain.string_offsets(self.protocol, model), start=1):
                stack = troubled if number == self._troubled_stack else healthy
                _encode(data, self.protocol.string_layouts(offset, ""), stack)  # encoding needs no address
            self._image.store(model.address, bytes(data))
        return super().read(address, count)

    def _system_values(self, healthy: Values, troubled: Values) -> Values:
        """Return the system's values: the flags and extremes of the troubled stack, and the totals of all.

        `healthy` and `troubled` are the values of one stack without and with the trouble.
        """
        system = dict(troubled)
        system["string_count"] = self._stacks
        system["strings_connected"] = self._stacks if self.battery_model.running else 0
        for key in _SUMMED_KEYS:
            system[key] = self._stacks * float(healthy[key] or 0)
        if WEAK_CELL in self.battery_model.switched:
            system["cell_voltage_min_string"] = self._troubled_stack
        if TRIP in self.battery_model.switched:
            system["discharge_current_limit"] = 0
        return system

    def _encode_system(self, model: Model, values: Values) -> bytearray:
        """Return a model with its header, its scale factors and the system's values, but without strings."""
        data = bytearray(model.header + bytes(2 * model.length))
        for (model_id, offset), exponent in self.protocol.scale_factors.items():
            if model_id == model.id:
                struct.pack_into(">h", data, 2 * offset, exponent)
        layouts = [layout for layout in self.protocol.layouts if layout.number == model.id]
        _raise_scale_factors(data, layouts, values)
        _encode(data, layouts, values)
        return data

    def write(self, address: int, value: int) -> None:
        """Carry out the command that this write stands for. Any other write is ignored."""
        for key, (point, command_value) in self.protocol.commands.items():
            model_id, offset = point
            if address == self.models[model_id].address + offset and value == command_value:
                self.battery_model.run_command(key)


def _empty_models(protocol: RegisterProtocol, stacks: int) -> dict[str, str]:
    """Return the headers of a system's models in hexadecimal, by address, as `Registers` takes them."""
    lengths = {COMMON.number: _COMMON_MODEL_LENGTH, **protocol.lengths}
    # This model ends with one block for each stack. A model's length does not count its header.
    lengths[STRINGS_MODEL] = protocol.first_string - HEADER_REGISTERS + stacks * protocol.string_length
    models = {}
    address = MARKER_ADDRESSES[0] + MARKER_REGISTERS
    for model_id, length in lengths.items():
        model = Model(model_id, address, length)
        models[str(address)] = model.header.hex()
        address = model.end
    return models


def _raise_scale_factors(data: bytearray, layouts: Iterable[Layout], values: Values) -> None:
    """Increase each scale factor in a model's `data` until the values that use it fit their registers.

    The totals of many stacks can be too large for the protocol's usual scale factors.
    """
    for layout in layouts:
        for field in layout.fields:
            if not isinstance(field, Number) or field.exponent_at is None:
                continue
            value = values.get(field.key)
            if not isinstance(value, int | float):
                continue
            limit = _raw_limit(field)
            (exponent,) = struct.unpack_from(">h", data, field.exponent_at)
            while abs(value) / field.scale / 10**exponent >= limit:
                exponent += 1
            struct.pack_into(">h", data, field.exponent_at, exponent)


def _raw_limit(field: Number) -> int:
    """Return the magnitude that a field's raw value must stay below, to avoid the "no value" marker."""
    magnitude_bits = 8 * field.size
    if field.signed:
        magnitude_bits -= 1
    return (1 << magnitude_bits) - 2


def _encode(data: bytearray, layouts: Iterable[Layout], values: Values) -> None:
    for layout in layouts:
        layout.encode(data, values)


def _reply(registers: Registers, request: bytes) -> bytes:
    """Carry out a read or a write, and return the reply. Anything else gets a Modbus exception."""
    # `request` starts at the function code. A short one is padded, so that it can be unpacked and answered.
    padded = request.ljust(_REQUEST.size, b"\0")
    function, address, operand = _REQUEST.unpack_from(padded)
    if function == _WRITE_SINGLE_REGISTER:
        registers.write(address, operand)
        return request
    if function != _READ_HOLDING_REGISTERS:
        return bytes((function | _EXCEPTION_BIT, _ILLEGAL_FUNCTION))
    count = operand
    if not 0 < count <= MAX_REGISTERS_IN_A_READ or address + count > REGISTER_COUNT:
        return bytes((function | _EXCEPTION_BIT, _ILLEGAL_ADDRESS))
    return bytes((function, 2 * count)) + registers.read(address, count)


async def serve_modbus(registers: Registers, port: int, on_ready: Callable[[int], None]) -> None:
    """Serve the registers over Modbus TCP on loopback until cancelled. `on_ready` gets the port in use."""

    async def serve_client(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Answer one client's requests until it disconnects."""
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                header = await reader.readexactly(_TCP_HEADER.size)
                transaction, _, length, unit = _TCP_HEADER.unpack(header)
                request = await reader.readexactly(max(length - 1, 0))  # the length includes the unit ID
                if registers.is_answering:
                    reply = _reply(registers, request)
                    writer.write(_TCP_HEADER.pack(transaction, 0, len(reply) + 1, unit) + reply)
        writer.close()

    server = await asyncio.start_server(serve_client, LOOPBACK, port)
    try:
        _, port_in_use = server.sockets[0].getsockname()[:2]
        on_ready(port_in_use)
        await asyncio.Event().wait()
    finally:
        server.close()
