"""The class with which a SunSpec protocol is declared.

A model is a block of registers with an ID, and a string is one stack of battery modules. Offsets count
registers of two bytes from the start of a model. In such a protocol a layout's number is a model ID, and its
data is all the registers of that model.

The values of a `lasting` layout never expire.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Final

from .fields import Text
from .layout import Layout
from .protocol import Protocol

BATTERY_MODEL: Final = 802
STRINGS_MODEL: Final = 803
UNIMPLEMENTED: Final = 0xFFFF  # what a device puts in an unsigned register that it does not implement

_HEADER_LENGTH: Final = 2  # registers: a model starts with its ID and length, which the length omits
_BLANK_REGISTERS: Final = (b"\xff\xff", b"\x80\x00", b"\x00\x00")  # unimplemented, or left at zero

Point = tuple[int, int]
"""A point is one register, given as a model ID and an offset from that model's ID register."""

COMMON: Final = Layout(
    1,  # the model's ID; `at` and `size` below count bytes
    Text("manufacturer", at=4, size=32),
    Text("model", at=36, size=32),
    Text("options", at=68, size=16),
    Text("firmware_version", at=84, size=16),
    Text("serial_number", at=100, size=32),
    lasting=True,
)
"""Model 1, with which every SunSpec device describes itself."""


@dataclass(frozen=True, kw_only=True, eq=False)
class RegisterProtocol(Protocol):
    """A SunSpec protocol is a set of models. Model 803 has one block of registers for each string."""

    lengths: Mapping[int, int]
    """The IDs of the models that identify the protocol, with their lengths in registers."""
    layouts: tuple[Layout, ...]
    first_string: int
    """The offset of the first string's block in model 803."""
    string_length: int
    """The number of registers in a string's block."""
    string_layouts: Callable[[int, str], Iterable[Layout]]
    """Returns the layouts of one string, given the offset of its block and the address of its device."""
    presence_offsets: Sequence[int]
    """The offsets, within a block, of the registers that show whether the string is installed."""
    heartbeat: Point
    """The counter that the BMS increments while it runs."""
    heartbeat_is_certain: bool = False
    """Whether every device has that counter. If not, one that has never moved is taken as unimplemented."""
    watchdog: Point | None = None
    """The register that the host writes to feed the watchdog."""
    commands: Mapping[str, tuple[Point, int]] = field(default_factory=dict)
    """For the key of each command, the register and the value to write to it."""
    scale_factors: Mapping[Point, int] = field(default_factory=dict)
    """The scale factors that the simulator uses. Those of a real device are read from the device."""

    def string_offsets(self, length: int) -> range | None:
        """Return the offsets of the strings' blocks in a model 803 of this length.

        Return None if the length is no whole number of blocks. The model is then another protocol's.
        """
        end = _HEADER_LENGTH + length
        registers_of_strings = end - self.first_string
        if registers_of_strings < 0 or registers_of_strings % self.string_length:
            return None
        return range(self.first_string, end, self.string_length)

    def is_installed(self, data: bytes, offset: int) -> bool:
        """Return whether the block at this offset of model 803 belongs to a string that is installed.

        An installed string has a value in at least one of the registers in `presence_offsets`.
        """
        for offset_in_block in self.presence_offsets:
            start = 2 * (offset + offset_in_block)
            if data[start : start + 2] not in _BLANK_REGISTERS:
                return True
        return False

    @cached_property
    def keys(self) -> frozenset[str]:
        """The keys of the battery's own layouts and of a string's."""
        # All strings have the same keys, so the first stands for them all.
        layouts = (*self.layouts, *self.string_layouts(self.first_string, "1"))
        return frozenset(key for layout in layouts for key in layout.keys)

    @cached_property
    def command_keys(self) -> frozenset[str]:
        return frozenset(self.commands)
