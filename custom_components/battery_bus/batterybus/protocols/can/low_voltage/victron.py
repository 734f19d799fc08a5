"""The SMA and Victron set: Pylontech's frames with two-bit alarms, in either voltage scale."""

from typing import Final

from ....tables.survey import Survey
from ....tables.topology import Topology
from . import capacity, evidence, extensions
from .basics import low_voltage


def _recognise(survey: Survey) -> bool:
    if not evidence.heard(survey):
        return False
    if (family := evidence.family(survey)) is not evidence.Family.PLAIN:
        return family is evidence.Family.DEYE_VICTRON
    in_decivolts = survey.count(0x35A) > 0 and evidence.voltage_scale(survey) == evidence.DECIVOLTS
    return evidence.discover(survey) or evidence.sma_only(survey) or in_decivolts


PROTOCOL: Final = low_voltage(
    id="victron",
    name="SMA/Victron",
    topology=Topology.SYSTEM,
    layouts=extensions.LAYOUTS,
    generality=2,
    recognise=_recognise,
    learn=extensions.learn,
    traits=lambda survey: extensions.traits(survey, None),
    usual=extensions.USUAL | {evidence.DEYE},
    watched_ids=capacity.IDS,
    unread_ids=extensions.UNREAD_IDS,
    simulated=(0x351, 0x355, 0x356, 0x35A, 0x35E, 0x35F, 0x372, 0x373, 0x379),
    sample={"manufacturer": "SIMBMS", "modules_online": 4},
)
