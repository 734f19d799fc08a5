"""What tells one battery from another: its serial number, and its size."""

from hashlib import sha256
from typing import Final, NamedTuple

from ...state.derived import join_texts
from ...vocabulary import Value, Values, number

_SERIAL_KEYS: Final = ("serial_number", "serial_number_1", "serial_number_2")
_AGREEING_SAMPLES: Final = 3
_OTHER_CAPACITY: Final = 1.3  # a BMS may learn its capacity anew, but not by this much


class Size(NamedTuple):
    """What has to stay the same for measurements to be comparable. A part that is None is not known."""

    modules: float | None
    capacity: float | None
    is_inverted: bool | None

    def fits(self, other: "Size") -> bool:
        """Say whether nothing that both know differs."""
        if self.modules and other.modules and self.modules != other.modules:
            return False
        if {self.is_inverted, other.is_inverted} == {True, False}:
            return False
        if self.capacity and other.capacity:
            return 1 / _OTHER_CAPACITY <= self.capacity / other.capacity <= _OTHER_CAPACITY
        return True


def size_of(values: Values, is_inverted: bool) -> Size:
    """Read the size of what is working now, which leaves out any module that is offline."""
    modules = number(values, "modules_online")
    if not values.get("modules_offline"):
        modules = number(values, "module_count") or modules
    kwh, volts = number(values, "rated_energy"), number(values, "nominal_voltage")
    capacity = number(values, "design_capacity") or number(values, "capacity")
    if not capacity and kwh and volts:
        capacity = 1000 * kwh / volts
    return Size(modules, capacity, is_inverted)


class SerialReading:
    """The serial number of the latest sample, as a digest, so that the number itself is never stored."""

    def __init__(self) -> None:
        self.digest: str | None = None
        self._parts: list[Value] = []
        self._samples = 0

    def update(self, values: Values) -> None:
        parts = [values.get(key) for key in _SERIAL_KEYS]
        if parts == self._parts:
            self._samples += 1
            return
        self._parts, self._samples = parts, 1
        texts = dict(zip(_SERIAL_KEYS, parts, strict=True))
        join_texts(texts)
        serial = str(texts["serial_number"] or "")
        is_filler = len(set(serial)) < 2  # such as zeros, from a BMS that is starting
        self.digest = None if is_filler else sha256(serial.encode()).hexdigest()[:16]

    @property
    def is_steady(self) -> bool:
        """Whether several samples agree. One may be garbled, or hold only the first of two frames."""
        return self._samples >= _AGREEING_SAMPLES
