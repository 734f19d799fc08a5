"""A BMS that is starting, or a master that speaks for a pack that is off, sends zeros in place of values."""

from typing import Final

from ..vocabulary import Kind, Values, term

SIGNS_OF_LIFE: Final = ("voltage", "state_of_charge", "cell_voltage_max")

_ROUNDS_TO_RECOVER: Final = 2


class BlankWatch:
    """Follows the frame with a battery's voltage, to tell whether zeros in its other frames mean anything.

    Zeros in a frame of alarms may mean that there is no alarm, or that the BMS has not filled the frame in.
    They are taken for an all-clear once that frame has had them between two real voltage readings.
    """

    def __init__(self) -> None:
        self._rounds_left = 0
        self._has_real_voltage = True
        self._awaiting: set[int] = set()
        """Frames of zeros that have come after a real voltage, and wait for the next one."""
        self._believed: set[int] = set()

    @property
    def is_recovering(self) -> bool:
        """The battery was blank a moment ago, and some of its frames may still hold zeros."""
        return self._rounds_left > 0

    def note_voltage_frame(self, *, is_zeros: bool, is_blank: bool, has_voltage: bool) -> None:
        """`is_zeros` is about the frame, and `is_blank` about the whole battery."""
        if is_blank:
            self._rounds_left = _ROUNDS_TO_RECOVER
        elif self._rounds_left:
            self._rounds_left = 0 if has_voltage else self._rounds_left - 1
        self._has_real_voltage = not (is_zeros or is_blank)
        if self._awaiting:
            if self._has_real_voltage:
                self._believed |= self._awaiting
            self._awaiting = set()

    def believes_zeros(self, frame: int, *, sends_voltage: bool) -> bool:
        """Record a frame of zeros, and say whether it may end an alarm."""
        if not self._has_real_voltage:
            return False
        self._awaiting.add(frame)
        return frame in self._believed or not sends_voltage


def is_blank(values: Values) -> bool:
    """Whether a battery says 0 V, with no charge and no live cell."""
    return values.get("voltage") == 0 and not any(map(values.get, SIGNS_OF_LIFE))


def without_numbers(values: Values) -> Values:
    """The same keys, with every measurement, counter and rating unknown."""
    numeric = (Kind.MEASUREMENT, Kind.COUNTER, Kind.DETAIL)
    return {key: None if term(key).kind in numeric else value for key, value in values.items()}
