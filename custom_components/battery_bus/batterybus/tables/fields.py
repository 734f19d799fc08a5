"""The columns of a protocol's table: where a value sits and how it is coded."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import partial
from itertools import count
from typing import Final, Literal

from ..vocabulary import Value, term


class Absent(Enum):
    """The data does not hold the field at all."""

    ABSENT = 0


ABSENT: Final = Absent.ABSENT
_MAX_EXPONENT: Final = 10
_UNPRINTABLE: Final = re.compile(rb"[^ -~]")
_STRAY_END: Final = re.compile(r" +\S{1,2} *$")


@dataclass(frozen=True, slots=True)
class Field(ABC):
    """`size` bytes, starting at byte `at`."""

    key: str
    at: int
    size: int = 1
    order: Literal["little", "big"] = field(default="little", kw_only=True)

    @property
    def mask(self) -> int:
        """The bits that it reads, with the whole data taken as one little-endian number."""
        return (1 << 8 * self.size) - 1 << 8 * self.at

    @abstractmethod
    def read(self, data: bytes) -> Value | Absent:
        """Decode the field from data that is long enough to hold it."""

    @abstractmethod
    def write(self, data: bytearray, value: Value) -> None:
        """Encode the value into zeroed data."""

    def _put(self, data: bytearray, raw: int) -> None:
        span = slice(self.at, self.at + self.size)
        merged = int.from_bytes(data[span], self.order) | raw % 256**self.size
        data[span] = merged.to_bytes(self.size, self.order)


@dataclass(frozen=True, slots=True, kw_only=True)
class Number(Field):
    """raw * scale + offset, times ten to the SunSpec scale factor at byte `exponent_at` if there is one."""

    signed: bool = False
    scale: float = 1
    offset: float = 0
    magnitude: bool = False
    exponent_at: int | None = None
    unknown: tuple[int, ...] = ()
    """Raw values that mean "not given", beside the type's own marker."""
    limit: float | None = None
    """The largest possible magnitude, where it differs from the vocabulary's."""

    markers: frozenset[int] = field(init=False)
    low: float = field(init=False)
    high: float = field(init=False)

    def __post_init__(self) -> None:
        meaning = term(self.key)
        high = self.limit or meaning.high
        saturated = (-self._marker - 1,) if self.signed else ()
        object.__setattr__(self, "markers", frozenset({self._marker, *saturated, *self.unknown}))
        object.__setattr__(self, "low", -high if meaning.low == -meaning.high else meaning.low)
        object.__setattr__(self, "high", high)

    @property
    def _marker(self) -> int:
        return -(1 << 8 * self.size - 1) if self.signed else (1 << 8 * self.size) - 1

    def read(self, data: bytes) -> Value:
        raw = int.from_bytes(data[self.at : self.at + self.size], self.order, signed=self.signed)
        if raw in self.markers:
            return None
        value = raw * self.scale + self.offset
        if self.exponent_at is not None:
            if abs(exponent := self._exponent(data)) > _MAX_EXPONENT:
                return None
            value *= 10**exponent
        if self.magnitude:
            value = abs(value)
        if isinstance(value, float):
            value = round(value * 1e6) / 1e6  # as round(value, 6), in a third of the time
        return value if self.low <= value <= self.high else None

    def write(self, data: bytearray, value: Value) -> None:
        if isinstance(value, int | float):
            self._put(data, round((value / 10 ** self._exponent(data) - self.offset) / self.scale))
        else:
            self._put(data, self.unknown[0] if self.unknown else self._marker)

    def _exponent(self, data: bytes | bytearray) -> int:
        if self.exponent_at is None:
            return 0
        return int.from_bytes(data[self.exponent_at : self.exponent_at + 2], signed=True)


@dataclass(frozen=True, slots=True, kw_only=True)
class Choice(Field):
    """`bits` bits from bit `shift` up, looked up in `meanings`."""

    meanings: Mapping[int, Value | Absent]
    otherwise: Value | Absent = None
    shift: int = 0
    bits: int = 8

    @property
    def mask(self) -> int:
        own_bytes = ((1 << self.bits) - 1 << self.shift).to_bytes(self.size, self.order)
        return int.from_bytes(own_bytes, "little") << 8 * self.at

    def read(self, data: bytes) -> Value | Absent:
        raw = int.from_bytes(data[self.at : self.at + self.size], self.order)
        return self.meanings.get(raw >> self.shift & (1 << self.bits) - 1, self.otherwise)

    def write(self, data: bytearray, value: Value) -> None:
        raws = {meaning: raw for raw, meaning in reversed([*self.meanings.items()])}
        unlisted = next(raw for raw in count() if raw not in self.meanings)
        raw = raws.get(value, raws.get(ABSENT, unlisted if value == self.otherwise else 0))
        self._put(data, raw % (1 << self.bits) << self.shift)


@dataclass(frozen=True, slots=True)
class BitCount(Field):
    """How many bits are set."""

    def read(self, data: bytes) -> Value:
        return int.from_bytes(data[self.at : self.at + self.size]).bit_count()

    def write(self, data: bytearray, value: Value) -> None:
        self._put(data, (1 << int(value or 0)) - 1)


@dataclass(frozen=True, slots=True)
class Text(Field):
    """The leading run of printable ASCII, which padding or binary may follow."""

    def read(self, data: bytes) -> Value:
        text = printable(data[self.at : self.at + self.size])
        return text.rstrip() if text.strip() else None

    def write(self, data: bytearray, value: Value) -> None:
        data[self.at : self.at + self.size] = str(value or "").encode()[: self.size].ljust(self.size, b"\0")


@dataclass(frozen=True, slots=True, kw_only=True)
class Version(Field):
    """One number a byte, as "1.4", or as hex digits in a row."""

    hexadecimal: bool = False

    def read(self, data: bytes) -> Value:
        parts = data[self.at : self.at + self.size][:: 1 if self.order == "little" else -1]
        if set(parts) in ({0}, {0xFF}):
            return None
        return parts.hex().upper() if self.hexadecimal else ".".join(map(str, parts))

    def write(self, data: bytearray, value: Value) -> None:
        self._put(data, int.from_bytes(bytes(map(int, str(value or 0).split("."))), "little"))


def printable(data: bytes) -> str:
    """The leading text. Binary bytes after it can happen to be printable, as a last letter or two."""
    text = _UNPRINTABLE.split(data, maxsplit=1)[0].decode()
    is_padded = not data[len(text) :].strip(b"\0\xff")
    return text if is_padded else _STRAY_END.sub("", text)


u8 = partial(Number, size=1)
u16 = partial(Number, size=2)
s16 = partial(Number, size=2, signed=True)
u32 = partial(Number, size=4)
s32 = partial(Number, size=4, signed=True)
text = partial(Text, at=0, size=8)
nonzero = partial(Choice, meanings={0: False}, otherwise=True)


def bit(key: str, at: int, number: int) -> Choice:
    """Bit `number` counted from byte `at`, running on into the bytes after it."""
    return Choice(key, at + number // 8, shift=number % 8, bits=1, meanings={0: False, 1: True})


def bits(at: int, *keys: str | None) -> tuple[Choice, ...]:
    """One key a bit, from bit 0 of byte `at` up. None skips a bit."""
    return tuple(bit(key, at, number) for number, key in enumerate(keys) if key)


def numbered(*options: str, start: int = 0) -> dict[int, Value]:
    return dict(enumerate(options, start))
