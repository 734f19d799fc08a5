"""Decides what the ampere-hours in 0x35F and 0x379 mean.

Some batteries send their installed capacity there, and others their remaining capacity. A number that
follows the state of charge is the remaining capacity, and one that stays the same is the installed capacity.

"Charge" here is the state of charge in %. The reference is an earlier reading, with which later ones are
compared. The survey holds the latest frame of each ID, and its `decisions` remember the reference and the
meaning that was found. A trait is a fact about the traffic that selects which layouts decode it.

A layout with `when` applies only while that trait holds. `lasting` values never expire.
"""

from dataclasses import dataclass
from typing import Final, Literal, NamedTuple

from ....tables.fields import read_word, u16
from ....tables.layout import Layout
from ....tables.survey import Survey
from ....tables.traits import Trait
from . import dyness, signatures

# Each of these is used with the frame's ID as its number.
INSTALLED: Final = Trait("the installed capacity is in frame")
REMAINING: Final = Trait("the remaining capacity is in frame")
_MISMATCH: Final = Trait("the capacity is not as the charge suggests in frame")

_MIN_CHARGE_CHANGE: Final = 4  # in %; after a smaller change the two meanings cannot be told apart
_ROUNDING: Final = 1.5  # in %, as both numbers are whole and come in different frames
_MISMATCH_TIME: Final = 10.0  # seconds; a shorter mismatch may only be one frame arriving before the other
_DALY_NAMES: Final = ("DALY", "LVAIIEY")  # a Daly sends the remaining capacity in both frames
_NAMES_WITH_REMAINING_IN_35F: Final = ("BYD", "PYTES")


class _Reading(NamedTuple):
    """A frame's ampere-hours, with the state of charge in % at the same time."""

    amp_hours: int
    charge: int


def _deviation(reference: _Reading, latest: _Reading) -> float:
    """Return by how many ampere-hours the latest reading is off, if the number is a remaining capacity.

    A remaining capacity would have changed from the reference in proportion to the state of charge.
    """
    expected = reference.amp_hours / reference.charge * latest.charge
    return abs(latest.amp_hours - expected)


def _is_in_proportion(reference: _Reading, latest: _Reading) -> bool:
    """Return whether both readings have the same ampere-hours for each percent, apart from rounding.

    The tolerance grows with the battery, because a large one moves by several ampere-hours before its state
    of charge moves at all. Scaling the reference up to a higher charge also scales its rounding error.
    """
    amp_hours_per_percent = reference.amp_hours / reference.charge
    error_growth = max(latest.charge / reference.charge, 1)
    tolerance = 1 + _ROUNDING * amp_hours_per_percent * error_growth
    return _deviation(reference, latest) <= tolerance


def _follows_charge(reference: _Reading, latest: _Reading) -> bool:
    """Return whether the ampere-hours have changed, and the change in the state of charge explains that."""
    change = abs(latest.amp_hours - reference.amp_hours)
    return _is_in_proportion(reference, latest) and _deviation(reference, latest) < change


