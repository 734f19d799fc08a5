"""What a SunSpec protocol is made of. A layout's number is a model ID, and its data the whole model."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Final

from .fields import Text
from .layout import Layout
from .protocol import Protocol

BATTERY_MODEL: Final = 802
STRINGS_MODEL: Final = 803
UNIMPLEMENTED: Final = 0xFFFF


Point = tuple[int, int]
"""A model ID, and an offset from that model's ID register."""


COMMON: Final = Layout(
    1,
    Text("manufacturer", 4, 32),
    Text("model", 36, 32),
    Text("options", 68, 16),
    Text("firmware_version", 84, 16),
    Text("serial_number", 100, 32),
    lasting=True,
)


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
