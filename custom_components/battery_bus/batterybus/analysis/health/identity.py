"""Reads the two things that tell one battery from another: its serial number and its size.

A *size* is what must stay the same for measurements to be comparable: the number of working modules, the
stated capacity, and whether the owner has inverted the sign of the current. The sign belongs to it because
inverting it swaps charge and discharge in everything that is measured.
"""

from hashlib import sha256
from typing import Final, NamedTuple

from ...state.derived import join_texts
from ...vocabulary import Value, Values, number

_SERIAL_KEYS: Final = ("serial_number", "serial_number_1", "serial_number_2")
_AGREEING_SAMPLES: Final = 3
_DIGEST_LENGTH: Final = 16  # in hex digits
_LARGEST_CAPACITY_RATIO: Final = 1.3  # a BMS may relearn its capacity, but not by more than this factor


class Size(NamedTuple):
    """The properties that must stay the same for measurements to be comparable. None means unknown."""

    modules: float | None
    """The number of working modules."""
    capacity: float | None
    """The Ah that the battery states."""
    is_inverted: bool | None
    """Whether the owner has inverted the sign of the current."""

    def matches(self, other: "Size") -> bool:
        """Whether two sizes agree in everything that both know. Capacities need only be similar."""
        if self.modules and other.modules and self.modules != other.modules:
            return False
        are_both_signs_known = self.is_inverted is not None and other.is_inverted is not None
        if are_both_signs_known and self.is_inverted != other.is_inverted:
            return False
        if self.capacity and other.capacity:
            ratio = self.capacity / other.capacity
            return 1 / _LARGEST_CAPACITY_RATIO <= ratio <= _LARGEST_CAPACITY_RATIO
        return True


def size_of(values: Values, is_inverted: bool) -> Size:
    """Read a battery's size from its values. Modules that are offline are not counted.

    `is_inverted` is the owner's setting that negates the battery's current.
    """
    modules = number(values, "modules_online")
    if not values.get("modules_offline"):
        modules = number(values, "module_count") or modules
    capacity = number(values, "design_capacity") or number(values, "capacity")
    rated_kwh = number(values, "rated_energy")
    nominal_volts = number(values, "nominal_voltage")
    if not capacity and rated_kwh and nominal_volts:
        capacity = 1000 * rated_kwh / nominal_volts
    return Size(modules, capacity, is_inverted)


class SerialReading:
    """Follows the serial number that a battery reports, and counts how many samples in a row agree on it."""

    def __init__(self) -> None:
        self.digest: str | None = None
        """A hash of the latest serial number, if there is one. The number itself is never stored."""
        self._parts: list[Value] = []
        """The latest value of each key that can hold the serial number, or a half of it."""
        self._agreeing_samples = 0
        """How many samples in a row have had these parts."""

    def update(self, values: Values) -> None:
        """Read the serial number from the values of one sample."""
        parts = [values.get(key) for key in _SERIAL_KEYS]  # the number comes whole, or in two halves
        if parts == self._parts:
            self._agreeing_samples += 1
            return
        self._parts = parts
        self._agreeing_samples = 1
        self.digest = _digest_of(parts)

    @property
    def is_steady(self) -> bool:
        """Whether several samples agree. A single one may be garbled, or hold only half of the number."""
        return self._agreeing_samples >= _AGREEING_SAMPLES


def _digest_of(parts: list[Value]) -> str | None:
    """Join the values of `_SERIAL_KEYS` into one serial number, and return its hash.

    Return None if the number is empty or one repeated character, like the zeros of a BMS that is starting.
    """
    texts = dict(zip(_SERIAL_KEYS, parts, strict=True))
    join_texts(texts)
    serial = str(texts["serial_number"] or "")
    if len(set(serial)) < 2:
        return None
    return sha256(serial.encode()).hexdigest()[:_DIGEST_LENGTH]
