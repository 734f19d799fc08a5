"""Usable capacity: the Ah from full to empty, corrected by how well the loop around them closed."""

from dataclasses import dataclass, field
from statistics import median
from typing import Final

from .loops import Loop
from .sample import DAY, HOUR, Figure

_LONGEST_LOOP: Final = 4 * DAY
_LONGEST_BLIND: Final = 3 * HOUR
_WORST_CLOSURE: Final = 0.05
_KEPT: Final = 3
_LIFETIME: Final = 365 * DAY
_UNDATED: Final = 0


@dataclass
class Capacity:
    """The median of the last three results, each of which lasts for a year."""

    results: list[tuple[float, float]] = field(default_factory=list)
    """When, and how many Ah."""

    def add(self, loop: Loop, time: float) -> None:
        if not loop.empty or loop.seconds > _LONGEST_LOOP or loop.blind_seconds > _LONGEST_BLIND:
            return
        taken, seconds = loop.empty
        amp_hours = taken + loop.closure * seconds / loop.seconds  # an offset adds up with time
        if abs(loop.closure) < _WORST_CLOSURE * amp_hours:
            self.results = [*self.results[1 - _KEPT :], (time, amp_hours)]

    def undate_before(self, earliest: float) -> None:
        """Drop the date of each result that was measured while the clock was not set."""
        self.results = [(_UNDATED if time < earliest else time, ah) for time, ah in self.results]

    def date_undated(self, now: float) -> None:
        """Let the year of a result without a date begin now."""
        self.results = [(now if time == _UNDATED else time, ah) for time, ah in self.results]

    def figure(self, now: float) -> Figure:
        if fresh := [amp_hours for time, amp_hours in self.results if now - time < _LIFETIME]:
            return Figure(round(median(fresh), 1))
        return Figure(missing="one_slow_discharge_between_two_full_charges")
