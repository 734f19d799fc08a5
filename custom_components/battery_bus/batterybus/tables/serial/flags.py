"""The two ways in which a serial reply reports trouble: bits of flags, and a code for each cell or sensor.

A code is one byte: 0 for normal, `TOO_LOW`, `TOO_HIGH`, or a maker's own from 0x80 up. A flag's key is its
level ("alarm", "protection" or "fault") and its cause, as in `alarm_over_temperature`. The `usual_keys` are
those that the docs list for a typical battery.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Final, NamedTuple

from ...vocabulary import Values
from ..flag_words import FlagWord, UnnamedBits
from .cells import scaled
from .record import Decoding, Group, Series

TOO_LOW: Final = 1
TOO_HIGH: Final = 2
_FIRST_MAKERS_CODE: Final = 0x80
"""Makers may define codes from here up. The codes between `TOO_HIGH` and this one do not occur."""


class Flags(Group):
    """Bytes of flags from byte `at`. Each row has the keys of one byte from bit 0 up, and None skips a bit.

    A key that stands for several bits is set by any one of them. `words` are the bytes that hold alarms, in
    which a set bit without a key raises a catch-all flag such as `alarm_other`. Their places count from `at`.
    """

    def __init__(self, *rows: Sequence[str | None], at: int = 0, words: tuple[FlagWord, ...]) -> None:
        self._bytes = slice(at, at + len(rows))
        self._size = len(rows)
        self._masks: dict[str, int] = {}
        """The bits of each key, with all the bytes taken as one little-endian number."""
        for byte, row in enumerate(rows):
            for bit, key in enumerate(row):
                if key:
                    self._masks[key] = self._masks.get(key, 0) | 1 << (8 * byte + bit)
        self._unnamed = UnnamedBits(words, named=sum(self._masks.values()))
        self.keys = self._unnamed.keys.union(self._masks)
        # The same few patterns come round after round.
        self._cached_values = lru_cache(maxsize=8)(self._values)

    @property
    def usual_keys(self) -> frozenset[str]:
        return frozenset(self._masks)

    def _values(self, flag_bytes: bytes) -> Values:
        """Return whether each named flag is set, and the catch-all flags for the bits without a key."""
        set_bits = int.from_bytes(flag_bytes, "little")
        values: Values = {key: bool(set_bits & mask) for key, mask in self._masks.items()}
        self._unnamed.read_into(values, flag_bytes)
        return values

    def decode(self, data: bytes, decoding: Decoding) -> None:
        """Add the flags. One that an earlier part of the same reply has raised stays raised."""
        flags = self._cached_values(data[self._bytes])
        values = decoding.values
        shared = {key: flags[key] or values[key] for key in flags.keys() & values.keys()}
        values.update(flags)
        values.update(shared)

    def encode(self, data: bytearray, values: Values) -> None:
        """Set the lowest bit of each raised key, and leave the bits of other fields as they are."""
        set_bits = int.from_bytes(data[self._bytes], "little")
        for key, mask in self._masks.items():
            if values.get(key):
                set_bits |= mask & -mask  # the mask's lowest bit
        data[self._bytes] = set_bits.to_bytes(self._size, "little")


class Causes(NamedTuple):
    """What the codes `TOO_LOW` and `TOO_HIGH` stand for, as the keys of flags without their level."""

    too_low: str
    too_high: str

    def flag_keys(self, level: str) -> frozenset[str]:
        """Return every flag that such codes can raise."""
        return frozenset({f"{level}_{self.too_low}", f"{level}_{self.too_high}", "alarm_other"})

    def raise_flags(self, codes: Sequence[int], level: str, values: Values) -> None:
        """Raise the flags that any of the codes stands for. A maker's own code raises `alarm_other`."""
        flags = (
            (f"{level}_{self.too_low}", TOO_LOW in codes),
            (f"{level}_{self.too_high}", TOO_HIGH in codes),
            ("alarm_other", max(codes, default=0) > TOO_HIGH),
        )
        for key, is_raised in flags:
            values[key] = values.get(key) or is_raised


CELL_VOLTAGE: Final = Causes("cell_under_voltage", "cell_over_voltage")
TEMPERATURE: Final = Causes("under_temperature", "over_temperature")
PACK_VOLTAGE: Final = Causes("module_under_voltage", "module_over_voltage")
CHARGE_CURRENT: Final = Causes("charge_over_current", "charge_over_current")
DISCHARGE_CURRENT: Final = Causes("discharge_over_current", "discharge_over_current")
CURRENT: Final = Causes("over_current", "over_current")


def keys_of_codes(causes: Iterable[Causes], level: str) -> frozenset[str]:
    """Return every flag that codes with these causes can raise."""
    return frozenset[str]().union(*(pair.flag_keys(level) for pair in causes))


class Codes(Group):
    """One code in each byte from the start of a block, with the causes that each stands for."""

    def __init__(self, *causes: Causes, level: str = "alarm") -> None:
        self._causes = causes
        self._level = level
        self.keys = keys_of_codes(causes, level)

    @property
    def usual_keys(self) -> frozenset[str]:
        return frozenset()

    def decode(self, data: bytes, decoding: Decoding) -> None:
        for code, causes in zip(data, self._causes, strict=False):
            causes.raise_flags([code], self._level, decoding.values)

    def encode(self, data: bytearray, values: Values) -> None:
        """Write nothing: a simulated pack reports trouble through its bits of flags."""


class _CodeList(Series):
    """A code for each cell or sensor. With a `level` of None, the codes are checked but raise nothing."""

    def __init__(self, causes: Causes, level: str | None) -> None:
        self._causes = causes
        self._level = level
        self.keys = causes.flag_keys(level) if level else frozenset()

    @property
    def usual_keys(self) -> frozenset[str]:
        return frozenset()

    def accepts(self, numbers: Sequence[int]) -> bool:
        """Return whether every number is a defined code. If not, the reply has another layout."""
        return not any(TOO_HIGH < code < _FIRST_MAKERS_CODE for code in numbers)

    def decode(self, numbers: Sequence[int], decoding: Decoding) -> None:
        if self._level:
            self._causes.raise_flags(numbers, self._level, decoding.values)


class CellCodes(_CodeList):
    """A code for the voltage of each cell."""

    def __init__(self, level: str | None = "alarm") -> None:
        super().__init__(CELL_VOLTAGE, level)

    def accepts(self, numbers: Sequence[int]) -> bool:
        return bool(numbers) and super().accepts(numbers)

    def decode(self, numbers: Sequence[int], decoding: Decoding) -> None:
        decoding.cell_count = len(numbers)
        super().decode(numbers, decoding)

    def encode(self, values: Values) -> list[int]:
        """Return the code for "normal" for each cell of the simulated pack."""
        return [0] * scaled(values, "cell_count", 1)


class SensorCodes(_CodeList):
    """A code for each temperature sensor. `simulated` is how many sensors the simulated pack has."""

    def __init__(self, level: str | None = "alarm", *, simulated: int) -> None:
        super().__init__(TEMPERATURE, level)
        self._simulated = simulated

    def encode(self, values: Values) -> list[int]:
        """Return the code for "normal" for each sensor of the simulated pack."""
        return [0] * self._simulated
