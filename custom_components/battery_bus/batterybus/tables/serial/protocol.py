"""A protocol of an RS-485 or console port: its queries, its addresses, and what may be sent.

A query is one kind of request, with the layout of its reply. The main query asks for a pack's measurements,
and a main request is that query for one address. A reading is the values of one pack from one reply. The
allow-list has the only requests that may be sent.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple

from ...framing.base import Exchange, Framing
from ...vocabulary import Values
from ..protocol import Protocol
from ..topology import Topology
from .query import Query, Rate
from .readings import KnownValues, Reading


class Plan(NamedTuple):
    """The further requests to the packs that have answered a main request."""

    each_round: Sequence[bytes] = ()
    rarely: Sequence[bytes] = ()


def plan_for(queries: Iterable[Query], addresses: Sequence[int]) -> Plan:
    """Return the plan that sends each query to each address, at the query's rate."""
    requests: dict[Rate, list[bytes]] = {Rate.EACH_ROUND: [], Rate.RARELY: []}
    for query in queries:
        if query.rate in requests:
            requests[query.rate] += map(query.request, addresses)
    return Plan(requests[Rate.EACH_ROUND], requests[Rate.RARELY])


@dataclass(frozen=True, kw_only=True, eq=False)
class SerialProtocol(Protocol, ABC):
    """A table of queries. The keys, the polling plan and the simulated replies all follow from it.

    Each framing has a subclass, which matches requests and replies to the queries. A protocol with irregular
    addressing overrides the methods concerned.
    """

    framing: ClassVar[Framing]
    requests_are_writes: ClassVar[bool] = False
    """Another maker's device could take its requests for writes, so it is probed after all others."""

    topology: Topology = Topology.PACKS
    baudrates: tuple[int, ...]
    queries: Sequence[Query]
    """The first one is the main query."""
    addresses: Sequence[int]
    """Where packs may be. The simulated packs have the first few of these."""
    probes: tuple[bytes, ...]
    """The requests that are sent to detect the protocol."""
    last_probes: tuple[bytes, ...] = ()
    """Further probes, which are sent once no protocol's `probes` have been answered."""
    rare_probes: tuple[bytes, ...] = ()
    """Further probes, which are sent only if the owner has chosen this protocol."""
    requests_for_all: Mapping[bytes, bytes] = field(default_factory=dict)
    """Maps a master's main request to the request for all its packs. Some tell of them in no other way."""
    masters: frozenset[str] = frozenset()
    """The addresses of a bank's master, where the master asks the other packs but omits its own values."""
    reply_timeout: float = 0.8
    """Seconds without a byte after which no reply is coming."""
    pause: float = 0.05
    """Seconds from a reply to the next request."""

    @abstractmethod
    def allows(self, request: bytes) -> bool:
        """Return whether the request is on the allow-list, which is never derived from the queries."""

    @abstractmethod
    def address_of(self, request: bytes) -> int:
        """Return the address to which one of our own requests goes."""

    @abstractmethod
    def read(self, exchange: Exchange, known: KnownValues) -> list[Reading] | None:
        """Return the readings in the reply, or None unless it answers this request in this protocol.

        A refusal gives an empty list.

        `known` returns the values that earlier replies have given for the pack at an address.
        """

    @abstractmethod
    def simulate_reply(self, request: bytes, packs: Sequence[Values]) -> bytes:
        """Return what packs with these values reply. The result is empty if none of them would answer."""

    @abstractmethod
    def redact(self, exchange: Exchange) -> Exchange | None:
        """Return an exchange that was read, without serial numbers and passwords, or None to leave it out."""

    def shows_unreadable_pack(self, exchange: Exchange) -> bool:
        """Return whether the reply shows a pack that cannot be read, so that a bank would lack that pack."""
        return False

    def possible_requests(self, reply: bytes) -> Iterable[bytes]:
        """Return the main requests that may have caused this reply, for a log that has only replies."""
        return ()

    def plan(self, request: bytes, packs: Sequence[str]) -> Plan:
        """Return the further requests, such as for alarms and names, once a main request has been answered.

        `packs` has the addresses in that answer. Only an override needs them.
        """
        return plan_for(self.queries, [self.address_of(request)])

    def neighbours(self, request: bytes) -> Sequence[bytes]:
        """Return the main requests that search for further packs, once a pack has answered `request`."""
        return [self.main_query.request(address) for address in self.addresses]

    def simulated_pack(self, address: int, packs: Sequence[Values]) -> Values | None:
        """Return the values of the simulated pack at an address, or None if there is none.

        The simulated `packs` take the protocol's addresses in order.
        """
        if address not in self.addresses[: len(packs)]:
            return None
        return packs[self.addresses.index(address)]

    @property
    def main_query(self) -> Query:
        return self.queries[0]

    @cached_property
    def query_of_kind(self) -> dict[int, Query]:
        """The query behind each kind of reading."""
        return {query.kind: query for query in self.queries}

    @cached_property
    def has_checksum(self) -> bool:
        return self.framing.has_checksum

    @cached_property
    def has_totals(self) -> bool:
        """Whether some query describes all packs together."""
        return any(query.totals for query in self.queries)

    @cached_property
    def keys(self) -> frozenset[str]:
        return frozenset[str]().union(*(query.keys for query in self.queries))

    @cached_property
    def usual_keys(self) -> frozenset[str]:
        """The keys that a typical, healthy pack gives."""
        return frozenset[str]().union(*(query.usual_keys for query in self.queries))

    @property
    def command_keys(self) -> frozenset[str]:
        """Empty, because a serial protocol only reads."""
        return frozenset()
