"""Several batteries in parallel, taken together."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Final, cast

from ..vocabulary import Values
from . import derived
from .alarms import summary

_TOTALS: Final[dict[str, Callable[[Sequence[float]], float]]] = {
    "voltage": fmean,
    "current": sum,
    "output_power": sum,
    "state_of_charge": fmean,
    "state_of_health": fmean,
    "capacity": sum,
    "remaining_capacity": sum,
    "stored_energy": sum,
    "module_count": sum,
    "charge_current_limit": sum,
    "discharge_current_limit": sum,
    "cell_voltage_max": max,
    "cell_voltage_min": min,
    "cell_temperature_max": max,
    "cell_temperature_min": min,
}
TOTAL_KEYS: Final = tuple(_TOTALS)
_SIGNALS: Final = ("problem", "force_charge_requested")


@dataclass(frozen=True)
class Member:
    """One battery of a bank."""

    values: Values
    """Empty while it is away."""
    keys: Collection[str]
    """Every key that it has ever had."""
    raised: Collection[str]
    """Its raised flags, in sight or not."""
    is_missing: bool = False
    """The others go on without it. One that is away but not missing may be about to report."""


class Bank:
    """There is one rule for a missing member for each kind of value.

    A number leaves out the members that are missing, and needs all the others.
    A signal is on if any member says so, and off only when all do that can say it at all.
    Energy and alarms go on with those present.
    """

    def __init__(self, members: Iterable[Member], *, is_finding_members: bool = False) -> None:
        self._members = list(members)
        self._counted = [] if is_finding_members else [m for m in self._members if not m.is_missing]

    @property
    def is_complete(self) -> bool:
        return self.is_present and all(member.values and not member.is_missing for member in self._members)

    @property
    def is_present(self) -> bool:
        return any(member.values for member in self._members)

    @property
    def raised(self) -> set[str]:
        return {key for member in self._members for key in member.raised}

    def values(self) -> Values:
        if not self.is_present:
            return {}
        values = self._numbers()
        derived.complete(values)
        return values | self._signals()

    def _numbers(self) -> Values:
        numbers: Values = {}
        for key, combine in _TOTALS.items():
            if self._counted and all(key in member.values for member in self._counted):
                parts = self._parts(key)
                numbers[key] = None if None in parts else round(combine(parts), 3)
        if numbers.get("capacity") and numbers.get("state_of_charge") is not None:
            numbers["state_of_charge"] = round(
                fmean(self._parts("state_of_charge"), self._parts("capacity")), 3
            )
        return numbers

    def _parts(self, key: str) -> list[float]:
        return [cast("float", member.values[key]) for member in self._counted]

    def _signals(self) -> Values:
        signals: Values = {}
        for key in _SIGNALS:
            able = [member.values for member in self._members if key in member.keys]
            said = {values.get(key) for values in able}
            if True in said:
                signals[key] = True
            elif able and all(key in values for values in able):
                signals[key] = None if None in said else False
        if self.raised or "problem" in signals:
            signals |= summary(signals.get("problem"), self.raised)
        return signals
