"""Decides whether the voltage in 0x356 is in 0.01 V, as on most batteries, or in 0.1 V.

The charge voltage limit in 0x351 is always in 0.1 V, so the ratio of the two raw numbers usually shows the
scale. Two cases can make a voltage in 0.01 V look like one in 0.1 V:

- After a trip, the voltage at the terminals can collapse to a tenth. No current flows then.
- A string of modules in series can report one module's voltage beside the whole string's limit.

A step is the volts in one count of the raw number, 0.01 or 0.1. A scale is the same fact as a `Trait`
(CENTIVOLTS or DECIVOLTS), which selects the layout that decodes the frame.

The apparent scale is the one that the latest numbers suggest. It counts as proven unless collapsed terminals
could explain it. A proven scale is stored in the survey's `decisions`, and is kept for as long as the battery
keeps its name. The survey also holds the latest frame of each ID.
"""

from typing import Final

from ....tables.fields import read_word
from ....tables.survey import Survey
from ....tables.traits import CONTRADICTED, Trait
from . import signatures, variants

CENTIVOLTS: Final = Trait("0x356 is in 0.01 V")
DECIVOLTS: Final = Trait("0x356 is in 0.1 V")
MODULE_VOLTAGE: Final = Trait("0x356 has the voltage of one module of several in series")
SCALES: Final = {0.01: CENTIVOLTS, 0.1: DECIVOLTS}
"""The trait for each step in volts. The settings and the stored decisions give a scale as its step."""
MIN_FLOWING_CURRENT: Final = 10  # in 0.1 A; a smaller current may be only the sensor's offset

_STEPS: Final = {scale: step for step, scale in SCALES.items()}
_TENFOLD: Final = Trait("the voltage would be ten times the charge voltage")
_TENFOLD_TIME: Final = 3.0  # seconds for which that must last before a stored scale is corrected
_MIN_MODULE_VOLTAGE: Final = 1000  # in 0.01 V; no module has less than 10 V
_SOL_ARK_IDS: Final = (0x351, 0x355, 0x356, 0x359, 0x35C, 0x35E)
_DISCHARGE_ALLOWED: Final = 0x40  # in byte 0 of 0x35C


def step_for_ratio(ratio: float) -> float | None:
    """Return the step in volts that fits a ratio of raw voltage to raw charge voltage, or None.

    A battery's real voltage is between 0.5 and 1.3 times its charge voltage, which is sent in 0.1 V.
    """
    if 0.5 <= ratio <= 1.3:
        return 0.1
    if 5 <= ratio <= 13:
        return 0.01
    return None


def raw_voltage(survey: Survey) -> int:
    """Return the unscaled voltage in 0x356, or 0 if there is none."""
    return read_word(survey.data(0x356), at=0, signed=True)


def raw_charge_limit(survey: Survey) -> int:
    """Return the charge voltage limit in 0x351, in 0.1 V, or 0 if there is none."""
    return read_word(survey.data(0x351), at=0)


def detect(survey: Survey) -> Trait | None:
    """Return the stored scale, or else the one that the latest frames prove, or None if there is neither."""
    return _stored_scale(survey) or _proven_scale(survey)


def scale_to_read(survey: Survey, documented: Trait | None) -> Trait | None:
    """Return the scale in which a protocol should read the voltage, or None to withhold the voltage.

    `documented` is the scale in the protocol's document, or None if it allows both. The result is
    CONTRADICTED if the battery has another scale than that, or seems to have changed its scale.
    """
    if survey.voltage_scale:
        return SCALES[survey.voltage_scale]
    scale = detect(survey)
    if scale is None:
        if documented == CENTIVOLTS and _may_assume_centivolts(survey):
            return CENTIVOLTS
        return None
    if documented not in (None, scale):
        return CONTRADICTED
    if scale == CENTIVOLTS and not _is_current_flowing(survey):
        return scale  # whatever the frames seem to show, the terminals may just have collapsed
    if _proven_scale(survey) not in (None, scale):
        return CONTRADICTED
    return scale


def learn(survey: Survey) -> None:
    """Store whether the voltage may be one module's, and store the scale once it is proven."""
    if may_be_one_module(survey):
        survey.decisions["long_string"] = True
    else:
        survey.decisions.pop("long_string", None)

    stored = _stored_scale(survey)
    proven = _proven_scale(survey)
    # If 0.1 V is stored but the frames prove 0.01 V, we are reading ten times the charge voltage. Where that
    # lasts, 0.1 V must have been stored while the terminals were collapsed, and is corrected.
    survey.track(_TENFOLD, holds=stored == DECIVOLTS and proven == CENTIVOLTS)
    needs_decision = stored is None or survey.has_lasted(_TENFOLD, _TENFOLD_TIME)
    if needs_decision and proven and survey.has_settled([0x356]):
        survey.decisions["voltage_scale"] = _STEPS[proven]


def may_be_one_module(survey: Survey) -> bool:
    """Return whether 0x356, read in 0.01 V, could be one module's voltage while 0x351 is a whole string's.

    For that, it must be between 10 V and 60 % of the charge voltage limit. The decision `long_string` is
    present if the previous answer was yes.
    """
    limit = raw_charge_limit(survey)
    was_one_module = "long_string" in survey.decisions
    if not limit:
        return was_one_module  # a battery that asks for a stop may give no limit
    sixty_percent_of_limit = 6 * limit  # in 0.01 V
    if not _MIN_MODULE_VOLTAGE <= raw_voltage(survey) < sixty_percent_of_limit:
        return False
    if was_one_module:
        return True
    # After a trip, the terminals of a whole battery decay through this range. No current flows then.
    may_be_decaying = _stored_scale(survey) == CENTIVOLTS and not _is_current_flowing(survey)
    return not may_be_decaying


