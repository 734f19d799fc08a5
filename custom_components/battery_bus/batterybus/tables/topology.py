"""The ways in which the addresses of a protocol can relate to each other."""

from enum import Enum, auto


class Topology(Enum):
    """A topology says what an address stands for. The device tree is built from it."""

    BATTERIES = auto()
    """Each address is a complete battery. We add two or more up to a bank."""
    PACKS = auto()
    """Each address is one of the many packs of a bank, which we add up."""
    SYSTEM = auto()
    """The main address reports the totals itself, and the other addresses are its parts."""
