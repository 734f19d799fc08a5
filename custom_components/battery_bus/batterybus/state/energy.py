"""What is worked out from the stream of samples: energy, and the trend of the current."""

from math import exp
from typing import Final

IDLE_CURRENT: Final = 0.3

_JOULES_PER_KWH: Final = 3_600_000
_SMOOTHING: Final = 60.0


class Meter:
    """Integrates power by the trapezoid rule, split where it crosses zero."""

    def __init__(self) -> None:
        self.charged = 0.0
        self.discharged = 0.0
        self.has_sampled = False
        self._power = 0.0
        self._time = float("-inf")

    def sample(self, charging_power: float, now: float, gap: float) -> None:
        """Count the time since the last sample, unless that is more than `gap` seconds."""
        before, elapsed = self._power, now - self._time
        self._power, self._time, self.has_sampled = charging_power, now, True
        if not 0 < elapsed <= gap:
            return
        half = elapsed / 2 / _JOULES_PER_KWH
        if before * charging_power < 0:
            high, low = max(before, charging_power), min(before, charging_power)
            self.charged += half * high * high / (high - low)
            self.discharged += half * low * low / (high - low)
        elif (both := before + charging_power) > 0:
            self.charged += half * both
        else:
            self.discharged -= half * both

    def take(self) -> tuple[float, float]:
        """The kWh charged and discharged since the last call."""
        counted, self.charged, self.discharged = (self.charged, self.discharged), 0.0, 0.0
        return counted

    def interrupt(self) -> None:
        """Count nothing until the next sample."""
        self._time = float("-inf")


class Trend:
    """The current, smoothed over about a minute. It starts afresh when the flow stops or turns."""

    def __init__(self) -> None:
        self.current = 0.0
        self._time = self._flowed = float("-inf")

    def sample(self, current: float, now: float, gap: float) -> None:
        if now - self._flowed > gap:
            self.current = current if abs(current) >= IDLE_CURRENT else 0.0
        else:
            self.current += (current - self.current) * (1 - exp(min(self._time - now, 0) / _SMOOTHING))
        if abs(current) >= IDLE_CURRENT and current * self.current > 0:
            self._flowed = now
        self._time = now
