"""The capacity that a BMS counts against, for a battery that does not state it.

Ah per percent returns the BMS's own assumption. It serves as a scale, and is never shown as a measurement.
"""

from dataclasses import dataclass, field
from statistics import median
from typing import Final

from .sample import Step

_COUNTING: Final = (10, 88)  # near its ends, a state of charge waits and leaps
_RUN: Final = 15
_LARGEST_FALL: Final = 2
_ENOUGH_RUNS: Final = 3
_KEPT_RUNS: Final = 31


@dataclass
class Nameplate:
    """A run is an unbroken fall of the state of charge, from one change of it to another."""

    runs: list[float] = field(default_factory=list)
    percent: float | None = None
    began_at: float | None = None
    amp_hours: float = 0

    def add(self, percent: float | None, step: Step | None) -> None:
        before, self.percent = self.percent, percent
        if step is None or percent is None or before is None or not 0 <= before - percent <= _LARGEST_FALL:
            self.began_at = None
            return
        self.amp_hours -= step.amp_hours
        if percent == before:
            return
        if self.began_at is not None and (fall := self.began_at - percent) >= _RUN:
            if self.amp_hours > 0:
                self.runs = [*self.runs[1 - _KEPT_RUNS :], round(100 * self.amp_hours / fall, 2)]
            self.began_at = None
        if not _COUNTING[0] <= percent <= _COUNTING[1]:
            self.began_at = None
        elif self.began_at is None:
            self.began_at, self.amp_hours = percent, 0

    @property
    def rough(self) -> float | None:
        return median(self.runs) if self.runs else None

    @property
    def is_settled(self) -> bool:
        return len(self.runs) >= _ENOUGH_RUNS
