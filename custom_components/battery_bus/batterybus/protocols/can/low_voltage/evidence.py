"""Telling the low-voltage dialects apart. They overlap, so each question is settled on its own."""

import re
from collections.abc import Iterator
from enum import Enum
from typing import Final

from ....tables.fields import printable
from ....tables.survey import Survey, word
from ....tables.traits import CONTRADICTED, Trait
from ...unfilled import looks_empty

BASIC_IDS: Final = (0x351, 0x355, 0x356, 0x359, 0x35A, 0x35C, 0x35E)

CENTIVOLTS: Final = Trait("0x356 is in 0.01 V")
DECIVOLTS: Final = Trait("0x356 is in 0.1 V")
SCALES: Final = {0.01: CENTIVOLTS, 0.1: DECIVOLTS}
"""By the step in volts, which is how a scale is chosen and stored."""
MODULE_VOLTAGE: Final = Trait("0x356 has the voltage of one module of several in series")
EMPTY: Final = Trait("the voltage is that of an empty battery")

# Whose sign and flags the frames have. Until one of these holds, both are held back.
PLAIN: Final = Trait("plain")
DEYE_NATIVE: Final = Trait("Deye in its own mode")
DEYE_VICTRON: Final = Trait("Deye in Victron mode")
DEYE: Final = Trait("Deye in either mode")
POSITIVE_CHARGES: Final = Trait("a positive current charges")


class Family(Enum):
    """Each with the traits that follow from it."""

    PLAIN = (PLAIN, POSITIVE_CHARGES)
    DEYE_NATIVE = (DEYE_NATIVE, DEYE)
    DEYE_VICTRON = (DEYE_VICTRON, DEYE, POSITIVE_CHARGES)


_TENFOLD: Final = Trait("the voltage would be ten times the charge voltage")
_DEYE_ONLY_IDS: Final = (0x361, 0x363, 0x364)
_SOL_ARK_IDS: Final = (0x351, 0x355, 0x356, 0x359, 0x35C, 0x35E)
_MODE_CHANGE: Final = 2.5
_LATE: Final = 1.0
_WHOLE_ROUND: Final = 5
_SECOND_THOUGHTS: Final = 3.0
_LEAST_MODULE: Final = 1000  # in 0.01 V
_FLOWING: Final = 10  # in 0.1 A


def maker_name(data: bytes) -> str:
    """Pylontech and its imitators follow their name with three bytes of version."""
    return "PYLON" if re.match(rb"PYLON(?!TEC)", data) else printable(data).strip()


def name(survey: Survey) -> str:
    return maker_name(survey.data(0x35E))


def known_name(survey: Survey) -> str:
    """The name, also while its frame stays away."""
    return name(survey) or survey.decisions.get("name", "")


def has_marker(flags: bytes) -> bool:
    """Whether the data of 0x359 has Pylontech's two letters."""
    return flags[5:7] in (b"PN", b"pN")


def marked(survey: Survey) -> bool:
    return has_marker(survey.data(0x359))


def settled(survey: Survey) -> bool:
    return survey.settled(BASIC_IDS)


def heard(survey: Survey) -> bool:
    """Whether there is more of this family than one ID, which any device might use."""
    return survey.count(*BASIC_IDS) >= 2 and survey.count(0x351, 0x355, 0x356) > 0


def plain(survey: Survey) -> bool:
    return heard(survey) and family(survey) is Family.PLAIN


def discover(survey: Survey) -> bool:
    return known_name(survey) == "DISCOVER" or (survey.count(0x354) > 0 and len(survey.data(0x373)) == 4)


def sma_only(survey: Survey) -> bool:
    return survey.count(0x35A) > 0 and not survey.count(0x359) and settled(survey)


def family(survey: Survey) -> Family | None:
    """Whose sign and flags the frames have, or None while that is open. A Deye can change mode as it runs."""
    if _is_marked_as_plain(survey):
        return Family.PLAIN
    if _shows_deye(survey):
        return _deye_mode(survey)
    return Family.PLAIN if _rules_out_deye(survey) else None


def _is_marked_as_plain(survey: Survey) -> bool:
    return marked(survey) and not _is_named_deye(survey)


def _is_named_deye(survey: Survey) -> bool:
    return re.match(r"DY\d{3}", name(survey)) is not None


