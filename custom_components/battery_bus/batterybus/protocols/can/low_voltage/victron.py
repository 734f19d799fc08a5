"""The SMA and Victron protocol: Pylontech's frames with two-bit alarms, in either voltage scale."""

from typing import Final

from ....tables.survey import Survey
from ....tables.topology import Topology
from . import capacity, extensions, signatures, variants, voltage_scale
from .basics import low_voltage
from .variants import Variant


def _recognise(survey: Survey) -> bool:
    """Return whether the battery needs this protocol and not Pylontech's.

    That is so for a Deye in Victron mode and for the make Discover. It is also so for any other battery but a
    Deye that sends SMA's alarms (0x35A), and either lacks Pylontech's (0x359) or has its voltage in 0.1 V.
    """
    if not signatures.has_basic_frames(survey):
        return False
    variant = variants.detect(survey)
    if variant is Variant.DEYE_VICTRON:
        return True
    if variant is not Variant.PLAIN:
        return False
    if signatures.is_discover(survey) or signatures.has_only_sma_alarms(survey):
        return True
    return survey.has(0x35A) and voltage_scale.detect(survey) == voltage_scale.DECIVOLTS


PROTOCOL: Final = low_voltage(
    id="victron",
    name="SMA/Victron",
    topology=Topology.SYSTEM,
    layouts=extensions.LAYOUTS,
    generality=2,
    recognise=_recognise,
    learn=extensions.learn,
    traits=lambda survey: extensions.traits(survey, documented_scale=None),
    usual=extensions.USUAL | {variants.DEYE},
    watched_ids=capacity.IDS,
    unread_ids=extensions.UNREAD_IDS,
    simulated=(0x351, 0x355, 0x356, 0x35A, 0x35E, 0x35F, 0x372, 0x373, 0x379),
    sample={"manufacturer": "SIMBMS", "modules_online": 4},
)
