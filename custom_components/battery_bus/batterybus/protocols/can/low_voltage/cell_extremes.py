"""The warmest, coldest, highest and lowest cell in 0x370 or 0x70. JK gives the temperatures in 1 °C."""

from collections.abc import Iterator
from typing import Final

from ....tables.fields import s16, u16
from ....tables.layout import Layout
from ....tables.survey import Survey, word
from ....tables.traits import Trait
from . import evidence
from .basics import is_filled

CELLS_IN_370: Final = Trait("0x370 holds cell extremes")
TENTHS: Final = Trait("the cell temperatures are in 0.1 °C")
WHOLE_DEGREES: Final = Trait("the cell temperatures are in 1 °C")
_STEPS: Final = {TENTHS: 0.1, WHOLE_DEGREES: 1}

# In °C, between the battery's temperature and the span of its cells.
_AGREES: Final = 3.0
_FAR: Final = 10.0
_CLEARLY_CLOSER: Final = 5.0
_CLOSER: Final = 1.0
_HOTTEST: Final = 100


def _are_extremes(data: bytes) -> bool:
    """The lowest cell may be dead."""
    return len(data) == 8 and 1500 <= word(data, 4) <= 6000 and word(data, 6) <= word(data, 4)


def _layouts(can_id: int, when: Trait | None) -> Iterator[Layout]:
    yield Layout(
        can_id,
        u16("cell_voltage_max", at=4, scale=0.001),
        u16("cell_voltage_min", at=6, scale=0.001),
        when=when,
        only_if=_are_extremes,
    )
    for trait, scale in _STEPS.items():
        yield Layout(
            can_id,
            s16("cell_temperature_max", at=0, scale=scale),
            s16("cell_temperature_min", at=2, scale=scale),
            when=trait,
            only_if=_are_extremes,
        )


LAYOUTS: Final = (*_layouts(0x070, None), *_layouts(0x370, CELLS_IN_370))


def _signed(data: bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 2], "little", signed=True)


def _raw_temperatures(survey: Survey) -> list[int]:
    """The lowest and the highest, or none."""
    data = next(filter(_are_extremes, (survey.data(0x070), survey.data(0x370))), b"")
    return sorted((_signed(data, 0), _signed(data, 2))) if data else []


def _battery_temperature(survey: Survey) -> float | None:
    data = survey.data(0x356)
    return _signed(data, 4) / 10 if len(data) >= 6 and is_filled(data) else None


def _distances(survey: Survey) -> dict[Trait, float]:
    """For each step, how far it puts the cells from the battery's temperature. Empty if either is missing."""
    raw, celsius = _raw_temperatures(survey), _battery_temperature(survey)
    if not raw or not celsius:  # a zero may be unfilled
        return {}
    return {trait: max(raw[0] * step - celsius, celsius - raw[1] * step, 0) for trait, step in _STEPS.items()}


def _step_that_agrees(survey: Survey, lead: float) -> Trait | None:
    """The step that puts the cells at the battery's temperature, and `lead` °C closer than the other.

    The battery's own sensor may be some degrees off, so a step also agrees if the other is far worse.
    """
    if not (distances := _distances(survey)):
        return None
    closer, further = sorted(distances.values())
    is_close = closer <= _AGREES and further - closer >= lead
    if is_close or closer <= _FAR <= further - closer:
        return min(distances, key=distances.__getitem__)
    return None


def _kept_step(survey: Survey) -> Trait | None:
    if "whole_degrees" not in survey.decisions:
        return None
    return WHOLE_DEGREES if survey.decisions["whole_degrees"] else TENTHS


def learn(survey: Survey) -> None:
    """Keep the step once it is clear, because near 0 °C both steps fit."""
    if (kept := _kept_step(survey)) and _distances(survey).get(kept, 0) <= _FAR:
        return
    if step := _step_that_agrees(survey, _CLEARLY_CLOSER):
        survey.decisions["whole_degrees"] = step == WHOLE_DEGREES


def _step(survey: Survey) -> Trait | None:
    if kept := _kept_step(survey):
        return kept
    if not (raw := _raw_temperatures(survey)):
        return None
    is_comparable = survey.count(0x356) > 0
    if is_comparable or raw[1] > _HOTTEST or evidence.settled(survey):
        is_in_doubt = raw[1] <= _HOTTEST and _distances(survey).get(TENTHS, 0) > _FAR
        return _step_that_agrees(survey, _CLOSER) or (None if is_in_doubt else TENTHS)
    return None


def traits(survey: Survey) -> Iterator[Trait]:
    if _are_extremes(survey.data(0x370)):
        yield CELLS_IN_370
    if step := _step(survey):
        yield step
