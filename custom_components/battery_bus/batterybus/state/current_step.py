"""Finding the step of a current for which the sources give 1, 10 or 100 mA. No I/O and no clock.

The charge that flows while the state of charge moves implies a capacity, a different one for each step.
A battery's current limit is a usual share of its capacity, so only one of them fits the limit.
"""

from dataclasses import dataclass
from typing import Final

from ..tables.survey import Decisions
from ..vocabulary import Values, number

STEPS: Final = (0.001, 0.01, 0.1)
"""In amperes."""

# The current limit in A for each Ah. The first range spans less than tenfold, so at most one step is in it.
_USUAL_RATE: Final = (0.15, 1.3)
_POSSIBLE_RATE: Final = (0.08, 2.0)
_SMALLEST_CAPACITY: Final = 20  # in Ah
_OVERLOAD: Final = 1.2
_COUNTING: Final = (10, 95)  # near its ends, a state of charge waits and leaps
_CHANGE_TO_TELL: Final = 2  # in %
_LARGEST_CHANGE: Final = 2  # in % from one reading to the next; more is a correction
_LONGEST_GAP: Final = 120.0
_HOUR: Final = 3600


@dataclass
class _Run:
    """The readings since the state of charge crossed from one percent to the next."""

    percent: float
    began: float
    step_hours: float = 0
    """The charge that has flowed, in steps of the current times hours."""
    limit: float = 0
    """The highest current limit, in either direction."""

    def fits(self, step: float, percent: float, now: float, rates: tuple[float, float]) -> bool:
        amp_hours = self.step_hours * step
        capacity = 100 * amp_hours / (percent - self.percent)
        mean_current = abs(amp_hours) * _HOUR / (now - self.began)
        return (
            capacity >= _SMALLEST_CAPACITY
            and rates[0] <= self.limit / capacity <= rates[1]
            and mean_current <= _OVERLOAD * self.limit
        )


class CurrentStep:
    """Turns one battery's raw current into amperes, once two runs in a row have shown the same step.

    The step is kept in the decisions. It changes only if two runs in a row rule it out.
    """

    def __init__(self, decisions: Decisions) -> None:
        self._decisions = decisions
        self._run: _Run | None = None
        self._candidate: float | None = None
        self._raw: float | None = None
        self._percent: float | None = None
        self._time = float("-inf")

    def scale(self, values: Values, known: Values, now: float) -> Values:
        """`values` has the raw current and the state of charge, and `known` the battery's limits."""
        raw = number(values, "current")
        self._follow(raw, number(values, "state_of_charge"), known, now)
        if not raw:  # 0 A is the same in every step
            return values
        step = self._decisions.get("current_step")
        return values | {"current": round(raw * step, 3) if step else None}

    def _follow(self, raw: float | None, percent: float | None, known: Values, now: float) -> None:
        raw_before, percent_before, elapsed = self._raw, self._percent, now - self._time
        self._raw, self._percent, self._time = raw, percent, now
        if raw is None or raw_before is None or percent is None or percent_before is None:
            self._run = None
            return
        is_counting = (
            _COUNTING[0] <= percent <= _COUNTING[1] and abs(percent - percent_before) <= _LARGEST_CHANGE
        )
        if not (is_counting and 0 < elapsed <= _LONGEST_GAP):
            self._run = None
            return
        if self._run:
            limits = (number(known, key) or 0 for key in ("charge_current_limit", "discharge_current_limit"))
            self._run.limit = max(self._run.limit, *limits)
            self._run.step_hours += (raw_before + raw) / 2 * elapsed / _HOUR
        if percent != percent_before:
            self._cross((percent + percent_before) / 2, now)

    def _cross(self, percent: float, now: float) -> None:
        """The state of charge is exact only at the moment when it changes, so runs begin and end there."""
        if self._run is None:
            self._run = _Run(percent, now)
        elif abs(percent - self._run.percent) >= _CHANGE_TO_TELL:
            self._judge(self._run, percent, now)
            self._run = _Run(percent, now)

    def _judge(self, run: _Run, percent: float, now: float) -> None:
        kept = self._decisions.get("current_step")
        if kept and run.fits(kept, percent, now, _POSSIBLE_RATE):
            self._candidate = None
            return
        step = next((step for step in STEPS if run.fits(step, percent, now, _USUAL_RATE)), None)
        if step and step == self._candidate:
            self._decisions["current_step"] = step
        self._candidate = step
