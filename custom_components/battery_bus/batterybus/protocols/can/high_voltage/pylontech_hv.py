"""Pylontech's high-voltage protocol v1.18, in which up to 16 batteries answer a query.

`when` names a fact about the traffic that must hold for a command to be offered.
"""

from collections.abc import Iterator
from functools import partial
from typing import Final

from ....tables.protocol import Command
from . import evidence
from .layouts import high_voltage

# A typical battery sends all the operating data and equipment data of v1.18.
_SIMULATED_BASE_IDS: Final = (*range(0x4210, 0x42A0, 0x10), *range(0x7310, 0x7350, 0x10))


def _commands(address: int) -> Iterator[Command]:
    """Yield the commands for one address. They are offered only if the battery there is a Pylontech."""
    command = partial(Command, address=str(address), when=evidence.PYLONTECH.of(address))
    id_of = partial(evidence.frame_id, address=address)
    yield command("sleep", (id_of(0x8200), b"\x55" + bytes(7)))
    yield command("wake", (id_of(0x8200), b"\xaa" + bytes(7)))
    yield command("charge", (id_of(0x8210), b"\xaa" + bytes(7)))
    yield command("discharge", (id_of(0x8210), b"\x00\xaa" + bytes(6)))
    yield command(
        "mask_communication_fault", (id_of(0x8240), b"\xaa" + bytes(7)), reply=(id_of(0x8250), b"\xaa")
    )


PROTOCOL: Final = high_voltage(
    id="pylontech_hv",
    name="Pylontech HV",
    recognise=lambda survey: evidence.recognise(survey, evidence.PYLONTECH),
    traits=lambda survey: evidence.traits(survey, evidence.PYLONTECH),
    usual=frozenset(
        trait.of(address)
        for trait in (evidence.READABLE, evidence.PYLONTECH, evidence.MODULES_ADD_UP)
        for address in evidence.ADDRESSES
    ),
    commands=tuple(command for address in evidence.ADDRESSES for command in _commands(address)),
    sample={"manufacturer_1": "PYLONTEC", "manufacturer_2": "H", "modules_per_string": 8},
    simulated=tuple(evidence.frame_id(base, address=1) for base in _SIMULATED_BASE_IDS),
)
