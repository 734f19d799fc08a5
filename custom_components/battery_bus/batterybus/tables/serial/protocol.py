"""A protocol of an RS-485 or console port: what may be asked, and how an answer is read."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...vocabulary import Values
from ..protocol import Protocol
from ..topology import Topology


class Exchange(NamedTuple):
    """A request and its reply, as they were on the wire. Of a console's command, without the line end."""

    request: bytes
    reply: bytes


def is_console_command(request: bytes) -> bool:
    """The requests of every other dialect begin with `~` or with an address."""
    return request[:1].islower()


class Reading(NamedTuple):
    """What one reply says of one pack. Where two `kind`s share a key, the lower wins."""

    address: str
    kind: int
    values: Values
    lasting: bool = False
    by_position: bool = False
    """It is one record of a reply for all packs, and its address only counts its place there."""

    @property
    def has_measurements(self) -> bool:
        return "voltage" in self.values and "cell_voltage_max" in self.values

    @property
    def is_blank(self) -> bool:
        """Whether it has zeros for the voltage, the current and the cells, so that no pack is behind it."""
        values = self.values
        is_zero = values.get("voltage") == 0 and not (values.get("current") or values.get("cell_voltage_max"))
        return is_zero and self.has_measurements


def count_packs(readings: Iterable[Reading]) -> int:
    return len({reading.address for reading in readings if not reading.is_blank})


class Plan(NamedTuple):
    """The further requests to the packs that have answered one."""

    each_round: Sequence[bytes] = ()
    now_and_then: Sequence[bytes] = ()


Known = Callable[[str], Values]
"""What is known so far of the pack at an address."""


@dataclass(frozen=True, kw_only=True, eq=False)
class SerialProtocol(Protocol):
    """Each pack is a battery of its own, and together they are a bank."""

    topology: Topology = Topology.PACKS
    baudrates: tuple[int, ...]
    reported: frozenset[str]
    simulated: frozenset[str]
    """The keys of the simulated pack."""
    read: Callable[[Exchange, Known], list[Reading] | None]
    """None unless the reply answers this request in this dialect. A refusal has no readings."""
    telling: frozenset[int]
    """The kinds of reading that no other dialect gives."""
    partial: frozenset[int] = frozenset()
    """The kinds of reading that some pack of the bank never gives."""
    summary: frozenset[int] = frozenset()
    """The kinds of reading that describe all packs together."""
    raw_current: frozenset[int] = frozenset()
    """The kinds of reading whose current is a count of steps, the size of which has to be found out."""
    allows: Callable[[bytes], bool]
    """The allow-list, once a reply has shown the dialect."""
    probes: tuple[bytes, ...]
    """Asked before the dialect is known."""
    last_probes: tuple[bytes, ...] = ()
    """Asked when no probe of any dialect is answered."""
    rare_probes: tuple[bytes, ...] = ()
    """Asked as well where the owner has chosen this protocol."""
    neighbours: Callable[[bytes], Iterable[bytes]] = lambda _: ()
    """The requests for every pack that may be beside the one that answered this."""
    for_all: Mapping[bytes, bytes] = field(default_factory=dict)
    """By a master's own request, the one for all its packs. Some tell of the others in no other way."""
    masters: frozenset[str] = frozenset()
    """The addresses that a bank's master has, where it asks the others but says nothing of itself."""
    plan: Callable[[bytes, Sequence[str]], Plan]
    redact: Callable[[Exchange], Exchange | None] = lambda exchange: exchange
    """Without serial numbers and passwords."""
    reply_timeout: float = 0.8
    """Seconds without a byte after which no reply is coming."""
    pause: float = 0.05
    """Seconds from a reply to the next request."""
    has_checksum: bool = True

    @property
    def keys(self) -> frozenset[str]:
        return self.reported

    @property
    def usual_keys(self) -> frozenset[str]:
        return self.simulated

    @property
    def command_keys(self) -> frozenset[str]:
        return frozenset()
