"""Simulated packs on an RS-485 or console port: what each says to a request."""

from collections.abc import Callable, Iterable, Sequence
from struct import pack, pack_into
from typing import Final, cast

from ..protocols.serial import ascii_frame, eg4, jk_pb, pace, pylontech_rs485, records, seplos
from ..protocols.serial.ascii_frame import ALARMS, ALL_PACKS, ANALOG, MAKER, Frame
from ..protocols.serial.modbus_frame import with_crc
from ..tables.layout import Layout
from ..tables.serial.protocol import SerialProtocol
from ..vocabulary import Values
from . import console
from .plant import Plant

PACKS: Final = 3
_CELLS: Final = 15
_SENSORS: Final = 4
_UNKNOWN_COMMAND: Final = 4
_TROUBLED: Final = 1
_ANSWER_FOR_ALL: Final = (pylontech_rs485.DIALECT, pace.DIALECT)


class Packs:
    """Alike, but for the second, which is the one that the switches trouble."""

    def __init__(self, protocol: SerialProtocol, flags: Iterable[str] = (), count: int = PACKS) -> None:
        self.protocol, self.count = protocol, count
        self.plant = Plant(protocol, flags)

    def values(self, place: int) -> Values:
        """Of the pack at this place, counted from 0. Empty where there is none."""
        if not 0 <= place < self.count:
            return {}
        values = self.plant.values(troubled=place == min(_TROUBLED, self.count - 1))
        warmth = values["temperature"]
        return values | {
            "voltage": sum(_millivolts(values)) / 1000,
            "design_capacity": values["capacity"],
            "terminal_voltage": values["voltage"],
            "charge_mosfet_on": True,
            "discharge_mosfet_on": values["discharge_allowed"],
            **dict.fromkeys(("mosfet_temperature", "ambient_temperature"), warmth),
        }

    def answer(self, request: bytes) -> bytes:
        """Empty where nobody answers."""
        if not self.plant.is_plugged_in:
            return b""
        if self.protocol.id == "pylontech_console":
            return console.answer(request, [self.values(place) for place in range(self.count)])
        if self.protocol is jk_pb.PROTOCOL:
            return _jk(request, self.values(request[0] - 1)) if self.protocol.allows(request) else b""
        dialect, first, replies = _ASCII[self.protocol.id]
        frame = ascii_frame.parse(request)
        if not frame or (frame.version, frame.device) != (dialect.version, dialect.device):
            return b""
        if not (values := self.values(frame.address - first)):
            return b""
        reply = Frame(dialect.version, frame.address, dialect.device, _UNKNOWN_COMMAND)
        if frame.code in (ANALOG, ALARMS) and frame.info == bytes([ALL_PACKS]) and dialect in _ANSWER_FOR_ALL:
            each = (replies[frame.code](self.values(place), 0)[2:] for place in range(self.count))
            reply = reply._replace(code=0, info=bytes([0, self.count]) + b"".join(each))
        elif frame.code in replies:
            reply = reply._replace(code=0, info=replies[frame.code](values, frame.address))
        return reply.encode()


def _number(values: Values, key: str, factor: float = 1) -> int:
    return round(cast("float", values[key]) * factor)


def _millivolts(values: Values) -> list[int]:
    return [_number(values, key, 1000) for key in records.numbered("cell_voltage", _CELLS)]


def _tenths(values: Values, count: int) -> list[int]:
    return [_number(values, key, 10) for key in records.numbered("thermistor_temperature", count)]


def _counted(numbers: Sequence[int], form: str) -> bytes:
    return pack(f">B{len(numbers)}{form}", len(numbers), *numbers)


def _record(values: Values, address: int, sensors: int, zero: int = records.ZERO_CELSIUS) -> bytes:
    kelvin = [tenths + zero for tenths in _tenths(values, sensors)]
    return bytes([0, address]) + _counted(_millivolts(values), "H") + _counted(kelvin, "H")


def _codes(address: int, sensors: int, further: int) -> bytes:
    return bytes([0, address]) + _counted([0] * _CELLS, "B") + _counted([0] * sensors, "B") + bytes(further)


