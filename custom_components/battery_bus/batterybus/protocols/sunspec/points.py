"""SunSpec's types and enumerations."""

from collections.abc import Callable, Mapping
from typing import Any, Final

from ...tables.fields import ABSENT, Choice, Field, Number
from ...tables.flag_words import FlagWord
from ...tables.layout import Layout
from ...tables.registers import UNIMPLEMENTED
from ...vocabulary import MAIN, Value


def uint16(key: str, offset: int, sf: int | None = None, *, size: int = 2, **options: Any) -> Number:
    exponent_at = None if sf is None else 2 * sf
    return Number(key, 2 * offset, size, order="big", exponent_at=exponent_at, **options)


def int16(key: str, offset: int, sf: int, **options: Any) -> Number:
    return uint16(key, offset, sf, signed=True, **options)


def current(key: str, offset: int, sf: int) -> Number:
    """A current that is positive while discharging, turned to our sign."""
    return int16(key, offset, sf, scale=-1)


def cell_voltage(key: str, offset: int, sf: int) -> Number:
    """A cell may be a 12 V block of a lead-acid battery."""
    return uint16(key, offset, sf, limit=20)


def halves(low: str, high: str, offset: int) -> tuple[Number, Number]:
    return Number(low, 2 * offset + 1), Number(high, 2 * offset)


def enum16(key: str, offset: int, meanings: Mapping[int, Value]) -> Choice:
    return Choice(key, 2 * offset, 2, order="big", bits=16, meanings={UNIMPLEMENTED: ABSENT, **meanings})


def _is_implemented(offset: int) -> Callable[[bytes], bool]:
    """A bitfield with every bit set means no data, not 32 alarms."""
    return lambda data: data[2 * offset : 2 * offset + 4] != b"\xff" * 4


def _bits(offset: int, keys: Mapping[int, str]) -> list[Choice]:
    return [
        Choice(key, 2 * offset, 4, order="big", shift=number, bits=1, meanings={0: False, 1: True})
        for number, key in keys.items()
    ]


def bitfield32(model: int, offset: int, keys: Mapping[int, str], address: str = MAIN) -> Layout:
    """A bitfield of states."""
    return Layout(model, *_bits(offset, keys), address=address, only_if=_is_implemented(offset))


def events(
    model: int, offset: int, keys: Mapping[int, str], *extras: Field, address: str = MAIN, words: int = 2
) -> Layout:
    """`words` bitfields of alarms in a row. SunSpec names bits only in the first."""
    offsets = range(offset, offset + 2 * words, 2)
    return Layout(
        model,
        *_bits(offset, keys),
        *extras,
        flag_words=tuple(FlagWord("alarm_other", 2 * at, 4, only_if=_is_implemented(at)) for at in offsets),
        address=address,
        only_if=_is_implemented(offset),
    )


CHARGE_STATUS: Final[dict[int, Value]] = dict(
    enumerate(("off", "empty", "discharging", "charging", "full", "idle", "testing"), start=1)
)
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
