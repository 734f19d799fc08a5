"""Builders for the types of SunSpec points, and the enumerations that both protocols share.

A point is one value in a model. Its `offset` counts registers from the model's ID register. Its `sf` is the
offset of its scale factor, a register that holds the power of ten by which the value is multiplied.

Data that fails the check `only_if` gives no values. Here it skips a bitfield that the device does not
implement.
"""

from collections.abc import Callable, Mapping
from typing import Any, Final

from ...tables.fields import ABSENT, Choice, Field, Number
from ...tables.flag_words import FlagWord
from ...tables.layout import Layout
from ...tables.registers import UNIMPLEMENTED
from ...vocabulary import MAIN, Value

_BITFIELD_REGISTERS: Final = 2
_BITFIELD_BYTES: Final = 4
_UNIMPLEMENTED_BITFIELD: Final = b"\xff" * _BITFIELD_BYTES
_MAX_CELL_VOLTAGE: Final = 20  # volts, because a "cell" may be a 12 V block of a lead-acid battery


def uint16(key: str, offset: int, sf: int | None = None, *, size: int = 2, **options: Any) -> Number:
    """Declare an unsigned number. `size` is in bytes, so a size of 4 makes it SunSpec's uint32."""
    exponent_at = None if sf is None else 2 * sf
    return Number(key, 2 * offset, size, order="big", exponent_at=exponent_at, **options)


def int16(key: str, offset: int, sf: int, **options: Any) -> Number:
    """Declare a signed number with a scale factor."""
    return uint16(key, offset, sf, signed=True, **options)


def current(key: str, offset: int, sf: int) -> Number:
    """Declare a current. Its sign is inverted, as SunSpec's is positive while discharging and ours is not."""
    return int16(key, offset, sf, scale=-1)


def cell_voltage(key: str, offset: int, sf: int) -> Number:
    """Declare a cell voltage, with a higher limit for possible values than a lithium cell needs."""
    return uint16(key, offset, sf, limit=_MAX_CELL_VOLTAGE)


def byte_pair(low_key: str, high_key: str, offset: int) -> tuple[Number, Number]:
    """Declare a register that holds two numbers, one in its low byte and one in its high byte."""
    high_byte_at = 2 * offset
    return Number(low_key, high_byte_at + 1), Number(high_key, high_byte_at)


def enum16(key: str, offset: int, meanings: Mapping[int, Value]) -> Choice:
    """Declare an enumeration. The key is absent if the device marks the point as not implemented."""
    return Choice(key, 2 * offset, size=2, order="big", bits=16, meanings={UNIMPLEMENTED: ABSENT, **meanings})


def _implemented_check(offset: int) -> Callable[[bytes], bool]:
    """Return a test for whether a model has this bitfield. All bits set means no data, and not 32 alarms."""
    start = 2 * offset
    stop = start + _BITFIELD_BYTES
    return lambda data: data[start:stop] != _UNIMPLEMENTED_BITFIELD


def _bits(offset: int, keys: Mapping[int, str]) -> list[Choice]:
    """Return a boolean field for each named bit of a bitfield. `keys` is by bit number."""
    return [
        Choice(key, 2 * offset, _BITFIELD_BYTES, order="big", shift=bit, bits=1, meanings={0: False, 1: True})
        for bit, key in keys.items()
    ]


def bitfield32(model: int, offset: int, keys: Mapping[int, str], address: str = MAIN) -> Layout:
    """Return the layout of a bitfield of states, in which a bit without a key is ignored."""
    return Layout(model, *_bits(offset, keys), address=address, only_if=_implemented_check(offset))


def events(
    model: int, offset: int, keys: Mapping[int, str], *extras: Field, address: str = MAIN, bitfields: int = 2
) -> Layout:
    """Return the layout of 32-bit fields of alarms, in which a set bit without a key raises `alarm_other`.

    `bitfields` is how many of them follow each other from `offset`. `keys` names bits of the first by their
    number, as SunSpec names none in the second. `extras` are further fields of the same layout.
    """
    offsets = [offset + index * _BITFIELD_REGISTERS for index in range(bitfields)]
    flag_words = tuple(
        FlagWord("alarm_other", 2 * at, _BITFIELD_BYTES, only_if=_implemented_check(at)) for at in offsets
    )
    return Layout(
        model,
        *_bits(offset, keys),
        *extras,
        flag_words=flag_words,
        address=address,
        only_if=_implemented_check(offset),
    )


CHARGE_STATUS: Final[dict[int, Value]] = {
    1: "off",
    2: "empty",
    3: "discharging",
    4: "charging",
    5: "full",
    6: "idle",
    7: "testing",
}
CHEMISTRY: Final[dict[int, Value]] = {
    1: "lead_acid",
    2: "nimh",
    3: "nicd",
    4: "lithium_ion",
    5: "carbon_zinc",
    6: "zinc_chloride",
    7: "alkaline",
    8: "rechargeable_alkaline",
    9: "sodium_sulfur",
    10: "flow",
    99: "other",
}
CONNECTION_STATE: Final[dict[int, Value]] = {
    1: "disconnected",
    2: "initializing",
    3: "connected",
    4: "standby",
    5: "soc_protection",
}
INVERTER_REQUEST: Final[dict[int, Value]] = {0: "none", 1: "start", 2: "stop"}
INVERTER_STATE: Final[dict[int, Value]] = {1: "stopped", 2: "standby", 3: "started"}
OPERATION: Final[dict[int, Value]] = {1: "connect", 2: "disconnect"}
PENDING_SWITCH: Final[dict[int, Value]] = {0: "none", 1: "enable", 2: "disable"}
