"""Pylontech's low-voltage protocol, as it and its imitators really send it."""

from typing import Final

from ....tables.survey import Survey
from ....tables.topology import Topology
from . import capacity, evidence, extensions
from .basics import low_voltage


def _recognise(survey: Survey) -> bool:
    complete = evidence.marked(survey) and evidence.name(survey) and evidence.voltage_scale(survey)
    return evidence.plain(survey) and bool(complete or evidence.settled(survey))


PROTOCOL: Final = low_voltage(
    id="pylontech_lv",
    name="Pylontech LV",
    topology=Topology.SYSTEM,
    layouts=extensions.LAYOUTS,
    generality=5,
    recognise=_recognise,
    learn=extensions.learn,
    traits=lambda survey: extensions.traits(survey, evidence.CENTIVOLTS),
    usual=extensions.USUAL,
    watched_ids=capacity.IDS,
    unread_ids=extensions.UNREAD_IDS,
    simulated=(0x351, 0x355, 0x356, 0x359, 0x35C, 0x35E, 0x373, 0x379),
    sample={"manufacturer": "PYLON"},
    constants={0x359: (5, b"PN")},
)
