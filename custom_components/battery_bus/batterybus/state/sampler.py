"""Feeds each sample of a battery's current to its energy meter, its trend and the check of its sign.

The *trend* is the smoothed current. `sign.backwards` is True while the battery's status, such as "charging",
steadily contradicts the sign of its current. The *jump filter* holds back an implausible current until the
same message confirms it in the next *round*, which is the battery's sending cycle.
"""

from collections.abc import Mapping
from typing import cast

from ..vocabulary import number
from . import derived
from .energy import Meter, Trend
from .messages import MessageState
from .rhythm import Rhythm
from .sign import Sign


class Sampler:
    """Takes a sample each time that the message with a battery's current arrives."""

    def __init__(self) -> None:
        self.sign = Sign()
        self.meter = Meter()
        self.trend = Trend()
        self.sampled_at: float | None = None
        """When the latest sample was taken, or None before the first."""
        self.sampling_since = float("inf")
        """When the present unbroken run of samples began."""
        self._held_sample_time: float | None = None
        """The time of a sample that the jump filter holds back."""
        self._direction = ""
        """The direction of the last current, such as "charging", to notice a change. Empty at first."""

    def invert(self, inverted: bool) -> bool:
        """Set whether the owner wants the current negated, and return whether that is a change."""
        sign = Sign(inverted)
        if sign.factor == self.sign.factor:
            return False
        self.sign = sign
        self.meter.interrupt()
        self.trend = Trend()
        return True

    def interrupt(self) -> None:
        """Record a break in the samples, because the battery has gone silent."""
        self.sampling_since = float("inf")
        self.sign.interrupt()

    def sample(self, message: MessageState, by_key: Mapping[str, MessageState], now: float) -> bool:
        """Sample the current in `message`, and return whether its direction or `sign.backwards` has changed.

        A current that the jump filter holds back is counted a round late, if it turns out to be real.
        `by_key` has the messages that supply the battery's other values.
        """
        jumps = message.jumps
        if "current" in jumps.held:
            self._held_sample_time = now
            return False

        has_changed = False
        if self._held_sample_time is not None:
            if "current" in jumps.confirmed:
                late_amps = jumps.confirmed["current"]
                has_changed = self._count(late_amps, self._held_sample_time, message.rhythm, by_key)
            self._held_sample_time = None
        if self._count(number(message.values, "current"), now, message.rhythm, by_key):
            has_changed = True
        return has_changed

    def _count(
        self, reported_amps: float | None, now: float, rhythm: Rhythm, by_key: Mapping[str, MessageState]
    ) -> bool:
        """Count one sample, and return whether its direction or `sign.backwards` has changed.

        `reported_amps` is the current before any inversion. `rhythm` has the time limits of its message, and
        `by_key` has the messages that supply the battery's other values.
        """
        has_missed_a_round = self.sampled_at is None or now - self.sampled_at > rhythm.overdue
        was_interrupted = now < self.sampling_since  # `interrupt` sets this to infinity
        if has_missed_a_round or was_interrupted:
            self.sampling_since = now
        self.sampled_at = now
        if reported_amps is None:
            self.meter.interrupt()
            return False

        amps = reported_amps * self.sign.factor
        self.trend.sample(amps, now, rhythm.gap)
        if "status" in by_key:
            has_changed = self.sign.check(amps, by_key["status"].values["status"], now)
        else:
            # The status is derived from the current here, and a change of it is published at once.
            direction = derived.direction(amps)
            has_changed = direction != self._direction
            self._direction = direction

        volts = None
        # A battery has this key if its "voltage" may be that of only one of several modules in series.
        is_voltage_of_one_module = "module_voltage_mean" in by_key
        if "voltage" in by_key and not is_voltage_of_one_module:
            volts = cast("float | None", by_key["voltage"].values["voltage"])
        if volts is None or self.sign.backwards:
            self.meter.interrupt()
        else:
            self.meter.sample(volts * amps, now, rhythm.gap)
        return has_changed
