"""Sol-Ark's protocol, revisions 1.1 and 1.3: the voltage is in 0.1 V."""

from collections.abc import Iterator
from functools import partial
from typing import Final

from ....tables.fields import Choice
from ....tables.flag_words import FlagWord
from ....tables.survey import Survey
from ....tables.traits import Trait
from . import capacity, evidence
from .basics import MEASUREMENTS, NAME, REQUESTS_REVERSED, flags, low_voltage

# "Li Residential" is this protocol with a few more bits. They get an entity once one is raised.
_extra = partial(Choice, bits=1, meanings={0: None, 1: True})
_LI_RESIDENTIAL: Final = (
    _extra("protection_cell_imbalance", 1, shift=4),
    _extra("alarm_cell_imbalance", 3, shift=4),
    _extra("fault_sub_pack_1", 3, shift=5),
    _extra("fault_sub_pack_2", 3, shift=6),
)
_SUB_RELAY_COMMAND: Final = 0
_FLAG_WORDS: Final = (
    FlagWord("protection_other", at=0, size=2, states=(_SUB_RELAY_COMMAND,)),
    FlagWord("alarm_other", at=2, size=2),
)


def _recognise(survey: Survey) -> bool:
    return (
        evidence.plain(survey)
        and evidence.voltage_scale(survey) == evidence.DECIVOLTS
        and bool((survey.count(0x359) and evidence.name(survey)) or evidence.settled(survey))
    )


def _learn(survey: Survey) -> None:
    evidence.learn(survey)
    capacity.IN_379.learn(survey)


def _traits(survey: Survey) -> Iterator[Trait]:
    yield from evidence.basic_traits(survey, evidence.DECIVOLTS)
    if in_379 := capacity.meaning_of_379(survey):
        yield in_379


PROTOCOL: Final = low_voltage(
    id="sol_ark",
    name="Sol-Ark",
    layouts=(
        *MEASUREMENTS,
        REQUESTS_REVERSED,
        flags("alarm_critical_system_error", *_LI_RESIDENTIAL, words=_FLAG_WORDS),
        NAME,
        *capacity.IN_379.layouts(),
    ),
    generality=3,
    recognise=_recognise,
    learn=_learn,
    traits=_traits,
    watched_ids=capacity.IDS,
    usual=frozenset(
        {evidence.DECIVOLTS, evidence.PLAIN, evidence.POSITIVE_CHARGES, capacity.IN_379.installed}
    ),
    sample={"manufacturer": "SOL-ARK"},
)
