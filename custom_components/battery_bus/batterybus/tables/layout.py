"""A layout is one row of a protocol's table. It decodes and encodes the fields of one frame.

A key is the name of a value. A trait is a fact about the traffic, such as "the voltage is in 0.1 V". An
unnamed bit is an alarm bit that no field reads. It raises a general flag, such as `alarm_other`.
"""

from collections.abc import Callable
from copy import copy

from ..vocabulary import MAIN, Value, Values
from .fields import ABSENT, Absent, Field, Text
from .flag_words import FlagWord, UnnamedBits
from .traits import Trait

Check = Callable[[bytes], bool]


class Layout:
    """A group of fields that arrive together, with the conditions under which they are read.

    Where several layouts give the same key, the one that is earlier in the table wins. A flag is raised if
    any of them raises it.

    number: the CAN ID or the SunSpec model ID.
    flag_words: the bytes that hold alarm flags, so that a set bit without a field is not lost.
    address: the device that the values belong to.
    when: the layout applies only while the traffic has this trait.
    only_if: data that fails this check gives no values.
    ignore: data that passes this check is dropped, and the earlier values are kept.
    debounce: after this many seconds of nothing but ignored data, that data is read after all.
    lasting: the values are equipment data, which does not expire.
    length: the number of bytes in the frame, for the simulator and the DBC file.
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

        named_bits = 0
        for field in fields:
            named_bits |= field.mask
        self._unnamed = UnnamedBits(flag_words, named=named_bits)
        self._named_keys = frozenset(field.key for field in fields)
        self.keys = self._named_keys | self._unnamed.keys
        """Every key that the layout can give."""
        self.usual_keys = self._named_keys | self._unnamed.usual_keys
        """The keys that have a value while no unnamed flag is raised."""
        self._readers = [(field.key, _min_length(field), field.read) for field in fields]

    def only(self, when: Trait) -> "Layout":
        """Return a copy of the layout that applies only while the traffic has this trait."""
        limited = copy(self)
        limited.when = when
        return limited

    def decode(self, data: bytes) -> Values:
        """Return the values in the data. A field that is absent, or cut off by a short frame, is left out."""
        if self.only_if and not self.only_if(data):
            return {}
        length = len(data)
        values: Values = {}
        for key, min_length, read in self._readers:
            if length >= min_length:
                value = read(data)
                if value is not ABSENT:
                    values[key] = value
        if self.flag_words:
            self._unnamed.read_into(values, data)
        return values

    def encode(self, data: bytearray, values: Values) -> None:
        """Write the values into zeroed data. A raised flag that has no field sets an unnamed bit."""
        for field in self.fields:
            field.write(data, values.get(field.key))
        keys_without_field = self._unnamed.keys - self._named_keys
        self._unnamed.write(data, [key for key in keys_without_field if values.get(key)])

    def read(self, key: str, data: bytes) -> Value | Absent:
        """Decode one field, without the check `only_if`. Return ABSENT if the data does not hold it."""
        for field_key, min_length, read in self._readers:
            if field_key == key and len(data) >= min_length:
                return read(data)
        return ABSENT

    def plausible(self, data: bytes) -> bool:
        """Return whether the data gives at least one value, and none that is unknown or impossible."""
        values = self.decode(data)
        return bool(values) and None not in values.values()


def _min_length(field: Field) -> int:
    """Return how long data must be to hold the field. A text may be cut short, but a number may not."""
    if isinstance(field, Text):
        return field.at + 1
    return field.at + field.size
