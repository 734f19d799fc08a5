"""Keeps glitches out of a battery's values. A BMS that restarts or wakes may send nonsense for a round.

- A *round* is one cycle in which a battery sends each of its messages once.
- A *jump* is a number that differs from the last accepted one, the *reference*, by more than its key's
  *tolerance*. It is *held* back until the next round confirms it.
- A *load* is a current or a power. It may change at any moment, so it jumps only if it also goes far beyond
  the battery's *ratings*, which are its current limits, capacity and voltage.
"""

from collections.abc import Callable
from functools import cache
from typing import Final, NamedTuple, cast

from ..vocabulary import TERMS, Kind, Value, Values, number, term


class Tolerance(NamedTuple):
    """How far a value can plausibly move in one round: an amount, or a share of itself if that is more."""

    amount: float
    share: float = 0


_TOLERANCE_BY_UNIT: Final[dict[str | None, Tolerance]] = {
    "V": Tolerance(amount=0.7, share=0.2),  # a heavy load pulls a cell down by about 0.5 V
    "%": Tolerance(amount=5),  # real states of charge step by up to 5 points near full
    "°C": Tolerance(amount=10),
    "Ah": Tolerance(amount=2, share=0.1),
    "kWh": Tolerance(amount=0.1, share=0.1),
}
# A load may start or stop at any moment, so current and power are in doubt only beyond the ratings.
_LOAD_TOLERANCE: Final = Tolerance(amount=50)
_LOAD_UNITS: Final = ("A", "W")
# A limit, or a share of one, may really fall to zero from one round to the next.
_NEVER_HELD: Final = frozenset({"charge_limit_percent", "discharge_limit_percent"})
# A restarting BMS sends zero for these keys, so a zero always needs a second round.
_DOUBTFUL_AT_ZERO: Final = frozenset({"state_of_charge", "state_of_energy", "remaining_capacity"})

_CURRENT_LIMITS: Final = (
    "charge_current_limit",
    "discharge_current_limit",
    "rated_charge_current",
    "rated_discharge_current",
)
RATING_KEYS: Final = (*_CURRENT_LIMITS, "capacity", "voltage")
"""The keys from which the largest plausible load is worked out."""
_OVERLOAD_FACTOR: Final = 2
# Currents up to these, in A, are always plausible.
_PLAUSIBLE_CURRENT_WITH_RATINGS: Final = 100.0
_PLAUSIBLE_CURRENT_WITHOUT_RATINGS: Final = 500.0

_REPETITION_TIME: Final = 0.5
"""Seconds within which a second frame can be a repetition in the same round."""


def _largest_plausible_load(ratings: Values, unit: str | None) -> float:
    """Return the largest plausible current in A, or the largest power if `unit` is "W".

    That current is twice the highest current limit or, without a limit, twice the capacity in Ah.
    """
    highest_limit = max(number(ratings, key) or 0 for key in _CURRENT_LIMITS)
    rated_current = highest_limit or number(ratings, "capacity")
    if rated_current:
        amps = max(_OVERLOAD_FACTOR * rated_current, _PLAUSIBLE_CURRENT_WITH_RATINGS)
    else:
        amps = _PLAUSIBLE_CURRENT_WITHOUT_RATINGS
    if unit == "W":
        return amps * (number(ratings, "voltage") or TERMS["voltage"].high)
    return amps


@cache
def _tolerance_of(key: str) -> Tolerance | None:
    """Return the tolerance of a key, or None if the key is never held back, such as a flag or a state."""
    meaning = term(key)
    if meaning.kind is Kind.COUNTER or key in _NEVER_HELD:  # `Counters` has stricter rules
        return None
    if meaning.unit in _LOAD_UNITS and meaning.kind is Kind.MEASUREMENT:
        return _LOAD_TOLERANCE
    return _TOLERANCE_BY_UNIT.get(meaning.unit)


