"""Which way round a battery has its current."""

from typing import Final, cast

from ..vocabulary import Values

_DEBOUNCE: Final = 30.0
_MIN_CURRENT: Final = 1.0
_OPPOSITES: Final = {
    "current": "current",
    "string_current_mean": "string_current_mean",
    "string_current_max": "string_current_min",
    "string_current_min": "string_current_max",
}


class Sign:
    """The owner's choice, checked against the battery's own status."""

    def __init__(self, inverted: bool = False) -> None:
        self.factor = -1 if inverted else 1
        self.backwards = False
        """The status has steadily said the opposite of the current, which is held back."""
        self._opposed_since: float | None = None

    def check(self, amps: float, status: object, now: float) -> bool:
        """Compare a sample with the status, and say whether the verdict has changed."""
        before = self.backwards
        if abs(amps) < _MIN_CURRENT or status not in ("charging", "discharging"):
            self.interrupt()
        elif (amps > 0) == (status == "charging"):
            self._opposed_since, self.backwards = None, False
        elif self._opposed_since is None:
            self._opposed_since = now
        elif now - self._opposed_since >= _DEBOUNCE:
            self.backwards = True
        return self.backwards != before

    def interrupt(self) -> None:
        self._opposed_since = None

    def correct(self, values: Values) -> None:
        if self.factor < 0 or self.backwards:
            currents = {key: values.pop(key) for key in _OPPOSITES if key in values}
            for key, amps in currents.items():
                known = amps is not None and not self.backwards
                values[_OPPOSITES[key]] = 0.0 - cast("float", amps) if known else None
