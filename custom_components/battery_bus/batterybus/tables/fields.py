"""The types of field in a protocol's table. A field says where a value is and how it is coded.

A field's key is the name of its value. The vocabulary lists all keys, each with its physically possible
range. None stands for an unknown value, and ABSENT for a value that the data does not hold at all.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import partial
from itertools import count
from typing import Final, Literal

from ..vocabulary import Value, term

ByteOrder = Literal["little", "big"]


class Absent(Enum):
    """ABSENT says that the data does not hold a field at all, while None says that its value is unknown."""

    ABSENT = 0


ABSENT: Final = Absent.ABSENT
_MAX_EXPONENT: Final = 10  # a SunSpec scale factor is between -10 and 10
_UNPRINTABLE: Final = re.compile(rb"[^ -~]")
_STRAY_END: Final = re.compile(r" +\S{1,2} *$")  # a last word of one or two characters


@dataclass(frozen=True, slots=True)
class Field(ABC):
    """A field holds the value of `key` in `size` bytes, starting at byte `at`."""

    key: str
    at: int
    size: int = 1
    order: ByteOrder = field(default="little", kw_only=True)

    @property
    def mask(self) -> int:
        """The bits that the field reads, with the whole data taken as one little-endian number."""
        return byte_mask(self.at, self.size)

    @abstractmethod
    def read(self, data: bytes) -> Value | Absent:
        """Decode the field from data that is long enough to hold it."""

    @abstractmethod
    def write(self, data: bytearray, value: Value) -> None:
        """Encode the value into data in which the field's bits are still zero."""

    def _put(self, data: bytearray, raw: int) -> None:
        """OR a raw number into the field's bytes, so that other fields in those bytes are kept."""
        span = slice(self.at, self.at + self.size)
        unsigned = raw % 256**self.size
        merged = int.from_bytes(data[span], self.order) | unsigned
        data[span] = merged.to_bytes(self.size, self.order)


@dataclass(frozen=True, slots=True, kw_only=True)
class Number(Field):
    """A number whose value is `raw * scale + offset`."""

    signed: bool = False
    scale: float = 1
    offset: float = 0
    magnitude: bool = False
    """Whether to drop the sign, where senders do not agree on it."""
    exponent_at: int | None = None
    """The byte at which a SunSpec scale factor starts. The value is multiplied by ten to that power."""
    unknown: tuple[int, ...] = ()
    """Further raw values that mean "not available", beside the usual marker of the type."""
    limit: float | None = None
    """The largest possible magnitude, where it differs from the vocabulary's."""

    markers: frozenset[int] = field(init=False)
    """All the raw values that mean "not available"."""
    low: float = field(init=False)
    high: float = field(init=False)

    def __post_init__(self) -> None:
        """Work out once the raw values that mean "not available", and the possible range, for `read`."""
        markers = {self._marker, *self.unknown}
        if self.signed:
            largest = -self._marker - 1  # such as 0x7FFF, which is what a saturated reading gives
            markers.add(largest)

        definition = term(self.key)
        # A field's own `limit` replaces the upper bound, and the lower one too if the range is symmetric.
        high = self.limit or definition.high
        is_symmetric = definition.low == -definition.high
        low = -high if is_symmetric else definition.low

        object.__setattr__(self, "markers", frozenset(markers))
        object.__setattr__(self, "low", low)
        object.__setattr__(self, "high", high)

    @property
    def _marker(self) -> int:
        """The usual raw value for "not available". In 16 bits it is 0x8000 if signed, or else 0xFFFF."""
        width = 8 * self.size
        if self.signed:
            return -(1 << (width - 1))
        return (1 << width) - 1

    def read(self, data: bytes) -> Value:
        """Return the value, or None if it is marked as not available or is physically impossible."""
        raw = int.from_bytes(data[self.at : self.at + self.size], self.order, signed=self.signed)
        if raw in self.markers:
            return None
        value = raw * self.scale + self.offset
        if self.exponent_at is not None:
            exponent = self._exponent(data)
            if abs(exponent) > _MAX_EXPONENT:
                return None
            value *= 10**exponent
        if self.magnitude:
            value = abs(value)
        if isinstance(value, float):
            value = round(value * 1e6) / 1e6  # as round(value, 6), in a third of the time
        if self.low <= value <= self.high:
            return value
        return None

    def write(self, data: bytearray, value: Value) -> None:
        """Encode a number. Any other value is encoded as "not available"."""
        if isinstance(value, int | float):
            unscaled = value / 10 ** self._exponent(data)
            raw = round((unscaled - self.offset) / self.scale)
        elif self.unknown:
            raw = self.unknown[0]
        else:
            raw = self._marker
        self._put(data, raw)

    def _exponent(self, data: bytes | bytearray) -> int:
        """Return the power of ten that SunSpec sends beside a value, or 0 for a field that has none."""
        if self.exponent_at is None:
            return 0
        return int.from_bytes(data[self.exponent_at : self.exponent_at + 2], signed=True)


