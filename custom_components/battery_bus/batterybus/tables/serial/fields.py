"""Kinds of field that the replies of several serial protocols have. The numbers here are big-endian."""

from dataclasses import dataclass
from functools import partial
from typing import Final

from ...vocabulary import Value
from .. import fields

ZERO_CELSIUS: Final = 2731
"""0 °C in tenths of a kelvin."""
_OPEN_SENSOR: Final = (2131, 2231)  # -60 and -50 °C

u16 = partial(fields.u16, order="big")
s16 = partial(fields.s16, order="big")
u24 = partial(fields.Number, size=3, order="big")
u32 = partial(fields.u32, order="big")
kelvin = partial(u16, scale=0.1, offset=-ZERO_CELSIUS / 10, unknown=_OPEN_SENSOR)


@dataclass(frozen=True, slots=True)
class Label(fields.Text):
    """Text that may be padded at both ends with spaces, dashes or NULs."""

    def read(self, data: bytes) -> Value:
        padded = data[self.at : self.at + self.size]
        return fields.printable(padded.lstrip(b" \0")).strip(" -") or None


@dataclass(frozen=True, slots=True)
class DottedNumber(fields.Version):
    """A version with one number in each byte, such as "1.4". Unlike in `Version`, "0.0" is a value too."""

    def read(self, data: bytes) -> Value:
        return ".".join(map(str, data[self.at : self.at + self.size]))


def starts_with_text(data: bytes, size: int = 10) -> bool:
    """Return whether the first `size` bytes hold no control character but NUL.

    This tells a reply with a name from a late reply to another request that has the same length. The counts
    and flags in such a reply are small numbers, which read as control characters.
    """
    return not any(0 < byte < ord(" ") for byte in data[:size])
