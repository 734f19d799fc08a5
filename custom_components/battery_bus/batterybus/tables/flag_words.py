"""Words of alarm flags. A set bit in such a word is a problem even if the table has no name for it.

A bit is "named" if a field reads it. A word's `states` are bits that are known to be harmless. Any other bit
is "unnamed", and raises the word's own key, such as `alarm_other`. In a word that is `in_pairs`, each flag
has two bits and is raised when they hold the number 1.
"""

from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass

from ..vocabulary import Values
from .fields import byte_mask


@dataclass(frozen=True)
class FlagWord:
    """A word of flags in `size` bytes from byte `at`. A set bit without a field raises the flag `key`.

    Bits count from bit 0 of the first byte, as in `fields.bit`.
    """

    key: str
    at: int
    size: int = 1
    _: KW_ONLY
    states: tuple[int, ...] = ()
    """The bits that are no alarm, because a reference says so or a healthy battery was seen to set them."""
    in_pairs: bool = False
    """Whether each flag has two bits. Such a flag is raised when its two bits hold the number 1."""
    only_if: Callable[[bytes], bool] | None = None
    """A check of the data. If it fails, the word is not read."""
    always_shown: bool = False
    """Whether `key` is False while no bit is set. Otherwise it is None, and has no entity until raised."""

    @property
    def mask(self) -> int:
        """The bits of the word, with the whole data taken as one little-endian number."""
        return byte_mask(self.at, self.size)


class UnnamedBits:
    """Reads and writes those bits of some flag words that have no field and are not harmless states."""

    def __init__(self, words: Iterable[FlagWord], named: int) -> None:
        """Find the unnamed bits of each word. `named` is the mask of the bits that fields read."""
        self._masks = [(word, _unnamed_mask(word, named)) for word in words]
        self.keys = frozenset(word.key for word, _ in self._masks)
        self.usual_keys = frozenset(word.key for word, _ in self._masks if word.always_shown)

    def read_into(self, values: Values, data: bytes) -> None:
        """Add each word's key to `values`, which already holds what the fields have decoded.

        A field may have the same key as a word. The key is then raised if either of them raises it.
        """
        set_bits = int.from_bytes(data, "little")
        for word, mask in self._masks:
            if len(data) <= word.at:
                continue
            if word.only_if and not word.only_if(data):
                continue
            raised = set_bits
            if word.in_pairs:
                raised &= ~(set_bits >> 1)  # the low bit counts only if the high bit is clear
            if raised & mask:
                values[word.key] = True
            elif values:
                # The key is cleared only beside other values. Without any, the data says "not available",
                # which does not mean that all is well. None keeps the key from getting an entity.
                values.setdefault(word.key, False if word.always_shown else None)

    def write(self, data: bytearray, keys: Iterable[str]) -> None:
        """Raise each of these keys, by setting the lowest unnamed bit of the first word with that key."""
        for key in keys:
            mask = next(mask for word, mask in self._masks if word.key == key)
            lowest_bit = mask & -mask
            byte, bit = divmod(lowest_bit.bit_length() - 1, 8)
            data[byte] |= 1 << bit


def _unnamed_mask(word: FlagWord, named: int) -> int:
    """Return the bits that raise the word's own key: all of its bits but the named ones and the states."""
    states = sum(1 << (8 * word.at + number) for number in word.states)
    mask = word.mask & ~named & ~states
    if word.in_pairs:
        low_bit_of_each_pair = word.mask // 3  # 0b1111 // 3 is 0b0101
        mask &= low_bit_of_each_pair
    return mask
