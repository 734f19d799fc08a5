"""The ampere-hours in 0x35F and 0x379: the installed capacity on some batteries, the remaining on others."""

from dataclasses import dataclass
from typing import Final, Literal

from ....tables.fields import u16
from ....tables.layout import Layout
from ....tables.survey import Survey, word
from ....tables.traits import Trait
from . import evidence

INSTALLED: Final = Trait("the installed capacity is in frame")
REMAINING: Final = Trait("the remaining capacity is in frame")
_UNEXPLAINED: Final = Trait("the capacity is not as the charge suggests in frame")

_CHARGE_TO_TELL: Final = 4  # in %
_ROUNDING: Final = 1.5  # in %, as both numbers are whole and come in different frames
_SETTLING_TIME: Final = 10.0
_DALY_NAMES: Final = ("DALY", "LVAIIEY")


@dataclass(frozen=True)
class CapacityField:
    """Where a frame has its ampere-hours, and the keys of the decisions about them."""

    can_id: int
    at: int
    reference_key: Literal["first_35f", "first_379"]
    decision_key: Literal["remaining_in_35f", "remaining_in_379"]

    @property
    def installed(self) -> Trait:
        return INSTALLED.of(self.can_id)

    @property
    def remaining(self) -> Trait:
        return REMAINING.of(self.can_id)

    def layouts(self) -> tuple[Layout, Layout]:
        return (
            Layout(self.can_id, u16("capacity", at=self.at), when=self.installed, lasting=True),
            Layout(self.can_id, u16("remaining_capacity", at=self.at), when=self.remaining),
        )

    def amp_hours(self, survey: Survey) -> int:
        return word(survey.last(self.can_id), self.at)

    def learn(self, survey: Survey) -> None:
        """Compare how the ampere-hours and the state of charge have moved since a reference reading."""
        decisions = survey.decisions
        amp_hours, charge = word(survey.data(self.can_id), self.at), _charge(survey)
        if not (amp_hours and 0 < charge <= 100):
            return
        first_amp_hours, first_charge = decisions.setdefault(self.reference_key, [amp_hours, charge])
        has_moved = abs(charge - first_charge) >= _CHARGE_TO_TELL
        has_followed, has_stayed = self._has_followed(survey), amp_hours == first_amp_hours
        # One frame comes before the other, so what speaks against following has to last.
        timer = _UNEXPLAINED.of(self.can_id)
        survey.track(timer, not has_followed and (has_moved or not has_stayed))
        has_settled = survey.has_lasted(timer, _SETTLING_TIME)
        if has_followed and has_moved:
            decisions[self.decision_key] = True
        elif has_stayed and has_moved and (has_settled or self.decision_key not in decisions):
            decisions[self.decision_key] = False
        elif (
            has_settled and not has_stayed and not self._is_in_proportion(survey)
        ):  # a module has come or gone
            decisions[self.reference_key] = [amp_hours, charge]

    def _has_followed(self, survey: Survey) -> bool:
        """Whether the ampere-hours have changed, and in proportion to the state of charge."""
        if self.reference_key not in survey.decisions:
            return False
        change = abs(self.amp_hours(survey) - survey.decisions[self.reference_key][0])
        return self._is_in_proportion(survey) and self._error(survey) < change

    def _is_in_proportion(self, survey: Survey) -> bool:
        """A large battery moves by several ampere-hours before its state of charge moves at all."""
        first_amp_hours, first_charge = survey.decisions[self.reference_key]
        per_percent = first_amp_hours / first_charge
        return self._error(survey) <= 1 + _ROUNDING * per_percent * max(_charge(survey) / first_charge, 1)

    def _error(self, survey: Survey) -> float:
        """How far the ampere-hours are from the remaining ones that the state of charge implies."""
        first_amp_hours, first_charge = survey.decisions[self.reference_key]
        return abs(self.amp_hours(survey) - first_amp_hours / first_charge * _charge(survey))

    def meaning(self, survey: Survey, presumed: Trait | None) -> Trait | None:
        """What the field holds, or None while that is in doubt. `presumed` stands until there is evidence."""
        if self.decision_key in survey.decisions:
            return self.remaining if survey.decisions[self.decision_key] else self.installed
        if presumed == self.installed and self._has_followed(survey):
            return None
        return presumed


IN_35F: Final = CapacityField(0x35F, 4, "first_35f", "remaining_in_35f")
IN_379: Final = CapacityField(0x379, 0, "first_379", "remaining_in_379")
IDS: Final = frozenset({IN_35F.can_id, IN_379.can_id})


def _charge(survey: Survey) -> int:
    return word(survey.data(0x355), 0)


def _is_daly(survey: Survey) -> bool:
    return evidence.known_name(survey).upper().startswith(_DALY_NAMES)


def meaning_of_379(survey: Survey) -> Trait | None:
    return IN_379.meaning(survey, IN_379.remaining if _is_daly(survey) else IN_379.installed)


def meaning_of_35f(survey: Survey) -> Trait | None:
    """Beside an installed capacity from another frame, it is read only as the remaining one."""
    name = evidence.known_name(survey)
    is_dyness, says_remaining = name.startswith("DYNESS"), name in ("BYD", "PYTES")
    installed = IN_379.amp_hours(survey) if meaning_of_379(survey) == IN_379.installed else 0
    if not installed and is_dyness:
        installed = word(survey.last(0x70D), 6)
    if installed:
        given = word(survey.data(0x35F), IN_35F.at)
        fits = given and abs(given - installed * _charge(survey) / 100) <= max(installed / 20, 1)
        return IN_35F.remaining if fits and (given != installed or says_remaining) else None
    meaning = IN_35F.meaning(survey, IN_35F.remaining if _is_daly(survey) else IN_35F.installed)
    if meaning == IN_35F.installed and (says_remaining or is_dyness or not survey.settled([0x35F])):
        return None
    return meaning