class JumpFilter:
    """Holds back each number of one frame that jumps implausibly, until the next round confirms it.

    The previous number stands in for a held one, for one round at most. After that, or if there is no
    fresh previous number, the value is unknown.
    """

    __slots__ = ("_accepted", "_held_at", "_ratings", "confirmed", "held")

    def __init__(self, ratings: Callable[[], Values]) -> None:
        """`ratings` is a function that returns the battery's present ratings."""
        self.held: dict[str, float] = {}
        """The numbers of the latest round that wait for the next one."""
        self.confirmed: dict[str, float] = {}
        """The numbers that were held in the round before, and have turned out to be real."""
        self._accepted: dict[str, float] = {}
        """The last accepted number of each key. It outlasts a silence, because a restart comes with one."""
        self._held_at = 0.0
        """When a number was last held back."""
        self._ratings = ratings

    def is_repetition(self, now: float, period: float) -> bool:
        """Return whether a frame comes so soon after a held one that it belongs to the same round.

        `period` is the usual time between two of these frames, in seconds.
        """
        return now - self._held_at < min(period / 2, _REPETITION_TIME)

    def apply(self, values: Values, before: Values, now: float) -> None:
        """Replace each jump in a new round's `values`, in place, with the previous number or with None.

        `before` are this frame's values from the round before, after filtering.
        """
        held_before = self.held
        accepted = self._accepted
        self.held = {}
        self.confirmed = {}
        for key, value in cast("dict[str, float | None]", values).items():
            reference = accepted.get(key)
            if value is None or value == reference:
                continue
            tolerance = _tolerance_of(key)
            if tolerance is None:
                continue

            # Nearly every change is a small step, and this test saves it the call of `_is_jump`.
            is_small_step = value and reference and abs(value - reference) <= tolerance.amount
            if is_small_step or not self._is_jump(key, value, reference, tolerance):
                accepted[key] = value
            elif key not in held_before:
                self._hold(key, value, now)
                values[key] = _stand_in(before.get(key), tolerance)
            elif _confirms(held_before[key], value, reference or 0):
                accepted[key] = value
                self.confirmed[key] = held_before[key]
            else:  # a second jump that contradicts the first
                self._hold(key, value, now)
                values[key] = None

    def first_values(self) -> Values:
        """Return the held numbers of the keys that have never had an accepted number to contradict them."""
        return {key: value for key, value in self.held.items() if key not in self._accepted}

    def interrupt(self) -> None:
        """Drop the held numbers. The frame has stopped, so its next one cannot confirm them."""
        self.held = {}
        self.confirmed = {}

    def _hold(self, key: str, value: float, now: float) -> None:
        self.held[key] = value
        self._held_at = now

    def _is_jump(self, key: str, value: float, reference: float | None, tolerance: Tolerance) -> bool:
        """Return whether `value` is implausible after `reference`, the last accepted number."""
        if tolerance is _LOAD_TOLERANCE:
            is_sudden = abs(value - (reference or 0)) > max(tolerance.amount, abs(value) / 2)
            return is_sudden and abs(value) > _largest_plausible_load(self._ratings(), term(key).unit)
        if value == 0 and key in _DOUBTFUL_AT_ZERO:  # a restarting BMS sends zero for its charge
            return True
        if reference is None:
            return False
        step = abs(value - reference)
        return step > tolerance.amount and step > tolerance.share * abs(reference)


def _stand_in(previous: Value, tolerance: Tolerance) -> Value:
    """Return the value to show in place of a held number: the previous one, or None if that was zero.

    A zero that is followed by a jump may have been a placeholder. Only for a load is zero a normal value.
    """
    if previous or tolerance is _LOAD_TOLERANCE:
        return previous
    return None


def _confirms(held: float, value: float, reference: float) -> bool:
    """Return whether `value` repeats a held jump, or lies on the same side of `reference`.

    A value that goes on rising or falling, as in a fire, must confirm itself too.
    """
    return held == value or (held - reference) * (value - reference) > 0
