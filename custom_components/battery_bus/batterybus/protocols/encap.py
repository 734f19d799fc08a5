"""ENCAP modules: Pylontech's V1.2 without a name."""

from collections.abc import Iterator
from typing import Final

from . import lv_evidence as evidence
from .lv_basics import MEASUREMENTS, flags, low_voltage
from .survey import Survey
from .tables import CONTRADICTED, Trait


def _recognise(survey: Survey) -> bool:
    return (
        evidence.plain(survey)
        and evidence.marked(survey)
        and not survey.count(0x35A, 0x35E, 0x370, 0x373, 0x379)
        and evidence.settled(survey)
    )


def _traits(survey: Survey) -> Iterator[Trait]:
    yield from evidence.traits(survey, evidence.CENTIVOLTS, evidence.PLAIN)
    if evidence.sma_only(survey):
        yield CONTRADICTED


PROTOCOL: Final = low_voltage(
    id="encap",
    name="ENCAP",
    layouts=(*MEASUREMENTS, flags("internal_communication")),
    recognise=_recognise,
    traits=_traits,
    simulated=(0x351, 0x355, 0x356, 0x359, 0x35C),
    constants={0x359: (5, b"PN")},
)
