"""Adds up the values of several batteries that are connected in parallel.

The batteries are the *members* of a *bank*. A member is *missing* if it has stopped reporting while others go
on, and otherwise it is *counted*. A *signal* is a yes-or-no value of the bank: `problem` or
`force_charge_requested`.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Final, cast

from ..vocabulary import Values
from . import derived
from .alarms import summary

# Each number of a bank, with the function that combines the members' numbers.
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
_DECIMALS: Final = 3


@dataclass(frozen=True)
class Member:
    """What one battery contributes to its bank."""

    values: Values
    """Empty while the battery is silent."""
    keys: Collection[str]
    """Every key that the battery has ever had."""
    raised: Collection[str]
    """The battery's raised flags, including those that it no longer reports."""
    is_missing: bool = False
    """True if the others go on without it. A member that is silent but not missing may be about to report."""


class Bank:
    """The totals of some members at one moment.

    A number leaves out the members that are missing, and needs a value from all the others.
    A signal is on if any member has it on, and off only if all members that can report it have it off.
    The flags are those of all members, whether or not they are present.
    """

    def __init__(self, members: Iterable[Member], *, is_finding_members: bool = False) -> None:
        """`is_finding_members` means that more members may yet be found.

        No member is counted then, so the bank has no numbers. They might be partial sums.
        """
        self._members = list(members)
        self._counted: list[Member] = []
        if not is_finding_members:
            self._counted = [member for member in self._members if not member.is_missing]

    @property
    def is_present(self) -> bool:
        """Whether at least one member has values."""
        return any(member.values for member in self._members)

    @property
    def is_complete(self) -> bool:
        """Whether every member has values and counts in the totals."""
        return self.is_present and all(member.values and not member.is_missing for member in self._members)

    @property
    def raised(self) -> set[str]:
        """The flags that any member has raised."""
        return {key for member in self._members for key in member.raised}

    def values(self) -> Values:
        """Return the bank's numbers, the values derived from them, and its signals."""
        if not self.is_present:
            return {}
        values = self._numbers()
        derived.complete(values)
        return values | self._signals()

    def _numbers(self) -> Values:
        """Return each total that all counted members have a key for. It is unknown if any of theirs is."""
        numbers: Values = {}
        if not self._counted:
            return numbers
        for key, combine in _TOTALS.items():
            if all(key in member.values for member in self._counted):
                inputs = self._member_values(key)
                numbers[key] = None if None in inputs else round(combine(inputs), _DECIMALS)

        # Where the capacities are known, a larger battery weighs more in the state of charge.
        if numbers.get("capacity") and numbers.get("state_of_charge") is not None:
            weighted = fmean(self._member_values("state_of_charge"), weights=self._member_values("capacity"))
            numbers["state_of_charge"] = round(weighted, _DECIMALS)
        return numbers

    def _member_values(self, key: str) -> list[float]:
        return [cast("float", member.values[key]) for member in self._counted]

    def _signals(self) -> Values:
        """Return the signals, and the values that sum up the raised flags.

        A signal is on if any member has it on. Otherwise it is left out unless every member that has ever
        reported it does so now, because a silent member might have it on.
        """
        signals: Values = {}
        for key in _SIGNALS:
            able_members = [member for member in self._members if key in member.keys]
            states = {member.values.get(key) for member in able_members}
            if True in states:
                signals[key] = True
            elif able_members and all(key in member.values for member in able_members):
                signals[key] = None if None in states else False
        if self.raised or "problem" in signals:
            signals |= summary(signals.get("problem"), self.raised)
        return signals
