"""A battery's own counters, which must not dip: Home Assistant would book the recovery as new energy."""

from typing import Final

from ..vocabulary import TERMS, Kind, Values, number

COUNTER_KEYS: Final = tuple(key for key, meaning in TERMS.items() if meaning.kind is Kind.COUNTER)

_NEAR_ZERO: Final = 0.1
"""A counter below this share of its highest value has been reset or has wrapped round."""
_WAIT_NEAR_ZERO: Final = 600.0
_WAIT_OTHERWISE: Final = 3600.0


class Counters:
    """A counter rises only as far as two rounds in a row have shown.

    One that is below its highest value is unknown, until it has plainly begun anew.
    """

    def __init__(self) -> None:
        self.highest: dict[str, float] = {}
        self._latest: dict[str, float] = {}
        self._low_since: dict[str, float] = {}

    def update(self, key: str, value: float, now: float) -> None:
        highest = self.highest.get(key, value)
        before, self._latest[key] = self._latest.get(key, highest), value
        if value >= highest:
            self.highest[key] = max(highest, min(value, before))
        elif self._has_begun_anew(key, value, highest, now):
            self.highest[key] = value
        else:
            return
        self._low_since.pop(key, None)

    def _has_begun_anew(self, key: str, value: float, highest: float, now: float) -> bool:
        """A BMS may send zero for any length of time, so zero itself is never taken for a new beginning."""
        if value == 0:
            self._low_since.pop(key, None)
            return False
        wait = _WAIT_NEAR_ZERO if value < _NEAR_ZERO * highest else _WAIT_OTHERWISE
        return now - self._low_since.setdefault(key, now) >= wait

    def interrupt(self) -> None:
        """The battery is silent, and that time does not count as waiting."""
        self._low_since.clear()

    def correct(self, values: Values) -> None:
        """Withhold each dip, and each rise that waits for its second round."""
        for key, highest in self.highest.items():
            if (value := number(values, key)) is not None:
                values[key] = highest if value >= highest else None
