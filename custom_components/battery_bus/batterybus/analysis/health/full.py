"""Detects when a battery is full, from its voltage and current.

The state of charge is not used, because a BMS's figure can be far off near the top.
"""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Final

from .sample import HOUR, Figure, Sample

FIRST_DATE: Final = 1e9
"""A day in 2001, in Unix seconds. An earlier time counts from the start of a recording or an unset clock."""

# A battery is full once its mean cell voltage and its current have met these limits for long enough.
_FULL_CELL_VOLTS: Final = 3.45
_LOWEST_C_RATE: Final = -0.01
_HIGHEST_C_RATE: Final = 0.05
_CONFIRMATION_SECONDS: Final = 120

_LONG_OUTAGE: Final = HOUR  # in a longer gap, a full charge may have come and gone
_NO_FULL_CHARGE_YET: Final = Figure(missing="one_full_charge")


@dataclass
class Full:
    """Tracks when the battery was last full, and how far apart its cell voltages were then.

    `since` is when the battery began to look full, which must last for two minutes to count. `latest` is the
    time and the cell spread of the last full moment. `shown` is the owner's copy of that, which is updated
    only hourly while the battery stays full. `watched_since` is when the watch for a full charge began, so
    that a battery that never fills can be noticed.
    """

    since: float | None = None
    """When the voltage and current began to look full. None while they do not."""
    latest: tuple[float, float | None] | None = None
    """The last time at which the battery was full, and the spread of its cells then, in volts."""
    shown: tuple[float, float | None] | None = None
    """The copy of `latest` that the owner sees. It is brought up to date when being full ends."""
    watched_since: float | None = None
    """When the watch for a full charge began. Long outages move this time forward."""

    def add(self, sample: Sample, mean_cell_volts: float, capacity: float) -> bool:
        """Update the tracker from one sample, and return whether the battery is full now."""
        if not self.watched_since:
            self.watched_since = sample.time
        # A full battery has a high voltage, and takes or gives almost no current for its capacity in Ah.
        c_rate = sample.amps / capacity
        if mean_cell_volts < _FULL_CELL_VOLTS or not _LOWEST_C_RATE <= c_rate <= _HIGHEST_C_RATE:
            self.interrupt()
            return False
        if not self.since:
            self.since = sample.time
        if sample.time - self.since < _CONFIRMATION_SECONDS:
            return False
        self.latest = (sample.time, _cell_spread(sample))
        is_shown_recent = self.shown is not None and 0 <= sample.time - self.shown[0] < HOUR
        if not is_shown_recent:
            self.shown = self.latest
        return True

    def interrupt(self) -> None:
        """End the present period of being full, if there is one, and show its last moment."""
        self.since = None
        self.shown = self.latest

    def skip_outage(self, last_sample_time: float, now: float) -> None:
        """Move `watched_since` forward by a long gap, as a full charge in it would have been missed."""
        if not self.watched_since:
            return
        gap = now - last_sample_time
        if gap > _LONG_OUTAGE:
            self.watched_since += gap
        self.watched_since = min(self.watched_since, now)  # the clock may have gone back

    def forget_times_before(self, earliest: float) -> None:
        """Forget each time before `earliest`, because it was read from a clock that was not set.

        If that loses the last full charge, the watch for the next one starts again.
        """
        if any(moment and moment[0] < earliest for moment in (self.latest, self.shown)):
            self.latest = None
            self.shown = None
            self.watched_since = None
        if self.watched_since is not None and self.watched_since < earliest:
            self.watched_since = None
        if self.since is not None and self.since < earliest:
            self.since = None

    def time_figure(self, now: float) -> Figure:
        """Return the time of the last full charge.

        The time is unknown if the clock was not set then, or has since gone back to before it.
        """
        if self.shown and FIRST_DATE <= self.shown[0] <= now:
            return Figure(timestamp(self.shown[0]))
        return _NO_FULL_CHARGE_YET

    def spread_figure(self) -> Figure:
        """Return the volts between the highest and the lowest cell at the last full charge."""
        if not self.shown:
            return _NO_FULL_CHARGE_YET
        _, spread = self.shown
        if spread is None:
            return Figure(missing="the_highest_and_lowest_cell")
        return Figure(spread)


def _cell_spread(sample: Sample) -> float | None:
    """Return the volts between the highest and the lowest cell, if the sample has both."""
    if sample.highest_cell and sample.lowest_cell:
        return round(sample.highest_cell - sample.lowest_cell, 3)
    return None


def timestamp(seconds: float) -> str:
    """Format Unix seconds as an ISO 8601 time in UTC, to the nearest second."""
    return datetime.fromtimestamp(round(seconds), UTC).isoformat()
