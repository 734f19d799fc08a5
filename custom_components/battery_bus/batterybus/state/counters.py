"""Keeps a battery's own counters from dipping. Home Assistant would book the recovery as new energy."""

from typing import Final

from ..vocabulary import TERMS, Kind, Values, number

COUNTER_KEYS: Final = tuple(key for key, meaning in TERMS.items() if meaning.kind is Kind.COUNTER)

_NEAR_ZERO_SHARE: Final = 0.1
"""A counter below this share of its highest value has probably been reset or has wrapped round."""
# Seconds for which a counter must stay low before it counts as restarted.
_RESTART_TIME_NEAR_ZERO: Final = 600.0
_RESTART_TIME_OTHERWISE: Final = 3600.0


class Counters:
    """Tracks the highest confirmed value of each of a battery's counters.

    A rise is confirmed only as far as two readings in a row have shown. A counter that is below its
    highest value is unknown, until it has stayed low for so long that it must have restarted.
    """

    def __init__(self) -> None:
        self.highest: dict[str, float] = {}
        """The highest confirmed value, by the counter's key."""
        self._latest: dict[str, float] = {}
        """The latest reading of each counter, which the next one may confirm."""
        self._low_since: dict[str, float] = {}
        """For each counter that is below its highest value but not zero, since when it has been so."""

    def update(self, key: str, value: float, now: float) -> None:
        """Record one reading of a counter."""
        highest = self.highest.get(key, value)
        previous = self._latest.get(key, highest)
        self._latest[key] = value
        if value >= highest:
            confirmed = min(value, previous)
            self.highest[key] = max(highest, confirmed)
            self._low_since.pop(key, None)
        elif self._has_restarted(key, value, highest, now):
            self.highest[key] = value
            self._low_since.pop(key, None)

    def _has_restarted(self, key: str, value: float, highest: float, now: float) -> bool:
        """Record a low reading, and return whether the counter has now been low for long enough.

        A BMS may send zero for any length of time, so zero itself never counts as a restart.
        """
        if value == 0:
            self._low_since.pop(key, None)
            return False
        time_low = now - self._low_since.setdefault(key, now)
        if value < _NEAR_ZERO_SHARE * highest:
            return time_low >= _RESTART_TIME_NEAR_ZERO
        return time_low >= _RESTART_TIME_OTHERWISE

    def interrupt(self) -> None:
        """Restart the timing of low counters when the battery goes silent. Silence is not time spent low."""
        self._low_since.clear()

    def correct(self, values: Values) -> None:
        """Replace each counter in `values` with its highest confirmed value, or with None during a dip."""
        for key, highest in self.highest.items():
            value = number(values, key)
            if value is None:
                continue
            if value >= highest:
                values[key] = highest
            else:
                values[key] = None
