"""The fields of one frame."""

from collections.abc import Callable
from copy import copy
from functools import reduce
from operator import or_

from ..vocabulary import MAIN, Value, Values
from .fields import ABSENT, Absent, Field, Text
from .flag_words import FlagWord, UnnamedBits
from .traits import Trait

Check = Callable[[bytes], bool]


class Layout:
    """Fields that arrive together. Where layouts share a key, the earlier wins and flags are ORed.

    flag_words: the bytes that hold alarm flags, so that a bit without a field is not lost.
    when: the layout applies only to traffic with this trait.
    only_if: data that fails this check has none of the fields.
    ignore: data that passes this check is dropped, and the values before it stand.
    debounce: seconds after which such data counts after all, if there has been no other.
    lasting: equipment data, which does not expire.
    """

    def __init__(
        self,
        number: int,
        *fields: Field,
        flag_words: tuple[FlagWord, ...] = (),
        address: str = MAIN,
        when: Trait | None = None,
        only_if: Check | None = None,
        ignore: Check | None = None,
        debounce: float = float("inf"),
        lasting: bool = False,
        length: int = 8,
    ) -> None:
        self.number = number
        self.fields = fields
        self.address = address
        self.when = when
        self.only_if = only_if
        self.ignore = ignore
        self.debounce = debounce
        self.lasting = lasting
        self.length = length
        self.flag_words = flag_words
        self._unnamed = UnnamedBits(flag_words, named=reduce(or_, (field.mask for field in fields), 0))
        self._named_keys = frozenset(field.key for field in fields)
        self.keys = self._named_keys | self._unnamed.keys
        self.usual_keys = self._named_keys | self._unnamed.usual_keys
        # Text may be cut short; a number may not.
        self._readers = [
            (field.key, field.at + (1 if isinstance(field, Text) else field.size), field.read)
            for field in fields
        ]

    def only(self, when: Trait) -> "Layout":
        """The same layout, for traffic with this trait."""
        limited = copy(self)
        limited.when = when
        return limited

    def decode(self, data: bytes) -> Values:
        if self.only_if and not self.only_if(data):
            return {}
        length = len(data)
        values = {
            key: value
            for key, needed, read in self._readers
            if needed <= length and (value := read(data)) is not ABSENT
        }
        if self.flag_words:
            self._unnamed.read_into(values, data)
        return values

    def encode(self, data: bytearray, values: Values) -> None:
        for column in self.fields:
            column.write(data, values.get(column.key))
        self._unnamed.write(data, filter(values.get, self._unnamed.keys - self._named_keys))

    def read(self, key: str, data: bytes) -> Value | Absent:
        for name, needed, read in self._readers:
            if name == key and needed <= len(data):
                return read(data)
        return ABSENT

    def plausible(self, data: bytes) -> bool:
        """Whether the data holds values, and all of them are possible."""
        values = self.decode(data)
        return bool(values) and None not in values.values()
