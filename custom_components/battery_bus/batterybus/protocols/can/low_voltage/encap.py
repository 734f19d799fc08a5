"""The protocol of ENCAP modules, which is Pylontech's V1.2 without the frame for the name."""

from typing import Final

from ....tables.survey import Survey
from . import evidence, signatures, variants
from .basics import MEASUREMENTS, REQUESTS, flags_layout, low_voltage
from .voltage_scale import CENTIVOLTS


def _recognise(survey: Survey) -> bool:
    """Return whether the battery sends Pylontech's basic frames and nothing more.

    It must not be a Deye, and must have the marker "PN" in 0x359. It must also have been sending for long
    enough to show that it has no name (0x35E) and none of the frames of later versions and other makers.
    """
    return (
        variants.is_plain_battery(survey)
        and signatures.sends_marker(survey)
        and not survey.has_any(0x070, 0x35A, 0x35E, 0x370, 0x373, 0x379)
        and signatures.is_round_known(survey)
    )


PROTOCOL: Final = low_voltage(
    id="encap",
    name="ENCAP",
    layouts=(*MEASUREMENTS, REQUESTS, flags_layout("alarm_internal_communication")),
    generality=4,
    recognise=_recognise,
    traits=lambda survey: evidence.traits_without_sma_alarms(survey, CENTIVOLTS),
    simulated=(0x351, 0x355, 0x356, 0x359, 0x35C),
    constants={0x359: (5, b"PN")},
)