def _encoded(layout: Layout, values: Values, *constant: tuple[int, int]) -> bytes:
    data = bytearray(layout.length)
    layout.encode(data, dict.fromkeys(layout.keys, 0) | values)
    for at, byte in constant:
        data[at] = byte
    return bytes(data)


def _nameplate(values: Values, _: int) -> bytes:
    return f"{values['model']:10}\1\4{values.get('manufacturer', ''):20}".encode()


def _pylontech(values: Values, address: int) -> bytes:
    tail = (
        _number(values, "current", 10),
        _number(values, "voltage", 1000),
        0xFFFF,
        4,
        0xFFFF,
        values["cycle_count"],
    )
    capacities = (_number(values, key, 1000).to_bytes(3) for key in ("remaining_capacity", "capacity"))
    return _record(values, address, _SENSORS + 1) + pylontech_rs485.TAIL.pack(*tail) + b"".join(capacities)


def _pace(values: Values, address: int) -> bytes:
    amps, left, full = (_number(values, key, 100) for key in ("current", "remaining_capacity", "capacity"))
    tail = pace.TAIL.pack(amps, _number(values, "voltage", 1000), left, 3, full, values["cycle_count"], full)
    return _record(values, address, _SENSORS + 2, pace.ZERO_CELSIUS) + tail


def _jk(request: bytes, values: Values) -> bytes:
    if not values:
        return b""
    kind = next(kind for kind, register in jk_pb.REGISTERS.items() if register == request[3])
    frame = bytearray(_encoded(jk_pb.STATUS_LAYOUT, values) if kind == jk_pb.STATUS else jk_pb.FRAME_SIZE)
    frame[:5] = *jk_pb.HEAD, kind
    if kind == jk_pb.STATUS:
        pack_into(f"<{_CELLS}H", frame, jk_pb.CELLS_AT, *_millivolts(values))
        pack_into("<I", frame, jk_pb.PRESENT_AT, (1 << _CELLS) - 1)
        pack_into("4s", frame, jk_pb.ALARMS_AT, jk_pb.ALARMS.write(values))
        frame[jk_pb.SENSORS_PRESENT_AT] = 0xFF
        for at, tenths in zip(jk_pb.SENSORS_AT.values(), _tenths(values, _SENSORS), strict=True):
            pack_into("<h", frame, at, tenths)
    return jk_pb.seal(bytes(frame)) + with_crc(request[:6])


Replies = dict[int, Callable[[Values, int], bytes]]
# Each dialect with its first address.
_ASCII: Final[dict[str, tuple[ascii_frame.Dialect, int, Replies]]] = {
    "pylontech_rs485": (
        pylontech_rs485.DIALECT,
        pylontech_rs485.FIRST_MODULE,
        {
            ANALOG: _pylontech,
            ALARMS: lambda values, at: _codes(at, _SENSORS + 1, 3) + pylontech_rs485.STATUS.write(values),
            MAKER: _nameplate,
            pylontech_rs485.LIMITS: lambda values, at: (
                bytes([at]) + _encoded(pylontech_rs485.LIMITS_LAYOUT, values)
            ),
        },
    ),
    "pace": (
        pace.DIALECT,
        1,
        {ANALOG: _pace, ALARMS: lambda values, at: _codes(at, _SENSORS + 2, 3) + pace.STATUS.write(values)},
    ),
    "seplos": (
        seplos.DIALECT,
        0,
        {
            ANALOG: lambda values, at: (
                _record(values, at, _SENSORS + 2) + _encoded(seplos.TAIL, values, (6, seplos.ITEMS))
            ),
            ALARMS: lambda values, at: (
                _codes(at, _SENSORS + 2, 2) + _counted(seplos.STATUS.write(values) + bytes(6), "B")
            ),
            MAKER: _nameplate,
        },
    ),
    "eg4": (
        eg4.DIALECT,
        1,
        {
            ANALOG: lambda values, at: (
                _record(values, at, _SENSORS) + _encoded(eg4.TAIL, values, (eg4.ITEMS_AT, eg4.ITEMS))
            ),
            ALARMS: lambda values, at: (
                _codes(at, _SENSORS, 4) + b"\x09" + eg4.STATUS.write(values) + bytes(6)
            ),
        },
    ),
}
