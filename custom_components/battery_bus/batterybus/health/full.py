"""When a battery is full, judged by voltage and current. Its state of charge may say anything."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Final

from .sample import HOUR, Figure, Sample

_FULL_CELL: Final = 3.45
_RATES: Final = (-0.01, 0.05)
_LASTING: Final = 120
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

    def moment(self, now: float) -> Figure:
        """Unknown if it lies ahead, as after the clock has gone back."""
        return Figure(timestamp(self.shown[0])) if self.shown and self.shown[0] <= now else _NOT_YET

    def spread(self) -> Figure:
        if not self.shown:
            return _NOT_YET
        return (
            Figure(missing="the_highest_and_lowest_cell") if self.shown[1] is None else Figure(self.shown[1])
        )


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(round(seconds), UTC).isoformat()
