"""Words of alarm flags, in which a set bit is a problem even if it has no name."""

from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass

from ..vocabulary import Values


@dataclass(frozen=True)
class FlagWord:
    """`size` bytes of flags from byte `at`. Any set bit that the table does not name raises `key`.

    Bits count from bit 0 of the first byte, as in `fields.bit`.
    """

    key: str
    at: int
    size: int = 1
    _: KW_ONLY
    states: tuple[int, ...] = ()
    """Bits that are no alarm: a reference says so, or a capture shows them on a healthy battery."""
    in_pairs: bool = False
    """Each flag has two bits, and is raised when they read 1."""
    only_if: Callable[[bytes], bool] | None = None
    always_shown: bool = False
    """Otherwise the key has no value, and so no entity, until it is first raised."""

    @property
    def mask(self) -> int:
        """Its bits, with the whole data taken as one little-endian number."""
        return (1 << 8 * self.size) - 1 << 8 * self.at


class UnnamedBits:
    """Reads the bits of some words that are neither named nor states."""

    def __init__(self, words: Iterable[FlagWord], named: int) -> None:
        """`named` is the mask of the bits that have a key of their own."""
        self._masks: list[tuple[FlagWord, int]] = []
        for word in words:
            states = sum(1 << 8 * word.at + number for number in word.states)
            mask = word.mask & ~named & ~states
            if word.in_pairs:
                mask &= word.mask // 3  # the low bit of each pair
            self._masks.append((word, mask))
        self.keys = frozenset(word.key for word, _ in self._masks)
        self.usual_keys = frozenset(word.key for word, _ in self._masks if word.always_shown)

    def read_into(self, values: Values, data: bytes) -> None:
        """Add the words' keys to what the named bits gave. A named bit may have the same key."""
        set_bits = int.from_bytes(data, "little")
        for word, mask in self._masks:
            if len(data) <= word.at or (word.only_if and not word.only_if(data)):
                continue
            raised = set_bits & ~(set_bits >> 1) if word.in_pairs else set_bits
            if raised & mask:
                values[word.key] = True
            elif values:  # where every named flag is "not available", nothing says that all is well
                values.setdefault(word.key, False if word.always_shown else None)

    def write(self, data: bytearray, keys: Iterable[str]) -> None:
        """Raise each of these keys by one unnamed bit."""
        for key in keys:
            mask = next(mask for word, mask in self._masks if word.key == key)
            lowest = (mask & -mask).bit_length() - 1
            data[lowest // 8] |= 1 << lowest % 8
