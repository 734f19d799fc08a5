"""Pylontech's low-voltage protocol, as it and its imitators really send it."""

from typing import Final

from . import lv_evidence as evidence
from .lv_basics import CAPACITY, MEASUREMENTS, NAME, flags, low_voltage
from .survey import Survey


def _recognise(survey: Survey) -> bool:
    complete = evidence.marked(survey) and evidence.name(survey) and evidence.voltage_scale(survey)
    return evidence.heard(survey) and bool(complete or evidence.settled(survey))


PROTOCOL: Final = low_voltage(
    id="pylontech_lv",
    name="Pylontech LV",
    layouts=(*MEASUREMENTS, flags("internal_communication"), NAME, CAPACITY),
    recognise=_recognise,
    traits=lambda survey: evidence.traits(survey, evidence.CENTIVOLTS, evidence.PLAIN),
    sample={"manufacturer": "PYLON"},
    constants={0x359: (5, b"PN")},
)