def _shows_deye(survey: Survey) -> bool:
    has_packs = any(survey.count(0x110 + n, 0x150 + n) == 2 for n in range(16))
    is_signed = survey.data(0x35F).endswith(b"DY")
    has_own_frames = survey.count(*_DEYE_ONLY_IDS) == len(_DEYE_ONLY_IDS)
    return _is_named_deye(survey) or has_packs or is_signed or has_own_frames


def _rules_out_deye(survey: Survey) -> bool:
    has_hint = survey.count(*_DEYE_ONLY_IDS) > 0
    if not has_hint and (name(survey) or survey.count(0x35A)):
        return True
    # A Deye stays one while part of its round is missing.
    if survey.decisions.get("deye") and (has_hint or survey.count(*BASIC_IDS) < _WHOLE_ROUND):
        return False
    return settled(survey)


def _deye_mode(survey: Survey) -> Family | None:
    """The mode whose frames came with the latest current, provided the other's have stopped."""
    native = survey.time(*_DEYE_ONLY_IDS, 0x359, *([0x35E] if _is_named_deye(survey) else []))
    victron = survey.time(0x35A, 0x35F)
    earlier, later = sorted((native, victron))
    sampled = survey.time(0x356) if survey.count(0x356) else later
    is_one_round = abs(sampled - later) <= survey.rhythm.round + _LATE
    in_step = earlier + _MODE_CHANGE <= min(sampled, later) and is_one_round
    if earlier == later or not (in_step or survey.finished):
        return None
    return Family.DEYE_NATIVE if native > victron else Family.DEYE_VICTRON


def _is_flowing(survey: Survey) -> bool:
    return abs(word(survey.data(0x356), 2, signed=True)) >= _FLOWING


def _kept_scale(survey: Survey) -> Trait | None:
    return SCALES.get(survey.decisions.get("voltage_scale") or 0)


def _may_be_one_module(survey: Survey) -> bool:
    """Whether, in 0.01 V, the voltage is a module's while the charge voltage is a whole string's."""
    raw, limit = word(survey.data(0x356), 0, signed=True), word(survey.data(0x351), 0)
    was_one_module = "long_string" in survey.decisions
    if _LEAST_MODULE <= raw < 6 * limit:
        # After a trip, the terminals of a whole battery decay through this range. But then no current flows.
        return was_one_module or _is_flowing(survey) or _kept_scale(survey) != CENTIVOLTS
    return was_one_module and not limit  # a battery that asks for a stop may give no limit


def _scale_of_a_long_string(survey: Survey, raw: int, limit: int) -> Trait | None:
    """The number may be one module's in 0.01 V, or the string's in 0.1 V. Ten modules make both fit."""
    if not settled(survey):
        return None
    modules = int.from_bytes(survey.data(0x359)[4:5])
    fits_module = 0.7 <= raw * modules / limit / 10 <= 1.1
    fits_string = 0.7 <= raw / limit <= 1.05
    if not fits_string:
        return CENTIVOLTS if fits_module or raw > 5 * limit else None
    may_be_encap = marked(survey) and not (known_name(survey) and modules)
    return None if fits_module or may_be_encap else DECIVOLTS


def _suggested_scale(survey: Survey) -> Trait | None:
    """The scale that the latest frames suggest. The charge voltage is in 0.1 V everywhere."""
    raw, limit = word(survey.data(0x356), 0, signed=True), word(survey.data(0x351), 0)
    if _may_be_one_module(survey):
        return _scale_of_a_long_string(survey, raw, limit) if limit else None
    if limit:
        ratio = raw / limit
        return DECIVOLTS if 0.5 <= ratio <= 1.3 else CENTIVOLTS if 5 <= ratio <= 13 else None
    if not settled(survey):
        return None
    return DECIVOLTS if 80 <= raw <= 700 else CENTIVOLTS if raw >= 800 else None


def _is_connected_sol_ark(survey: Survey) -> bool:
    """Whether the round is as Sol-Ark's document has it, and offers to discharge."""
    data = survey.data
    if any(len(data(can_id)) != 8 for can_id in _SOL_ARK_IDS) or survey.count(0x35A, 0x35F, 0x370, 0x373):
        return False
    allowed = data(0x35C)[0] & 0x40 and word(data(0x351), 4) and not any(data(0x359)[:2])
    return bool(allowed) and settled(survey) and not _is_known_in_centivolts(survey)


