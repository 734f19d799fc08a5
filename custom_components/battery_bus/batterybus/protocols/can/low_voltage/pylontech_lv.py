"""Pylontech's low-voltage protocol, with the extensions that Pylontech and its imitators really send."""

from typing import Final

from ....tables.survey import Survey
from ....tables.topology import Topology
from . import capacity, extensions, signatures, variants, voltage_scale
from .basics import low_voltage


def _recognise(survey: Survey) -> bool:
    """Return whether this is any low-voltage battery but a Deye. More specific dialects are asked first.

    With Pylontech's marker "PN", a name and a known voltage scale it is recognised at once. Otherwise it has
    to wait until all its frames are known, as they may yet show another dialect.
    """
    if not variants.is_plain_battery(survey):
        return False
    if signatures.sends_marker(survey) and signatures.current_name(survey) and voltage_scale.detect(survey):
        return True
    return signatures.is_round_known(survey)


PROTOCOL: Final = low_voltage(
    id="pylontech_lv",
    name="Pylontech LV",
    topology=Topology.SYSTEM,
    layouts=extensions.LAYOUTS,
    generality=5,
    recognise=_recognise,
    learn=extensions.learn,
    traits=lambda survey: extensions.traits(survey, voltage_scale.CENTIVOLTS),
    usual=extensions.USUAL,
    watched_ids=capacity.IDS,
    unread_ids=extensions.UNREAD_IDS,
    simulated=(0x351, 0x355, 0x356, 0x359, 0x35C, 0x35E, 0x373, 0x379),
    sample={"manufacturer": "PYLON"},
    constants={0x359: (5, b"PN")},
)
