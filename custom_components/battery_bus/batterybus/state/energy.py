"""Works out the energy, and the trend of the current, from a stream of samples."""

from math import exp
from typing import Final

IDLE_CURRENT: Final = 0.3
"""Below this current, in A, a battery counts as idle."""

_JOULES_PER_KWH: Final = 3_600_000
_SMOOTHING_TIME: Final = 60.0
"""The time constant of the trend, in seconds."""


class Meter:
    """Counts the kWh charged and discharged, by the trapezoid rule, split where the power crosses zero."""

    def __init__(self) -> None:
        self.charged = 0.0
        """The kWh charged since the last `take`."""
        self.discharged = 0.0
        """The kWh discharged since the last `take`, as a positive number."""
        self.has_sampled = False
        """Whether there has ever been a sample."""
        self._last_power = 0.0
        """The watts of the previous sample, positive while charging."""
        self._last_time = float("-inf")
        """When that sample was taken. Minus infinity means that nothing is counted up to the next one."""

    def sample(self, charging_power: float, now: float, gap: float) -> None:
        """Count the energy since the last sample, unless that was more than `gap` seconds ago.

        `charging_power` is in W, and is negative while discharging.
        """
        previous_power = self._last_power
        elapsed = now - self._last_time
        self._last_power = charging_power
        self._last_time = now
        self.has_sampled = True
        if not 0 < elapsed <= gap:
            return

        kwh_per_watt = elapsed / 2 / _JOULES_PER_KWH  # each end of the interval counts for half of it
        power_sum = previous_power + charging_power
        if previous_power * charging_power < 0:
            # The power has crossed zero, which leaves one triangle on each side. The positive one lasts
            # for the share high / (high - low) of the interval, and the negative one for the rest.
            high = max(previous_power, charging_power)
            low = min(previous_power, charging_power)
            self.charged += kwh_per_watt * high * high / (high - low)
            self.discharged += kwh_per_watt * low * low / (high - low)
        elif power_sum > 0:
            self.charged += kwh_per_watt * power_sum
        else:
            self.discharged -= kwh_per_watt * power_sum

    def take(self) -> tuple[float, float]:
        """Return the kWh charged and discharged since the last call, and reset both to zero."""
        counted = (self.charged, self.discharged)
        self.charged = 0.0
        self.discharged = 0.0
        return counted

    def interrupt(self) -> None:
        """Count nothing for the time between the last sample and the next."""
        self._last_time = float("-inf")


class Trend:
    """Smooths the current over about a minute, and starts afresh when the flow stops or reverses."""

    def __init__(self) -> None:
        self.current = 0.0
        """The smoothed current in amperes."""
        self._last_time = float("-inf")
        """When the previous sample was taken."""
        self._last_flow_time = float("-inf")
        """When a current last flowed in the direction of the trend."""

    def sample(self, current: float, now: float, gap: float) -> None:
        """Add a sample. The trend starts afresh if nothing has flowed in its direction for `gap` seconds."""
        is_flowing = abs(current) >= IDLE_CURRENT
        if now - self._last_flow_time <= gap:
            elapsed = max(now - self._last_time, 0)
            weight = 1 - exp(-elapsed / _SMOOTHING_TIME)
            self.current += (current - self.current) * weight
        elif is_flowing:
            self.current = current
        else:
            self.current = 0.0

        if is_flowing and current * self.current > 0:  # in the direction of the trend
            self._last_flow_time = now
        self._last_time = now
