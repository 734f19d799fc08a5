"""Applies the owner's choice of the current's sign, and notices when that choice is wrong."""

from typing import Final, cast

from ..vocabulary import Values

_DEBOUNCE: Final = 30.0
"""Seconds for which the status must contradict the current before the sign counts as wrong."""
_MIN_CURRENT: Final = 1.0
"""A smaller current, in A, has no reliable direction."""
# Each key of a current, and the key that its value belongs to once it is negated.
_KEY_WHEN_INVERTED: Final = {
    "current": "current",
    "string_current_mean": "string_current_mean",
    "string_current_max": "string_current_min",
    "string_current_min": "string_current_max",
}


class Sign:
    """The sign of one battery's current as the owner has set it, checked against the battery's status.

    The current should be positive while the status is "charging", and negative while it is "discharging".
    After 30 seconds of the opposite, `backwards` is True until the two agree again.
    """

    def __init__(self, inverted: bool = False) -> None:
        """`inverted` says that the owner wants the reported current negated."""
        self.factor = -1 if inverted else 1
        """What the reported current is multiplied by."""
        self.backwards = False
        """True once the status has steadily contradicted the current, which is then withheld."""
        self._contradicted_since: float | None = None
        """Since when the status has contradicted the current, or None if it does not."""

    def check(self, amps: float, status: object, now: float) -> bool:
        """Compare a sample of the current with the status, and return whether `backwards` has changed."""
        was_backwards = self.backwards
        if abs(amps) < _MIN_CURRENT or status not in ("charging", "discharging"):
            self.interrupt()
        elif (amps > 0) == (status == "charging"):
            self._contradicted_since = None
            self.backwards = False
        elif self._contradicted_since is None:
            self._contradicted_since = now
        elif now - self._contradicted_since >= _DEBOUNCE:
            self.backwards = True
        return self.backwards != was_backwards

    def interrupt(self) -> None:
        """Restart the timing of a contradiction."""
        self._contradicted_since = None

    def correct(self, values: Values) -> None:
        """Negate the currents in `values` if the owner has asked for that. Make them None if `backwards`."""
        if self.factor > 0 and not self.backwards:
            return
        currents = {key: values.pop(key) for key in _KEY_WHEN_INVERTED if key in values}
        for key, amps in currents.items():
            new_key = _KEY_WHEN_INVERTED[key]  # the highest current becomes the lowest
            if amps is None or self.backwards:
                values[new_key] = None
            else:
                values[new_key] = 0.0 - cast("float", amps)  # a unary minus would give a negative zero