@dataclass(frozen=True, slots=True, kw_only=True)
class Choice(Field):
    """A code that is looked up in `meanings`. The code is `bits` bits wide and starts at bit `shift`."""

    meanings: Mapping[int, Value | Absent]
    otherwise: Value | Absent = None
    """The meaning of every code that is not listed."""
    shift: int = 0
    bits: int = 8

    @property
    def mask(self) -> int:
        """The bits of the code alone, with the whole data taken as one little-endian number."""
        code_mask = ((1 << self.bits) - 1) << self.shift
        as_sent = code_mask.to_bytes(self.size, self.order)
        return int.from_bytes(as_sent, "little") << (8 * self.at)

    def read(self, data: bytes) -> Value | Absent:
        """Return the meaning of the code in the data."""
        raw = int.from_bytes(data[self.at : self.at + self.size], self.order)
        code = (raw >> self.shift) & ((1 << self.bits) - 1)
        return self.meanings.get(code, self.otherwise)

    def write(self, data: bytearray, value: Value) -> None:
        """Encode the code that stands for the value."""
        code = self._code_for(value) % (1 << self.bits)
        self._put(data, code << self.shift)

    def _code_for(self, value: Value) -> int:
        """Return the first code that means the value, or else the first that means ABSENT.

        If neither is listed, the result is 0. The exception is the value `otherwise`, which is the meaning of
        all unlisted codes, and so gets the lowest of them.
        """
        for wanted in (value, ABSENT):
            for code, meaning in self.meanings.items():
                if meaning == wanted:
                    return code
        if value == self.otherwise:
            return next(code for code in count() if code not in self.meanings)
        return 0


@dataclass(frozen=True, slots=True)
class BitCount(Field):
    """A bitmap whose value is the number of bits that are set."""

    def read(self, data: bytes) -> Value:
        """Return how many bits are set."""
        return int.from_bytes(data[self.at : self.at + self.size]).bit_count()

    def write(self, data: bytearray, value: Value) -> None:
        """Set as many bits as the value says, from bit 0 up."""
        bit_count = int(value or 0)
        self._put(data, (1 << bit_count) - 1)


@dataclass(frozen=True, slots=True)
class Text(Field):
    """Printable ASCII text, which may be followed by padding or by binary data."""

    def read(self, data: bytes) -> Value:
        """Return the text without trailing spaces, or None if it is blank."""
        return printable(data[self.at : self.at + self.size]).rstrip() or None

    def write(self, data: bytearray, value: Value) -> None:
        """Encode the text, cut to the field's size or padded with zeros."""
        encoded = str(value or "").encode()[: self.size]
        data[self.at : self.at + self.size] = encoded.ljust(self.size, b"\0")


@dataclass(frozen=True, slots=True, kw_only=True)
class Version(Field):
    """A version with one number in each byte. It reads as "1.4", or as "0104" if it is `hexadecimal`."""

    hexadecimal: bool = False

    def read(self, data: bytes) -> Value:
        """Return the version as text, or None if its bytes are all 0x00 or all 0xFF."""
        parts = data[self.at : self.at + self.size]
        if self.order == "big":
            parts = parts[::-1]
        if set(parts) in ({0}, {0xFF}):
            return None
        if self.hexadecimal:
            return parts.hex().upper()
        return ".".join(map(str, parts))

    def write(self, data: bytearray, value: Value) -> None:
        """Encode a dotted version such as "1.4"."""
        parts = bytes(int(part) for part in str(value or 0).split("."))
        self._put(data, int.from_bytes(parts, "little"))


def byte_mask(at: int, size: int) -> int:
    """Return the mask of `size` bytes from byte `at`, in data taken as one little-endian number."""
    return ((1 << (8 * size)) - 1) << (8 * at)


def read_word(data: bytes, at: int, *, signed: bool = False, order: ByteOrder = "little") -> int:
    """Return the raw 16-bit number at byte `at`, or 0 if it is missing or is 0xFFFF ("not available")."""
    raw = data[at : at + 2]
    if len(raw) < 2 or raw == b"\xff\xff":
        return 0
    return int.from_bytes(raw, order, signed=signed)


def printable(data: bytes) -> str:
    """Return the printable ASCII text at the start of the data.

    Where binary data follows the text, its first bytes can happen to be printable too. So in that case a
    last word of only one or two characters is dropped.
    """
    text = _UNPRINTABLE.split(data, maxsplit=1)[0].decode()
    has_binary_data = data[len(text) :].strip(b"\0\xff")
    if has_binary_data:
        return _STRAY_END.sub("", text)
    return text


# Short names for the tables. "u" is unsigned and "s" is signed, and the number is the width in bits.
u8 = partial(Number, size=1)
u16 = partial(Number, size=2)
s16 = partial(Number, size=2, signed=True)
u32 = partial(Number, size=4)
s32 = partial(Number, size=4, signed=True)
text = partial(Text, at=0, size=8)
nonzero = partial(Choice, meanings={0: False}, otherwise=True)


def bit(key: str, at: int, number: int) -> Choice:
    """Declare a yes-or-no field in one bit. The bit's `number` counts from byte `at`, and may exceed 7."""
    return Choice(key, at + number // 8, shift=number % 8, bits=1, meanings={0: False, 1: True})


def bits(at: int, *keys: str | None) -> tuple[Choice, ...]:
    """Declare one yes-or-no field for each key, from bit 0 of byte `at` up. None skips a bit."""
    return tuple(bit(key, at, number) for number, key in enumerate(keys) if key)


def numbered(*options: str, start: int = 0) -> dict[int, Value]:
    """Return the `meanings` of a choice whose options have consecutive codes, counted from `start`."""
    return dict(enumerate(options, start))
