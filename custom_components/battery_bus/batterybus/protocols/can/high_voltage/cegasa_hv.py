"""Cegasa's protocol v1.2, for EBick HV and EScal.

It uses a subset of Pylontech's frames, adds the numbers of strings to some, and has no commands.
"""

from typing import Final

from ....frames import EXTENDED
from . import evidence
from .layouts import high_voltage

PROTOCOL: Final = high_voltage(
    id="cegasa_hv",
    name="Cegasa HV",
    generality=1,
    recognise=lambda survey: evidence.recognise(survey, evidence.CEGASA),
    traits=lambda survey: evidence.traits(survey, evidence.CEGASA),
    usual=frozenset(
        trait.of(address) for trait in (evidence.READABLE, evidence.CEGASA) for address in evidence.ADDRESSES
    ),
    sample={"modules_per_string": 8},
    simulated=tuple(EXTENDED | base for base in (*evidence.SHARED_IDS, 0x7320)),
)
