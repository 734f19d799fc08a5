"""The frame with the highest and lowest cell temperature and cell voltage, which is 0x370 or 0x070.

Most batteries send the temperatures in 0.1 °C, but JK sends them in 1 °C. The right scale is the one that
puts the cells near the battery's own temperature in 0x356.

A scale's gap is how many °C the battery's temperature lies outside the cells' range in that scale. The survey
holds the latest frame of each ID, and its `decisions` store the scale. A trait is a fact about the traffic,
such as the scale, that selects which layouts decode it.

A layout with `when` applies only while that trait holds. Data that fails `only_if` gives no values.
"""

from collections.abc import Iterator
from typing import Final, NamedTuple

from ....tables.fields import read_word, s16, u16
from ....tables.layout import Layout
from ....tables.survey import Survey
from ....tables.traits import Trait
from ...unfilled import is_filled
from . import signatures

CELLS_IN_370: Final = Trait("0x370 holds cell extremes")
TENTHS: Final = Trait("the cell temperatures are in 0.1 °C")
WHOLE_DEGREES: Final = Trait("the cell temperatures are in 1 °C")
_DEGREES_PER_STEP: Final = {TENTHS: 0.1, WHOLE_DEGREES: 1}

# A scale's "gap" is how far it puts the cells from the battery's temperature. These are all in °C.
_SMALL_GAP: Final = 3.0  # the two temperatures agree
_LARGE_GAP: Final = 10.0  # beyond this, a sensor that is a little off is no explanation
_LEAD_TO_USE: Final = 1.0  # a scale is used for now if its gap is smaller than the other's by this much
_LEAD_TO_STORE: Final = 5.0  # and it is stored if its gap is smaller by this much
_MAX_CELL_TEMPERATURE: Final = 100  # a higher raw number is taken to be in tenths


class _RawTemperatures(NamedTuple):
    """The lowest and the highest cell temperature, before they are scaled."""

    lowest: int
    highest: int


def _holds_extremes(data: bytes) -> bool:
    """Return whether the data has a plausible highest cell voltage, and a lowest one that is not above it.

    The lowest cell has no lower bound, because it may be dead. Some batteries send a name in 0x370 instead.
    """
    if len(data) != 8:
        return False
    highest_millivolts = read_word(data, at=4)
    lowest_millivolts = read_word(data, at=6)
    return 1500 <= highest_millivolts <= 6000 and lowest_millivolts <= highest_millivolts


def _layouts(can_id: int, when: Trait | None) -> Iterator[Layout]:
    """Yield the layout of the voltages, and one layout of the temperatures for each scale.

    The voltages are read only while the trait `when` holds, or always if it is None.
    """
    yield Layout(
        can_id,
        u16("cell_voltage_max", at=4, scale=0.001),
        u16("cell_voltage_min", at=6, scale=0.001),
        when=when,
        only_if=_holds_extremes,
    )
    for trait, scale in _DEGREES_PER_STEP.items():
        yield Layout(
            can_id,
            s16("cell_temperature_max", at=0, scale=scale),
            s16("cell_temperature_min", at=2, scale=scale),
            when=trait,
            only_if=_holds_extremes,
        )


LAYOUTS: Final = (*_layouts(0x070, when=None), *_layouts(0x370, CELLS_IN_370))


def learn(survey: Survey) -> None:
    """Store the scale once it is clear, because later, near 0 °C, both scales may fit.

    A stored scale is replaced only if it puts the cells far from the battery's temperature.
    """
    gaps = _gaps(survey)
    if not gaps:
        return
    stored = _stored_scale(survey)
    if stored and gaps[stored] <= _LARGE_GAP:
        return
    if scale := _clearly_better_scale(gaps, min_lead=_LEAD_TO_STORE):
        survey.decisions["whole_degrees"] = scale == WHOLE_DEGREES


def traits(survey: Survey) -> Iterator[Trait]:
    """Yield CELLS_IN_370 if 0x370 holds cell extremes, and the scale of the temperatures if it is known."""
    if _holds_extremes(survey.data(0x370)):
        yield CELLS_IN_370
    if scale := _stored_scale(survey) or _provisional_scale(survey):
        yield scale


def _stored_scale(survey: Survey) -> Trait | None:
    """Return the scale that was decided earlier, if any."""
    if "whole_degrees" not in survey.decisions:
        return None
    if survey.decisions["whole_degrees"]:
        return WHOLE_DEGREES
    return TENTHS


def _provisional_scale(survey: Survey) -> Trait | None:
    """Return the scale to use while none is stored, or None to withhold the temperatures.

    That is the scale that fits better. If neither does, it is the usual 0.1 °C, unless that is far off.
    """
    raw = _raw_temperatures(survey)
    if raw is None:
        return None
    gaps = _gaps(survey)
    if scale := _clearly_better_scale(gaps, min_lead=_LEAD_TO_USE):
        return scale
    if raw.highest > _MAX_CELL_TEMPERATURE:  # too hot to be in whole degrees
        return TENTHS
    if not survey.has(0x356) and not signatures.is_round_known(survey):
        return None  # the battery's temperature may still arrive
    if gaps and gaps[TENTHS] > _LARGE_GAP:
        return None
    return TENTHS


def _clearly_better_scale(gaps: dict[Trait, float], min_lead: float) -> Trait | None:
    """Return the scale with the smaller gap if it is clearly the right one, or else None.

    A small gap has to beat the other by `min_lead` °C. The battery's own sensor may be some degrees off, so
    a moderate gap is accepted too if the other scale is far worse.
    """
    if not gaps:
        return None
    better, worse = sorted(gaps, key=lambda scale: gaps[scale])
    gap = gaps[better]
    lead = gaps[worse] - gap
    if gap <= _SMALL_GAP and lead >= min_lead:
        return better
    if gap <= _LARGE_GAP and lead >= _LARGE_GAP:
        return better
    return None


def _gaps(survey: Survey) -> dict[Trait, float]:
    """Return for each scale how many °C the battery's temperature lies outside the range of its cells.

    The result is empty if the cells' temperatures or the battery's are missing.
    """
    raw = _raw_temperatures(survey)
    if raw is None:
        return {}
    battery_temperature = _battery_temperature(survey)
    if not battery_temperature:  # a zero may be a field that was left unfilled
        return {}
    gaps = {}
    for scale, step in _DEGREES_PER_STEP.items():
        below_coldest = raw.lowest * step - battery_temperature
        above_warmest = battery_temperature - raw.highest * step
        gaps[scale] = max(below_coldest, above_warmest, 0)
    return gaps


def _raw_temperatures(survey: Survey) -> _RawTemperatures | None:
    """Return the cell temperatures from 0x070 or else from 0x370, or None if neither holds them."""
    for can_id in (0x070, 0x370):
        data = survey.data(can_id)
        if _holds_extremes(data):
            lowest, highest = sorted((_read_signed(data, at=0), _read_signed(data, at=2)))
            return _RawTemperatures(lowest, highest)
    return None


def _battery_temperature(survey: Survey) -> float | None:
    """Return the temperature in 0x356, in °C, or None if there is none."""
    data = survey.data(0x356)
    if len(data) < 6 or not is_filled(data):
        return None
    return _read_signed(data, at=4) / 10


def _read_signed(data: bytes, at: int) -> int:
    """Return a signed 16-bit number. Unlike `read_word`, this takes 0xFFFF for -1, a real temperature."""
    return int.from_bytes(data[at : at + 2], "little", signed=True)