def _is_known_in_centivolts(survey: Survey) -> bool:
    return known_name(survey) == "PYLON" or _shows_deye(survey)


def _may_be_collapsed(survey: Survey) -> bool:
    """Terminals at a tenth of their voltage, in 0.01 V, pass for 0.1 V. But then no current flows."""
    return _suggested_scale(survey) == DECIVOLTS and not (
        _is_flowing(survey) or discover(survey) or _is_connected_sol_ark(survey)
    )


def _shown_scale(survey: Survey) -> Trait | None:
    return None if _may_be_collapsed(survey) else _suggested_scale(survey)


def voltage_scale(survey: Survey) -> Trait | None:
    """The scale that this battery has shown. It is kept for as long as the battery keeps its name."""
    return _kept_scale(survey) or _shown_scale(survey)


def learn(survey: Survey) -> None:
    """Record what the latest frames show, for the times when later ones leave it open."""
    _learn_name(survey)
    if _is_marked_as_plain(survey):
        survey.decisions.pop("deye", None)
    elif _shows_deye(survey):
        survey.decisions["deye"] = True
    if _may_be_one_module(survey):
        survey.decisions["long_string"] = True
    else:
        survey.decisions.pop("long_string", None)
    _learn_voltage_scale(survey)


def _learn_name(survey: Survey) -> None:
    """Another name is another battery, to be judged afresh."""
    decisions, called = survey.decisions, name(survey)
    if called and decisions.setdefault("name", called) != called:
        decisions.update({"name": called, "voltage_scale": None})
        decisions.pop("long_string", None)
        decisions.pop("whole_degrees", None)
        decisions.pop("first_35f", None)
        decisions.pop("remaining_in_35f", None)
        decisions.pop("first_379", None)
        decisions.pop("remaining_in_379", None)


def _learn_voltage_scale(survey: Survey) -> None:
    kept, shown = _kept_scale(survey), _shown_scale(survey)
    # Ten times the charge voltage is impossible, so that decision was made on collapsed terminals.
    survey.track(_TENFOLD, (kept, shown) == (DECIVOLTS, CENTIVOLTS))
    is_open = kept is None or survey.has_lasted(_TENFOLD, _SECOND_THOUGHTS)
    if is_open and shown and survey.settled([0x356]):
        survey.decisions["voltage_scale"] = next(step for step, scale in SCALES.items() if scale == shown)


def _voltage_traits(survey: Survey, documented: Trait | None) -> Iterator[Trait]:
    if survey.voltage_scale:
        yield SCALES[survey.voltage_scale]
        return
    scale = voltage_scale(survey)
    if scale is None:
        in_doubt = _may_be_collapsed(survey) and not _is_known_in_centivolts(survey)
        if documented == CENTIVOLTS and settled(survey) and not in_doubt:
            yield CENTIVOLTS
        return
    # Terminals can collapse to a tenth of their voltage, but then no current flows.
    collapsed = scale == CENTIVOLTS and not _is_flowing(survey)
    fits = collapsed or _shown_scale(survey) in (None, scale)
    yield scale if fits and documented in (None, scale) else CONTRADICTED


def basic_traits(survey: Survey, documented: Trait) -> Iterator[Trait]:
    """For a protocol that reads only 0x359, and would miss the alarms of a battery that has only 0x35A."""
    yield from traits(survey, documented, Family.PLAIN)
    if sma_only(survey):
        yield CONTRADICTED


def traits(survey: Survey, documented: Trait | None, *families: Family) -> Iterator[Trait]:
    """What a protocol may read, given the scale and the families that its document covers."""
    scales = set(_voltage_traits(survey, documented))
    yield from scales
    if CENTIVOLTS in scales and _may_be_one_module(survey):
        yield MODULE_VOLTAGE
    raw, limit = word(survey.data(0x356), 0, signed=True), word(survey.data(0x351), 0)
    if looks_empty(raw / (10 if DECIVOLTS in scales else 100), limit / 10):
        yield EMPTY
    if found := family(survey):
        yield from found.value if found in families else [CONTRADICTED]