def _stored_scale(survey: Survey) -> Trait | None:
    """Return the scale that was decided earlier, if any."""
    return _scale_of_step(survey.decisions.get("voltage_scale"))


def _scale_of_step(step: float | None) -> Trait | None:
    """Return CENTIVOLTS for a step of 0.01 V, DECIVOLTS for 0.1 V, and otherwise None."""
    if step is None:
        return None
    return SCALES.get(step)


def _proven_scale(survey: Survey) -> Trait | None:
    """Return the apparent scale, but None if it is 0.1 V and collapsed terminals could explain that."""
    scale = _apparent_scale(survey)
    if scale == DECIVOLTS and not _confirms_decivolts(survey):
        return None
    return scale


def _apparent_scale(survey: Survey) -> Trait | None:
    """Return the scale that makes the latest voltage plausible, or None if the numbers do not tell."""
    if may_be_one_module(survey):
        return _scale_of_long_string(survey)
    voltage = raw_voltage(survey)
    limit = raw_charge_limit(survey)
    if limit:
        return _scale_of_step(step_for_ratio(voltage / limit))

    # Wait for a limit. If none comes, take the scale that gives a low-voltage battery at least 8 V.
    if not signatures.is_round_known(survey):
        return None
    if 80 <= voltage <= 700:  # 8 to 70 V
        return DECIVOLTS
    if voltage >= 800:
        return CENTIVOLTS
    return None


def _scale_of_long_string(survey: Survey) -> Trait | None:
    """Tell one module's voltage in 0.01 V from the whole string's in 0.1 V, or return None.

    With about ten modules both readings fit the charge voltage, and the scale cannot be told.
    """
    limit = raw_charge_limit(survey)
    if not limit or not signatures.is_round_known(survey):
        return None
    voltage = raw_voltage(survey)
    modules = int.from_bytes(survey.data(0x359)[4:5])  # 0 if the count is not sent
    # Each reading gives a voltage for the whole string, and fits if that is near the charge voltage limit.
    fits_one_module = 0.7 <= voltage * modules / limit / 10 <= 1.1
    fits_whole_string = 0.7 <= voltage / limit <= 1.05

    if fits_whole_string:
        # An ENCAP sends one module's voltage, and has Pylontech's marker "PN". A battery with that marker
        # may be one, unless it sends both a name and a module count.
        has_name_and_count = bool(signatures.known_name(survey)) and modules > 0
        may_be_encap = signatures.sends_marker(survey) and not has_name_and_count
        if fits_one_module or may_be_encap:
            return None
        return DECIVOLTS

    # A voltage above half the limit, if read in 0.01 V, would be over five times the limit in 0.1 V.
    half_of_limit = 5 * limit  # in 0.01 V
    if fits_one_module or voltage > half_of_limit:
        return CENTIVOLTS
    return None


def _is_current_flowing(survey: Survey) -> bool:
    """Return whether 0x356 shows at least 1 A, in either direction."""
    return abs(read_word(survey.data(0x356), at=2, signed=True)) >= MIN_FLOWING_CURRENT


def _confirms_decivolts(survey: Survey) -> bool:
    """Return whether a voltage that appears to be in 0.1 V can be believed.

    It can if current flows, which rules out collapsed terminals, or if the make is known to use 0.1 V.
    """
    return _is_current_flowing(survey) or signatures.is_discover(survey) or _is_connected_sol_ark(survey)


def _is_connected_sol_ark(survey: Survey) -> bool:
    """Return whether the frames are exactly as in Sol-Ark's document, and the battery has not tripped.

    That document has the voltage in 0.1 V, and a battery that allows discharge has live terminals.
    """
    # The document has only frames of 8 bytes, and none of the extra IDs that other makers send.
    has_full_frames = all(len(survey.data(can_id)) == 8 for can_id in _SOL_ARK_IDS)
    if not has_full_frames or survey.has_any(0x35A, 0x35F, 0x370, 0x373):
        return False
    allows_discharge = survey.data(0x35C)[0] & _DISCHARGE_ALLOWED
    discharge_limit = read_word(survey.data(0x351), at=4)
    has_tripped = any(survey.data(0x359)[:2])  # these bytes hold the protections
    if has_tripped or not allows_discharge or not discharge_limit:
        return False
    return signatures.is_round_known(survey) and not _is_make_with_centivolts(survey)


def _is_make_with_centivolts(survey: Survey) -> bool:
    """Return whether the battery calls itself Pylontech or is a Deye. Both always use 0.01 V."""
    return signatures.known_name(survey) == "PYLON" or variants.shows_deye(survey)


def _may_assume_centivolts(survey: Survey) -> bool:
    """Return whether a protocol may fall back on its documented 0.01 V while no scale is proven.

    It may not if the voltage appears to be in 0.1 V, unless the make is known to use 0.01 V.
    """
    if not signatures.is_round_known(survey):
        return False
    return _apparent_scale(survey) != DECIVOLTS or _is_make_with_centivolts(survey)
