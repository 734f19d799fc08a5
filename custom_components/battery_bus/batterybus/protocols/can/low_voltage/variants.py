"""Tells a Deye from the other low-voltage batteries, and tells the two modes of a Deye apart.

In its native mode, a Deye reverses the sign of the current and has flags of its own in 0x359. So the
current and the flags are withheld until the variant is known.

"Plain" is any battery but a Deye. The marker is the letters "PN" that Pylontech puts in 0x359. The survey
holds the latest frame of each ID, and its `decisions` are conclusions that are remembered. A round is one set
of a battery's regular frames.
"""

import re
from enum import Enum
from typing import Final

from ....tables.survey import Survey
from ....tables.traits import Trait
from . import signatures

PLAIN: Final = Trait("plain")
"""The battery is not a Deye, so its current and flags are as in Pylontech's document."""
DEYE_NATIVE: Final = Trait("Deye in its own mode")
DEYE_VICTRON: Final = Trait("Deye in Victron mode")
DEYE: Final = Trait("Deye in either mode")
POSITIVE_CHARGES: Final = Trait("a positive current charges")

_DEYE_NAME: Final = re.compile(r"DY\d{3}")  # the digits matter, as Dyness's name also starts with DY
_DEYE_NATIVE_IDS: Final = (0x361, 0x363, 0x364)  # no other battery or mode sends these
_DEYE_VICTRON_IDS: Final = (0x35A, 0x35F)  # a Deye sends these only in Victron mode
_DEYE_PACKS: Final = 16
_IDS_IN_FULL_ROUND: Final = 5  # with fewer of the basic IDs, part of a round is missing
_MODE_CHANGE_TIME: Final = 2.5  # seconds without a mode's frames, after which that mode has ended
_ROUND_TOLERANCE: Final = 1.0  # seconds by which a frame may be late and still belong to its round


class Variant(Enum):
    """A convention for the current's sign and the flags. Each member's value is the traits that it gives."""

    PLAIN = (PLAIN, POSITIVE_CHARGES)
    DEYE_NATIVE = (DEYE_NATIVE, DEYE)
    DEYE_VICTRON = (DEYE_VICTRON, DEYE, POSITIVE_CHARGES)


def detect(survey: Survey) -> Variant | None:
    """Return the variant that the traffic shows now, or None if that is uncertain.

    The answer can change, because a Deye can be switched to its other mode while it runs.
    """
    if _is_marked_as_plain(survey):
        return Variant.PLAIN
    if shows_deye(survey):
        return _deye_mode(survey)
    if _rules_out_deye(survey):
        return Variant.PLAIN
    return None


def is_plain_battery(survey: Survey) -> bool:
    """Return whether a low-voltage battery is sending, and is known not to be a Deye."""
    return signatures.has_basic_frames(survey) and detect(survey) is Variant.PLAIN


def learn(survey: Survey) -> None:
    """Remember that the battery is a Deye, until Pylontech's marker shows that it is not."""
    if _is_marked_as_plain(survey):
        survey.decisions.pop("deye", None)
    elif shows_deye(survey):
        survey.decisions["deye"] = True


def shows_deye(survey: Survey) -> bool:
    """Return whether the traffic has something that only a Deye sends, in either of its modes."""
    if _is_named_deye(survey) or survey.has_all(*_DEYE_NATIVE_IDS):
        return True
    if survey.data(0x35F).endswith(b"DY"):  # this is how it names itself in Victron mode
        return True
    # Each pack of a Deye sends its flags in 0x110 + n and its measurements in 0x150 + n.
    return any(survey.has(0x110 + n) and survey.has(0x150 + n) for n in range(_DEYE_PACKS))


def _is_marked_as_plain(survey: Survey) -> bool:
    """Return whether 0x359 has Pylontech's marker, and the battery does not have a Deye's name.

    A Deye has flags in those two bytes, which could spell the marker by chance.
    """
    return signatures.sends_marker(survey) and not _is_named_deye(survey)


def _is_named_deye(survey: Survey) -> bool:
    """Return whether 0x35E holds the name that a Deye sends in its native mode, such as "DY001"."""
    return _DEYE_NAME.match(signatures.current_name(survey)) is not None


def _rules_out_deye(survey: Survey) -> bool:
    """Return whether a battery that does not show itself as a Deye is certain not to be one."""
    has_some_deye_frame = survey.has_any(*_DEYE_NATIVE_IDS)
    has_other_name_or_alarms = bool(signatures.current_name(survey)) or survey.has(0x35A)
    if has_other_name_or_alarms and not has_some_deye_frame:
        return True
    if survey.decisions.get("deye"):
        # A battery that was a Deye may still be one while part of its round is missing.
        is_round_incomplete = survey.count(*signatures.BASIC_IDS) < _IDS_IN_FULL_ROUND
        if has_some_deye_frame or is_round_incomplete:
            return False
    return signatures.is_round_known(survey)


def _deye_mode(survey: Survey) -> Variant | None:
    """Return the mode whose frames a Deye has sent last, or None while it may be changing mode.

    The sign of the current in 0x356 depends on the mode. So the other mode must have ended well before the
    latest current, and that current must be from the same round as the frames of the mode that is returned.
    """
    native_ids = [*_DEYE_NATIVE_IDS, 0x359]
    if _is_named_deye(survey):
        native_ids.append(0x35E)
    native_time = survey.latest_time(*native_ids)
    victron_time = survey.latest_time(*_DEYE_VICTRON_IDS)
    if native_time == victron_time:  # the frames of both modes came together, or neither came
        return None
    latest_mode = Variant.DEYE_NATIVE if native_time > victron_time else Variant.DEYE_VICTRON
    if survey.finished:  # a recording has ended, so there is nothing to wait for
        return latest_mode

    other_mode_time, latest_mode_time = sorted((native_time, victron_time))
    current_time = latest_mode_time
    if current_frame := survey.fresh(0x356):
        current_time = current_frame.time
    has_other_mode_ended = other_mode_time + _MODE_CHANGE_TIME <= min(current_time, latest_mode_time)
    is_same_round = abs(current_time - latest_mode_time) <= survey.rhythm.round + _ROUND_TOLERANCE
    if has_other_mode_ended and is_same_round:
        return latest_mode
    return None
