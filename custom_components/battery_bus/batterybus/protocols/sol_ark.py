"""Sol-Ark's protocol, revisions 1.1 and 1.3: the voltage is in 0.1 V."""

from collections.abc import Iterator
from typing import Final

from . import lv_evidence as evidence
from .lv_basics import CAPACITY, MEASUREMENTS, NAME, flags, low_voltage
from .survey import Survey
from .tables import CONTRADICTED, Trait


def _recognise(survey: Survey) -> bool:
    return (
        evidence.plain(survey)
        and evidence.voltage_scale(survey) == evidence.DECIVOLTS
        and bool((survey.count(0x359) and evidence.name(survey)) or evidence.settled(survey))
    )


def _traits(survey: Survey) -> Iterator[Trait]:
    yield from evidence.traits(survey, evidence.DECIVOLTS, evidence.PLAIN)
    if evidence.sma_only(survey):
        yield CONTRADICTED


PROTOCOL: Final = low_voltage(
    id="sol_ark",
    name="Sol-Ark",
    layouts=(*MEASUREMENTS, flags("critical_system_error"), NAME, CAPACITY),
    recognise=_recognise,
    traits=_traits,
    usual=frozenset({evidence.DECIVOLTS, evidence.PLAIN, evidence.POSITIVE_CHARGES}),
    sample={"manufacturer": "SOL-ARK"},
)
