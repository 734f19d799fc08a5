"""What a SunSpec protocol is made of. A layout's number is a model ID, and its data the whole model."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Final

from ..vocabulary import MAIN, Value
from .fields import ABSENT, Choice, Number, Text
from .layout import Layout
from .protocol import Protocol

BATTERY_MODEL: Final = 802
STRINGS_MODEL: Final = 803
UNIMPLEMENTED: Final = 0xFFFF

_MAX_AMPS: Final = 100_000

Point = tuple[int, int]
"""A model ID, and an offset from that model's ID register."""


def uint16(key: str, offset: int, sf: int | None = None, *, size: int = 2, **options: Any) -> Number:
    exponent_at = None if sf is None else 2 * sf
    return Number(key, 2 * offset, size, order="big", exponent_at=exponent_at, **options)


def int16(key: str, offset: int, sf: int, **options: Any) -> Number:
    return uint16(key, offset, sf, signed=True, **options)


def current(key: str, offset: int, sf: int) -> Number:
    """A current that is positive while discharging, turned to our sign."""
    return int16(key, offset, sf, scale=-1, limit=_MAX_AMPS)


def current_limit(key: str, offset: int, sf: int) -> Number:
    return uint16(key, offset, sf, limit=_MAX_AMPS)


def halves(low: str, high: str, offset: int) -> tuple[Number, Number]:
    return Number(low, 2 * offset + 1), Number(high, 2 * offset)


def enum16(key: str, offset: int, meanings: Mapping[int, Value]) -> Choice:
    return Choice(key, 2 * offset, 2, order="big", bits=16, meanings={UNIMPLEMENTED: ABSENT, **meanings})


def bitfield32(model: int, offset: int, keys: Mapping[int, str], address: str = MAIN) -> Layout:
    at = 2 * offset
    return Layout(
        model,
        *(
            Choice(key, at, 4, order="big", shift=number, bits=1, meanings={0: False, 1: True})
            for number, key in keys.items()
        ),
        address=address,
        only_if=lambda data: data[at : at + 4] != b"\xff" * 4,  # no data, not 32 alarms
    )


COMMON: Final = Layout(
    1,
    Text("manufacturer", 4, 32),
    Text("model", 36, 32),
    Text("options", 68, 16),
    Text("firmware_version", 84, 16),
    Text("serial_number", 100, 32),
    lasting=True,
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


@dataclass(frozen=True, kw_only=True, eq=False)
class RegisterProtocol(Protocol):
    """A set of SunSpec models, with a block in model 803 for each string."""

    lengths: Mapping[int, int]
    """The models that identify it, with their lengths."""
    layouts: tuple[Layout, ...]
    first_string: int
    string_length: int
    string_layouts: Callable[[int, str], Iterable[Layout]]
    """The layouts of the block at an offset, for the device at an address."""
    string_signs: Sequence[int]
    """Offsets in a block of points that an installed string implements at least one of."""
    heartbeat: Point
    heartbeat_is_certain: bool = False
    """Without this, a heartbeat that never counted is taken for unimplemented."""
    watchdog: Point | None = None
    commands: Mapping[str, tuple[Point, int]] = field(default_factory=dict)
    scale_factors: Mapping[Point, int] = field(default_factory=dict)
    """Those of the simulator. A real device's are read from it."""

    def strings_in(self, length: int) -> range | None:
        """The offsets of the blocks in a model 803, or None if it is not this protocol's."""
        blocks = length + 2 - self.first_string
        if blocks < 0 or blocks % self.string_length:
            return None
        return range(self.first_string, length + 2, self.string_length)

    def is_installed(self, data: bytes, offset: int) -> bool:
        signs = (data[2 * (offset + sign) :][:2] for sign in self.string_signs)
        return any(sign not in (b"\xff\xff", b"\x80\x00", b"\x00\x00") for sign in signs)

    @cached_property
    def keys(self) -> frozenset[str]:
        layouts = (*self.layouts, *self.string_layouts(self.first_string, "1"))
        return frozenset().union(*(layout.keys for layout in layouts))

    @cached_property
    def command_keys(self) -> frozenset[str]:
        return frozenset(self.commands)
