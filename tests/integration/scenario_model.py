"""The reference model of test_random_scenarios.py: what the owner must have been told and shown."""

from itertools import pairwise
from typing import NamedTuple

# Seconds until counted energy is shown: 55 to save it, and at most 30 to publish it.
ENERGY_DELAY = 90
WATT_SECONDS_PER_KWH = 3.6e6
# The model judges the battery's rhythm by this many of the latest samples.
RECENT_SAMPLES = 7
# Seconds. A longer pause between samples is an outage, and not the rhythm of a slow battery.
LONGEST_RHYTHM = 66


class SignalModel:
    """Checks the notifications about one signal, which is a flag or the request for a forced charge.

    No change may be invented or repeated, and no change that lasts may be lost.
    """

    def __init__(self):
        self.notified_on = False
        self.allowed_notifications = 0
        """One for each change by the battery that the owner may still be notified of."""

    def record_change(self):
        """Record that a battery has switched the signal on or off."""
        self.allowed_notifications += 1

    def record_notification(self, is_on):
        """Record that the owner was notified, and check that this was neither a repeat nor invented."""
        assert is_on != self.notified_on, "notified twice"
        assert self.allowed_notifications > 0, "notified of a change that the battery never made"
        self.notified_on = is_on
        self.allowed_notifications -= 1

    def check_settled(self, is_on, all_members_report):
        """Check that the owner knows the signal's state, once there has been enough time to receive it."""
        assert self.notified_on == is_on, "not notified"
        if all_members_report:
            self.allowed_notifications = 0


class Interval(NamedTuple):
    """The time between two samples of a battery's power."""

    end: float
    seconds: float
    watts_at_ends: tuple
    must_count: bool
    """Battery Bus has to count this interval's energy."""
    may_count: bool
    """Battery Bus is allowed to count it. Otherwise it is a gap that must not be bridged."""


class EnergyModel:
    """Gives a lower and an upper bound for one battery's energy totals, from the samples that it sent."""

    def __init__(self):
        self._intervals = []
        self._recent_times = []
        self._last_watts = 0
        self._samples_since_interruption = 0

    def interrupt(self):
        """Record a restart, a reload or a change of the link, around which samples may be missed."""
        self._samples_since_interruption = 0

    def make_past_optional(self):
        """Allow, but no longer require, that the energy so far is counted."""
        self._intervals = [interval._replace(must_count=False) for interval in self._intervals]

    def add_sample(self, watts, now, bridgeable_gap):
        """Record a sample. A pause of up to `bridgeable_gap` seconds may be counted at any rhythm."""
        self._recent_times = [*self._recent_times, now][-RECENT_SAMPLES:]
        self._samples_since_interruption += 1
        pauses = [later - earlier for earlier, later in pairwise(self._recent_times)]
        if pauses:
            interval = Interval(
                end=now,
                seconds=pauses[-1],
                watts_at_ends=(self._last_watts, watts),
                must_count=self._must_count(pauses),
                may_count=self._may_count(pauses, bridgeable_gap),
            )
            self._intervals.append(interval)
        self._last_watts = watts

    def _must_count(self, pauses):
        """The latest pause must be counted if the recent samples came regularly and without interruption."""
        is_uninterrupted = self._samples_since_interruption > RECENT_SAMPLES
        is_regular = max(pauses) < max(9, 2 * min(pauses))
        return is_uninterrupted and is_regular and pauses[-1] < 60

    @staticmethod
    def _may_count(pauses, bridgeable_gap):
        """The latest pause may be counted if it is short, or not much longer than the pauses before it."""
        rhythm = max((pause for pause in pauses[:-1] if pause <= LONGEST_RHYTHM), default=0)
        return pauses[-1] <= max(bridgeable_gap, 2.5 * rhythm) + 0.1

    def bounds(self, sign, now):
        """Return the least and the most kWh that may be shown as charged (`sign` 1) or discharged (-1)."""
        least = 0
        most = 0
        for interval in self._intervals:
            low_watts, high_watts = sorted(max(sign * watts, 0) for watts in interval.watts_at_ends)
            if interval.must_count and interval.end < now - ENERGY_DELAY:
                least += low_watts * interval.seconds / WATT_SECONDS_PER_KWH
            if interval.may_count:
                most += high_watts * interval.seconds / WATT_SECONDS_PER_KWH
        return least, most
