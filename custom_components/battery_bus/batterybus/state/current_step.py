"""Finds the unit ("step") of a raw current for which the documents give 1, 10 or 100 mA.

A *run* is one measurement: the raw current is added up while the state of charge moves by 2 points. For each
step, that gives a different capacity. Batteries limit their current to about 0.15 to 1.3 A for each Ah of
capacity (the *C rate*), so at most one of those capacities fits the reported limit.
"""

from dataclasses import dataclass
from typing import Final

from ..tables.decisions import Decisions
from ..vocabulary import Values, number

STEPS: Final = (0.001, 0.01, 0.1)
"""The possible steps, in A."""

# Ranges of the current limit, in A for each Ah of capacity. The usual range spans less than a
# factor of ten, so at most one step can fall into it.
_USUAL_C_RATES: Final = (0.15, 1.3)
_POSSIBLE_C_RATES: Final = (0.08, 2.0)
_SMALLEST_CAPACITY: Final = 20
"""In Ah."""
_LARGEST_OVERLOAD: Final = 1.2
"""The mean current may exceed the limit by this factor."""

# Near its ends a state of charge stalls and leaps, so it is used only between these percentages.
_LOWEST_USABLE_PERCENT: Final = 10
_HIGHEST_USABLE_PERCENT: Final = 95
_PERCENT_PER_RUN: Final = 2
"""A run is evaluated once the state of charge has moved this far."""
_LARGEST_PERCENT_CHANGE: Final = 2
"""A larger change from one reading to the next is a correction by the BMS."""
_LONGEST_GAP: Final = 120.0
"""Seconds between two readings, beyond which the charge in between is unknown."""
_SECONDS_PER_HOUR: Final = 3600


@dataclass
class _Run:
    """A measurement that began when the state of charge crossed from one percent to the next."""

    start_percent: float
    start_time: float
    raw_charge: float = 0
    """The charge that has flowed, as raw current times hours."""
    current_limit: float = 0
    """The highest current limit during the run, in either direction."""

    def fits(self, step: float, end_percent: float, now: float, c_rates: tuple[float, float]) -> bool:
        """Return whether `step` gives a capacity and a mean current that suit the current limit.

        The run ends at the time `now`, with the state of charge `end_percent`. `c_rates` are the lowest and
        the highest C rate to accept.
        """
        amp_hours = self.raw_charge * step
        capacity = 100 * amp_hours / (end_percent - self.start_percent)
        mean_current = abs(amp_hours) * _SECONDS_PER_HOUR / (now - self.start_time)
        lowest_rate, highest_rate = c_rates
        return (
            capacity >= _SMALLEST_CAPACITY
            and lowest_rate <= self.current_limit / capacity <= highest_rate
            and mean_current <= _LARGEST_OVERLOAD * self.current_limit
        )


class CurrentStep:
    """Turns one battery's raw current into amperes, once two runs in a row have shown the same step.

    The step is saved in `decisions`, a dictionary that is stored across restarts. It changes only if two runs
    in a row rule it out and agree on another.
    """

    def __init__(self, decisions: Decisions) -> None:
        self._decisions = decisions
        self._run: _Run | None = None
        """The run in progress, or None while we wait for the state of charge to move and start one."""
        self._candidate_step: float | None = None
        """The step in amperes that the last run suggested, if any. The next run has to agree with it."""
        self._last_raw: float | None = None
        """The raw current of the previous reading, or None if there was none."""
        self._last_percent: float | None = None
        """The state of charge of the previous reading, or None if there was none."""
        self._last_time = float("-inf")

    def scale(self, values: Values, known: Values, now: float) -> Values:
        """Return `values` with the current in amperes, or with None while the step is unknown.

        `values` has the raw current and the state of charge, and `known` has the battery's limits.
        """
        raw = number(values, "current")
        self._add_reading(raw, number(values, "state_of_charge"), known, now)
        if not raw:  # 0 A is the same in every step
            return values
        if step := self._decisions.get("current_step"):
            return values | {"current": round(raw * step, 3)}
        return values | {"current": None}

    def _add_reading(self, raw: float | None, percent: float | None, known: Values, now: float) -> None:
        """Add a reading to the present run, or abandon the run if the reading cannot be used.

        `raw` is the raw current, `percent` is the state of charge, and `known` has the battery's limits.
        """
        previous_raw = self._last_raw
        previous_percent = self._last_percent
        elapsed = now - self._last_time
        self._last_raw = raw
        self._last_percent = percent
        self._last_time = now

        if raw is None or previous_raw is None or percent is None or previous_percent is None:
            self._run = None
            return
        is_in_range = _LOWEST_USABLE_PERCENT <= percent <= _HIGHEST_USABLE_PERCENT
        is_steady = abs(percent - previous_percent) <= _LARGEST_PERCENT_CHANGE
        if not (is_in_range and is_steady and 0 < elapsed <= _LONGEST_GAP):
            self._run = None
            return

        if self._run:
            charge_limit = number(known, "charge_current_limit") or 0
            discharge_limit = number(known, "discharge_current_limit") or 0
            self._run.current_limit = max(self._run.current_limit, charge_limit, discharge_limit)
            self._run.raw_charge += (previous_raw + raw) / 2 * elapsed / _SECONDS_PER_HOUR
        if percent != previous_percent:
            self._on_percent_crossed((percent + previous_percent) / 2, now)

    def _on_percent_crossed(self, percent: float, now: float) -> None:
        """Begin a run, or evaluate one that is long enough and begin the next.

        Runs begin and end here because a state of charge is exact only at the moment when it changes.
        """
        if self._run is None:
            self._run = _Run(percent, now)
        elif abs(percent - self._run.start_percent) >= _PERCENT_PER_RUN:
            self._evaluate(self._run, percent, now)
            self._run = _Run(percent, now)

    def _evaluate(self, run: _Run, end_percent: float, now: float) -> None:
        """Judge a finished run, and choose a step if it has fitted this run and the one before.

        A step that is already chosen stays for as long as it fits a wider range of C rates.
        """
        chosen_step = self._decisions.get("current_step")
        if chosen_step and run.fits(chosen_step, end_percent, now, _POSSIBLE_C_RATES):
            self._candidate_step = None
            return
        fitting_steps = (step for step in STEPS if run.fits(step, end_percent, now, _USUAL_C_RATES))
        step = next(fitting_steps, None)
        if step and step == self._candidate_step:
            self._decisions["current_step"] = step
        self._candidate_step = step
