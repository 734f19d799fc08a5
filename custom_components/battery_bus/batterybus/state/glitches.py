"""Keeps glitches out of a battery's values. A BMS that restarts or wakes may send nonsense for a round."""

from collections.abc import Callable
from functools import cache
from typing import Final, NamedTuple, cast

from ..vocabulary import TERMS, Kind, Value, Values, number, term


class Tolerance(NamedTuple):
    """How far a value can plausibly move in one round: an amount, or a share of itself if that is more."""

    amount: float
    share: float = 0


_TOLERANCE_BY_UNIT: Final[dict[str | None, Tolerance]] = {
    "V": Tolerance(0.7, 0.2),  # a heavy load pulls a cell down by about 0.5 V
    "%": Tolerance(5),  # real states of charge step by up to 5 points near full
    "°C": Tolerance(10),
    "Ah": Tolerance(2, 0.1),
    "kWh": Tolerance(0.1, 0.1),
}
# A load may start or stop at any moment, so current and power are in doubt only beyond the ratings.
_LOAD_TOLERANCE: Final = Tolerance(50)
_LOAD_UNITS: Final = ("A", "W")
# A limit or a share of one may really fall to zero from one round to the next.
_NEVER_HELD: Final = frozenset({"charge_limit_percent", "discharge_limit_percent"})
# A restarting BMS sends zero for these, so a zero always needs a second round.
_DOUBTFUL_AT_ZERO: Final = frozenset({"state_of_charge", "state_of_energy", "remaining_capacity"})

_CURRENT_LIMITS: Final = (
    "charge_current_limit",
    "discharge_current_limit",
    "rated_charge_current",
    "rated_discharge_current",
)
RATING_KEYS: Final = (*_CURRENT_LIMITS, "capacity", "voltage")
_OVERLOAD: Final = 2
_LOWEST_CEILING: Final = 100.0
_CEILING_WITHOUT_RATINGS: Final = 500.0


def _ceiling(ratings: Values, unit: str | None) -> float:
    """The largest plausible current or power: twice the highest current limit, or without one 2 C."""
    rated = max(number(ratings, key) or 0 for key in _CURRENT_LIMITS) or number(ratings, "capacity")
    amps = max(_OVERLOAD * rated, _LOWEST_CEILING) if rated else _CEILING_WITHOUT_RATINGS
    if unit == "W":
        return amps * (number(ratings, "voltage") or TERMS["voltage"].high)
    return amps


@cache
def _tolerance_of(key: str) -> Tolerance | None:
    """None for a key that is never held back, such as a flag or a state."""
    meaning = term(key)
    if meaning.kind is Kind.COUNTER or key in _NEVER_HELD:  # `Counters` has stricter rules
        return None
    if meaning.unit in _LOAD_UNITS and meaning.kind is Kind.MEASUREMENT:
        return _LOAD_TOLERANCE
    return _TOLERANCE_BY_UNIT.get(meaning.unit)


class JumpFilter:
    """Holds back each number of one frame that jumps implausibly, until the next round says the same.

    While a number is held, the one before it stands for one round. If there is no fresh one, it is unknown.
    """

    __slots__ = ("_accepted", "_held_at", "_ratings", "confirmed", "held")

    def __init__(self, ratings: Callable[[], Values]) -> None:
        """`ratings` gives the battery's present values for `RATING_KEYS`."""
        self.held: dict[str, float] = {}
        """The numbers of the latest round that wait for the next one."""
        self.confirmed: dict[str, float] = {}
        """The numbers that were held in the round before, and have turned out to be real."""
        self._accepted: dict[str, float] = {}
        """The last accepted number of each key. It outlasts a silence, as a restart comes with one."""
        self._held_at = 0.0
        self._ratings = ratings

    def is_repetition(self, now: float, period: float) -> bool:
        """Whether a frame comes so soon after a held one that it belongs to the same round."""
        return now - self._held_at < min(period / 2, 0.5)

    def apply(self, values: Values, before: Values, now: float) -> None:
        """Replace each jump in a new round's `values`. `before` is what the frame has shown until now."""
        waiting, accepted = self.held, self._accepted
        self.held, self.confirmed = {}, {}
        for key, value in cast("dict[str, float | None]", values).items():
            reference = accepted.get(key)
            if value is None or value == reference or (tolerance := _tolerance_of(key)) is None:
                continue
            is_small_step = value and reference and abs(value - reference) <= tolerance.amount
            if is_small_step or not self._is_jump(key, value, reference, tolerance):
                accepted[key] = value
            elif key in waiting and _on_same_side(waiting[key], value, reference or 0):
                accepted[key], self.confirmed[key] = value, waiting[key]
            else:
                self.held[key], self._held_at = value, now
                values[key] = None if key in waiting else _stand_in(before.get(key), tolerance)

    def first_values(self) -> Values:
        """The held numbers that no earlier number contradicts."""
        return {key: value for key, value in self.held.items() if key not in self._accepted}

    def interrupt(self) -> None:
        """The frame has stopped, so its next one cannot confirm what is held."""
        self.held, self.confirmed = {}, {}

    def _is_jump(self, key: str, value: float, reference: float | None, tolerance: Tolerance) -> bool:
        if tolerance is _LOAD_TOLERANCE:
            is_sudden = abs(value - (reference or 0)) > max(tolerance.amount, abs(value) / 2)
            return is_sudden and abs(value) > _ceiling(self._ratings(), term(key).unit)
        if value == 0 and key in _DOUBTFUL_AT_ZERO:
            return True
        if reference is None:
            return False
        step = abs(value - reference)
        return step > tolerance.amount and step > tolerance.share * abs(reference)


def _stand_in(before: Value, tolerance: Tolerance) -> Value:
    """A zero that the battery has just left may never have been real, unless it is that of an idle load."""
    return before if before or tolerance is _LOAD_TOLERANCE else None


def _on_same_side(first: float, second: float, reference: float) -> bool:
    """A value that goes on rising or falling, as in a fire, confirms itself too."""
    return first == second or (first - reference) * (second - reference) > 0
