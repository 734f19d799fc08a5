"""A query: one kind of request to a pack, the layout of its reply, and how often it is sent."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from enum import Enum, auto
from functools import cached_property

from .readings import KnownValues, Reading
from .record import Record


class Rate(Enum):
    """When the poller sends a query."""

    MAIN = auto()
    """It finds the packs, and it begins each pack's turn in every round."""
    EACH_ROUND = auto()
    """It follows in every round, once the pack has answered the main query."""
    RARELY = auto()
    """It is for equipment data. The poller sends about one such query in each round."""
    NEVER = auto()
    """It is only read when another master asks."""


@dataclass(frozen=True, eq=False)
class Query(ABC):
    """What the queries of all framings have in common. A subclass builds the request."""

    kind: int
    """Numbers the query's readings, and is stored with their alarms. It is often the command's code."""
    rate: Rate
    layout: Record | None = None
    """The layout of the reply. Without one, a subclass reads the reply and lists its keys."""
    _: KW_ONLY
    other_layouts: tuple[Record, ...] = ()
    """What some firmwares send instead. These are tried in turn if `layout` does not fit."""
    identifies: bool = False
    """No other protocol reads its reply, so one reply is enough to detect the protocol."""
    private: bool = False
    """Its reply holds a serial number or a password, which stays out of recordings."""
    typical: bool = True
    """The simulated pack answers it, and the docs list its keys as those of a typical battery."""
    omits_a_pack: bool = False
    """Some pack of the bank never gives this reply, so its readings must not be added up to a bank."""
    totals: bool = False
    """Its reply describes all packs together."""
    raw_current: bool = False
    """Its current is a count of steps, whose size has to be found out."""

    @abstractmethod
    def request(self, address: int) -> bytes:
        """Return the request to the pack at this address."""

    @cached_property
    def lasting(self) -> bool:
        """Whether its values are equipment data, which does not expire."""
        return self.rate is Rate.RARELY

    @cached_property
    def layouts(self) -> tuple[Record, ...]:
        """Every layout that a reply may have, with the usual one first."""
        return (self.layout, *self.other_layouts) if self.layout else ()

    @property
    def keys(self) -> frozenset[str]:
        """Every key that some pack's reply gives."""
        return frozenset[str]().union(*(layout.keys for layout in self.layouts))

    @property
    def usual_keys(self) -> frozenset[str]:
        """The keys that a typical pack's reply gives."""
        return self.layout.usual_keys if self.layout and self.typical else frozenset()

    def decode(
        self, data: bytes, first_pack: int, known: KnownValues, *, listed: int | None = None
    ) -> list[Reading] | None:
        """Return a reading for each pack in a reply's data, or None if no layout fits it.

        The data is the record of the pack with the number `first_pack`. If `listed` is given, it is a list of
        that many records, which are numbered from `first_pack` on. `known` returns a pack's earlier values.
        """
        for layout in self.layouts:
            if records := layout.split(data, 1 if listed is None else listed):
                break
        else:
            return None
        readings = []
        by_position = listed is not None
        for number, pieces in enumerate(records, first_pack):
            address = str(number)
            values = layout.decode(pieces, address, known)
            if values is None:
                return None
            readings.append(Reading(address, self.kind, values, self.lasting, by_position))
        return readings