@dataclass(frozen=True)
class CapacityField:
    """The ampere-hours at byte `at` of one frame, which may be the installed or the remaining capacity."""

    can_id: int
    at: int
    reference_key: Literal["first_35f", "first_379"]
    """The key in the survey's decisions of the reading with which later ones are compared."""
    decision_key: Literal["remaining_in_35f", "remaining_in_379"]
    """The key in the survey's decisions that says whether the field is the remaining capacity."""

    @property
    def installed(self) -> Trait:
        """The trait that this field holds the installed capacity."""
        return INSTALLED.of(self.can_id)

    @property
    def remaining(self) -> Trait:
        """The trait that this field holds the remaining capacity."""
        return REMAINING.of(self.can_id)

    def layouts(self) -> tuple[Layout, Layout]:
        """Return one layout for each of the two meanings."""
        return (
            Layout(self.can_id, u16("capacity", at=self.at), when=self.installed, lasting=True),
            Layout(self.can_id, u16("remaining_capacity", at=self.at), when=self.remaining),
        )

    def last_amp_hours(self, survey: Survey) -> int:
        """Return the field's latest value however old it is, or 0 if there is none."""
        return read_word(survey.last(self.can_id), self.at)

    def fresh_amp_hours(self, survey: Survey) -> int:
        """Return the field's value if its frame is still being sent, or else 0."""
        return read_word(survey.data(self.can_id), self.at)

    def learn(self, survey: Survey) -> None:
        """Compare the latest reading with the reference reading, and store the meaning once it shows."""
        latest = _Reading(self.fresh_amp_hours(survey), _state_of_charge(survey))
        if not latest.amp_hours or not 0 < latest.charge <= 100:
            return
        decisions = survey.decisions
        reference = _Reading(*decisions.setdefault(self.reference_key, list(latest)))

        has_charge_moved = abs(latest.charge - reference.charge) >= _MIN_CHARGE_CHANGE
        has_capacity_changed = latest.amp_hours != reference.amp_hours
        follows_charge = _follows_charge(reference, latest)
        # Time for how long the readings have differed in a way that a remaining capacity would not.
        mismatch = _MISMATCH.of(self.can_id)
        survey.track(mismatch, holds=(has_charge_moved or has_capacity_changed) and not follows_charge)
        has_mismatch_lasted = survey.has_lasted(mismatch, _MISMATCH_TIME)

        if has_charge_moved and follows_charge:
            decisions[self.decision_key] = True  # the remaining capacity
        elif has_charge_moved and not has_capacity_changed:
            # A first decision is made at once. Only a lasting mismatch overturns an earlier one.
            if self.decision_key not in decisions or has_mismatch_lasted:
                decisions[self.decision_key] = False  # the installed capacity
        elif has_capacity_changed and has_mismatch_lasted and not _is_in_proportion(reference, latest):
            # A module has been added or removed, so the old reference is of no more use.
            decisions[self.reference_key] = list(latest)

    def meaning(self, survey: Survey) -> Trait | None:
        """Return the trait `installed` or `remaining`, or None while the meaning is in doubt.

        Until a decision is stored, a Daly is presumed to send the remaining capacity and any other battery
        the installed one. The latter is in doubt as soon as the number starts to follow the charge.
        """
        decisions = survey.decisions
        if self.decision_key in decisions:
            return self.remaining if decisions[self.decision_key] else self.installed
        if signatures.known_name(survey).upper().startswith(_DALY_NAMES):
            return self.remaining
        if self.reference_key in decisions:
            reference = _Reading(*decisions[self.reference_key])
            latest = _Reading(self.last_amp_hours(survey), _state_of_charge(survey))
            if _follows_charge(reference, latest):
                return None
        return self.installed


IN_35F: Final = CapacityField(0x35F, at=4, reference_key="first_35f", decision_key="remaining_in_35f")
IN_379: Final = CapacityField(0x379, at=0, reference_key="first_379", decision_key="remaining_in_379")
IDS: Final = frozenset({IN_35F.can_id, IN_379.can_id})


def meaning_of_35f(survey: Survey) -> Trait | None:
    """Return the trait that says what 0x35F holds, or None if it should not be read.

    This frame needs more care than 0x379, because more makers use it for the remaining capacity. Where
    another frame gives the installed capacity, 0x35F is read as the remaining capacity or not at all.
    """
    name = signatures.known_name(survey)
    installed = _installed_in_other_frame(survey, name)
    if installed:
        if _is_35f_remainder_of(installed, survey, name):
            return IN_35F.remaining
        return None

    meaning = IN_35F.meaning(survey)
    if meaning != IN_35F.installed:
        return meaning
    if name in _NAMES_WITH_REMAINING_IN_35F or dyness.is_dyness(name):
        return None  # some or all of these makers' models send the remaining capacity
    if not survey.has_settled([0x35F]):
        return None  # 0x379 may still arrive
    return meaning


def _installed_in_other_frame(survey: Survey, name: str) -> int:
    """Return the installed ampere-hours that 0x379 or a Dyness's 0x70D gives, or 0 if neither does.

    `name` is the maker's name that the battery sends.
    """
    installed = IN_379.last_amp_hours(survey)
    if installed and IN_379.meaning(survey) == IN_379.installed:
        return installed
    if dyness.is_dyness(name):
        return read_word(survey.last(0x70D), at=6)
    return 0


def _is_35f_remainder_of(installed: int, survey: Survey, name: str) -> bool:
    """Return whether 0x35F holds what remains of this installed capacity at the present state of charge.

    `installed` is in ampere-hours, and `name` is the maker's name that the battery sends.
    """
    amp_hours = IN_35F.fresh_amp_hours(survey)
    if not amp_hours:
        return False
    # In a nearly full battery the installed capacity would fit too, so then only the make can tell.
    if amp_hours == installed and name not in _NAMES_WITH_REMAINING_IN_35F:
        return False
    expected = installed * _state_of_charge(survey) / 100
    tolerance = max(installed / 20, 1)  # 5 %, and at least 1 Ah
    return abs(amp_hours - expected) <= tolerance


def _state_of_charge(survey: Survey) -> int:
    """Return the state of charge in 0x355, in %, or 0 if there is none."""
    return read_word(survey.data(0x355), at=0)
