"""When a battery is full, judged by voltage and current. Its state of charge may say anything."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Final

from .sample import HOUR, Figure, Sample

FIRST_DATE: Final = 1e9
"""An earlier time, before 2001, counts from the start of a recording or of a clock that was not set."""

_FULL_CELL: Final = 3.45
_RATES: Final = (-0.01, 0.05)
_LASTING: Final = 120
_LONG_OUTAGE: Final = HOUR  # a full charge may have come and gone
_NOT_YET: Final = Figure(missing="one_full_charge")


@dataclass
class Full:
    """What is shown moves on at the start and the end of a spell, and hourly in between."""

    since: float | None = None
    latest: tuple[float, float | None] | None = None
    """The last moment of being full, and the spread of the cells then."""
    shown: tuple[float, float | None] | None = None
    watched_since: float | None = None

    def add(self, sample: Sample, cell: float, capacity: float) -> bool:
        self.watched_since = self.watched_since or sample.time
        if cell < _FULL_CELL or not _RATES[0] <= sample.amps / capacity <= _RATES[1]:
            self.interrupt()
            return False
        self.since = self.since or sample.time
        if sample.time - self.since < _LASTING:
            return False
        spread = round(sample.highest - sample.lowest, 3) if sample.highest and sample.lowest else None
        self.latest = sample.time, spread
        if not self.shown or not 0 <= sample.time - self.shown[0] < HOUR:
            self.shown = self.latest
        return True

    def interrupt(self) -> None:
        self.since, self.shown = None, self.latest

    def skip_outage(self, last_sample: float, now: float) -> None:
        """Leave a long gap out of the time for which a full charge has been looked for."""
        if self.watched_since:
            gap = now - last_sample
            if gap > _LONG_OUTAGE:
                self.watched_since += gap
            self.watched_since = min(self.watched_since, now)

    def forget_times_before(self, earliest: float) -> None:
        """After a full charge at an unknown time, the watch for the next one starts again."""
        if any(moment and moment[0] < earliest for moment in (self.latest, self.shown)):
            self.latest = self.shown = self.watched_since = None
        if self.watched_since is not None and self.watched_since < earliest:
            self.watched_since = None
        if self.since is not None and self.since < earliest:
            self.since = None

    def moment(self, now: float) -> Figure:
        """Unknown if the clock was not set then, or has gone back since."""
        if self.shown and FIRST_DATE <= self.shown[0] <= now:
            return Figure(timestamp(self.shown[0]))
        return _NOT_YET

    def spread(self) -> Figure:
        if not self.shown:
            return _NOT_YET
        return (
            Figure(missing="the_highest_and_lowest_cell") if self.shown[1] is None else Figure(self.shown[1])
        )


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(round(seconds), UTC).isoformat()
