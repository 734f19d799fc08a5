"""Sol-Ark's protocol, revisions 1.1 and 1.3. Unlike Pylontech's, it has the voltage in 0.1 V.

The survey holds the latest frame of each ID, and the conclusions that are remembered. A trait is a fact about
the traffic that selects which layouts decode it.
"""

from collections.abc import Iterator
from functools import partial
from typing import Final

from ....tables.fields import Choice
from ....tables.flag_words import FlagWord
from ....tables.survey import Survey
from ....tables.traits import Trait
from . import capacity, evidence, signatures, variants, voltage_scale
from .basics import MEASUREMENTS, NAME, REQUESTS_REVERSED, flags_layout, low_voltage
from .variants import PLAIN, POSITIVE_CHARGES
from .voltage_scale import DECIVOLTS

# "Li Residential" is this protocol with a few more flags. Each gets an entity only once it is raised.
_extra = partial(Choice, bits=1, meanings={0: None, 1: True})
_LI_RESIDENTIAL: Final = (
    _extra("protection_cell_imbalance", 1, shift=4),
    _extra("alarm_cell_imbalance", 3, shift=4),
    _extra("fault_sub_pack_1", 3, shift=5),
    _extra("fault_sub_pack_2", 3, shift=6),
)
_SUB_RELAY_COMMAND: Final = 0  # in "Li Residential", this bit of 0x359 is no alarm
_FLAG_WORDS: Final = (
    FlagWord("protection_other", at=0, size=2, states=(_SUB_RELAY_COMMAND,)),
    FlagWord("alarm_other", at=2, size=2),
)


def _recognise(survey: Survey) -> bool:
    """Return whether the battery has its voltage in 0.1 V, and is not a Deye.

    With 0x359 and a name it is recognised at once. Otherwise it has to wait until all its frames are known.
    """
    if not variants.is_plain_battery(survey) or voltage_scale.detect(survey) != DECIVOLTS:
        return False
    if survey.has(0x359) and signatures.current_name(survey):
        return True
    return signatures.is_round_known(survey)


def _learn(survey: Survey) -> None:
    """Remember the battery's name, its units, and whether 0x379 is the installed or remaining capacity."""
    evidence.learn(survey)
    capacity.IN_379.learn(survey)


def _traits(survey: Survey) -> Iterator[Trait]:
    """Yield the traits of the basic frames, and whether 0x379 is the installed or remaining capacity."""
    yield from evidence.traits_without_sma_alarms(survey, DECIVOLTS)
    if meaning_of_379 := capacity.IN_379.meaning(survey):
        yield meaning_of_379


PROTOCOL: Final = low_voltage(
    id="sol_ark",
    name="Sol-Ark",
    layouts=(
        *MEASUREMENTS,
        REQUESTS_REVERSED,
        flags_layout("alarm_critical_system_error", *_LI_RESIDENTIAL, words=_FLAG_WORDS),
        NAME,
        *capacity.IN_379.layouts(),
    ),
    generality=3,
    recognise=_recognise,
    learn=_learn,
    traits=_traits,
    watched_ids=capacity.IDS,
    usual=frozenset({DECIVOLTS, PLAIN, POSITIVE_CHARGES, capacity.IN_379.installed}),
    sample={"manufacturer": "SOL-ARK"},
)
