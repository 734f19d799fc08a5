"""ENCAP modules: Pylontech's V1.2 without a name."""

from typing import Final

from ....tables.survey import Survey
from . import evidence
from .basics import MEASUREMENTS, REQUESTS, flags, low_voltage


def _recognise(survey: Survey) -> bool:
    return (
        evidence.plain(survey)
        and evidence.marked(survey)
        and not survey.count(0x070, 0x35A, 0x35E, 0x370, 0x373, 0x379)
        and evidence.settled(survey)
    )


PROTOCOL: Final = low_voltage(
    id="encap",
    name="ENCAP",
    layouts=(*MEASUREMENTS, REQUESTS, flags("alarm_internal_communication")),
    generality=4,
    recognise=_recognise,
    traits=lambda survey: evidence.basic_traits(survey, evidence.CENTIVOLTS),
    simulated=(0x351, 0x355, 0x356, 0x359, 0x35C),
    constants={0x359: (5, b"PN")},
)
