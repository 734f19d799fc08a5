"""Queries and protocols on the ASCII frame, which Pylontech defined and several makers have adapted.

A frame has a version, an address, a type of device, a code and data, which is called INFO. The code, CID2, is
the command in a request and the return code in a reply. A record is one pack's share of a reply's INFO. The
main query, `queries[0]`, asks for a pack's measurements.
"""

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import ClassVar, Final

from ...framing import ASCII
from ...framing.ascii import Frame, parse
from ...framing.base import Exchange, Framing
from ...vocabulary import Values
from .protocol import Plan, SerialProtocol
from .query import Query, Rate
from .readings import KnownValues, Reading

# The commands that mean the same to every maker.
MEASUREMENTS: Final = 0x42
ALARMS: Final = 0x44
PROTOCOL_VERSION: Final = 0x4F
NAMEPLATE: Final = 0x51
COMMON_READS: Final = frozenset({MEASUREMENTS, ALARMS, PROTOCOL_VERSION, NAMEPLATE})
"""These only read, whoever made the pack. Every other command is a write for some maker."""

ALL_PACKS: Final = b"\xff"
"""The INFO of a request that asks the master for all its packs."""
_UNKNOWN_COMMAND: Final = 4  # a return code


class Header(IntEnum):
    """What a reply's INFO has before the first record. The value is its size in bytes."""

    NONE = 0
    ADDRESS = 1
    FLAG_AND_ADDRESS = 2
    """In a reply for all packs, their number takes the place of the address."""


@dataclass(frozen=True, kw_only=True, eq=False)
class AsciiQuery(Query):
    """A query whose `kind` is its command, CID2. All queries of a protocol share `version` and `device`."""

    version: int
    device: int = 0x46
    repeats_address: bool = False
    """The request has the address in its INFO too."""
    header: Header = Header.NONE
    may_list_packs: bool = False
    """A master answers it for all its packs, if the request's INFO is `ALL_PACKS`."""
    return_code: int = 0
    """The CID2 of a reply that is no refusal."""

    def request(self, address: int) -> bytes:
        info = bytes([address]) if self.repeats_address else b""
        return self.request_with(address, info)

    def request_with(self, address: int, info: bytes) -> bytes:
        """Return the request with this INFO, such as `ALL_PACKS`."""
        return Frame(self.version, address, self.device, self.kind, info).build()

    def lists_packs(self, request: Frame) -> bool:
        """Return whether the reply to this request has a record for each of the master's packs."""
        return self.may_list_packs and request.info == ALL_PACKS

    def encode(self, address_or_count: int, packs: Iterable[Values]) -> bytes:
        """Return the INFO of a simulated reply that has a record for each of these packs.

        `address_or_count` goes into the header. It is the pack's address, or in a list the number of packs.
        """
        # The longest header is a flag byte and the address. Shorter ones leave out bytes from the front.
        longest_header = bytes([0, address_or_count])
        header = longest_header[Header.FLAG_AND_ADDRESS - self.header :]
        return header + b"".join(map(self.layouts[0].encode, packs))


def asks_for_all(request: bytes) -> bool:
    """Return whether a request asks the master for all its packs."""
    frame = parse(request)
    return frame is not None and frame.info == ALL_PACKS


@dataclass(frozen=True, kw_only=True, eq=False)
class AsciiProtocol(SerialProtocol):
    """One maker's use of the ASCII frame.

    A reply does not name its command, and may be a late reply to an earlier request. Each layout must
    therefore reject the replies to the other commands.
    """

    framing: ClassVar[Framing] = ASCII

    queries: Sequence[AsciiQuery]
    allowed_commands: Container[int]
    """The allow-list."""
    master_replies_for_others: bool = False
    """A reply may have the master's address, whichever pack was asked."""

    @cached_property
    def _query_of_command(self) -> dict[int, AsciiQuery]:
        return {query.kind: query for query in self.queries}

    def _is_own(self, frame: Frame) -> bool:
        """Return whether the frame has this protocol's version and type of device."""
        main = self.queries[0]
        return frame.version == main.version and frame.device == main.device

    def allows(self, request: bytes) -> bool:
        frame = parse(request)
        return frame is not None and frame.code in self.allowed_commands

    def address_of(self, request: bytes) -> int:
        return int(request[3:5], 16)  # two hex digits, after `~` and the version

    def first_pack(self, query: AsciiQuery, request: Frame, reply: Frame) -> int | None:
        """Return the number of the pack whose record comes first. By default that is the reply's address.

        An override may return None, to reject a reply that is about another pack than the one asked.
        """
        return reply.address

    def read(self, exchange: Exchange, known: KnownValues) -> list[Reading] | None:
        """Return the readings in the reply, or None unless it answers this request in this protocol.

        A refusal, or the reply to an unknown command, gives an empty list. `known` returns a pack's earlier
        values.
        """
        request, reply = parse(exchange.request), parse(exchange.reply)
        if request is None or reply is None or not self._is_own(reply):
            return None
        if reply.address != request.address and not self.master_replies_for_others:
            return None
        query = self._query_of_command.get(request.code)
        is_refusal = reply.code not in (0, request.code)  # success is 0, or the command repeated
        if query is None or is_refusal:
            # A real refusal has no data. If one with data follows a request for measurements, it is some
            # other message, and the real reply may still come.
            return None if reply.info and request.code == MEASUREMENTS else []
        if reply.code != query.return_code or len(reply.info) < query.header:
            return None
        first_pack = self.first_pack(query, request, reply)
        if first_pack is None:
            return None
        listed = reply.info[1] if query.lists_packs(request) else None  # the number of records
        return query.decode(reply.info[query.header :], first_pack, known, listed=listed)

    def simulate_reply(self, request: bytes, packs: Sequence[Values]) -> bytes:
        """Return the reply of the simulated pack that the request is for. It is empty if there is none.

        A pack refuses a command that has no query, or whose query a typical pack does not answer.
        """
        frame = parse(request)
        if frame is None or not self._is_own(frame):
            return b""
        pack = self.simulated_pack(frame.address, packs)
        if pack is None:
            return b""
        query = self._query_of_command.get(frame.code)
        if query is None or not query.typical:  # the simulated pack answers only what a typical one does
            return frame._replace(code=_UNKNOWN_COMMAND, info=b"").build()
        if query.lists_packs(frame):
            info = query.encode(len(packs), packs)
        else:
            info = query.encode(frame.address, [pack])
        return frame._replace(code=query.return_code, info=info).build()

    def redact(self, exchange: Exchange) -> Exchange | None:
        """Return the exchange for sharing, or None if it has a serial number or an unknown command."""
        request = parse(exchange.request)
        query = self._query_of_command.get(request.code) if request else None
        return exchange if query and not query.private else None

    def possible_requests(self, reply: bytes) -> Iterable[bytes]:
        """Return the requests that may have caused this reply, for a log that has only replies.

        Both ask for measurements: one for the pack that the reply names, and one for all packs.
        """
        frame = parse(reply)
        if frame is None:
            return ()
        named_pack = frame.info[1:2]  # it follows a flag byte
        return [self.queries[0].request_with(frame.address, info) for info in (named_pack, ALL_PACKS)]

    def plan(self, request: bytes, packs: Sequence[str]) -> Plan:
        """Return the further requests for `packs`, which have answered `request` with their measurements.

        If that request asked a master for all its packs, the requests of each round, such as the one for
        alarms, ask for all packs too. A query that has no such form is then left out of the rounds.
        """
        plan = super().plan(request, packs)
        if not asks_for_all(request):
            return plan
        master = self.address_of(request)
        queries = [query for query in self.queries if query.rate is Rate.EACH_ROUND and query.may_list_packs]
        return plan._replace(each_round=[query.request_with(master, ALL_PACKS) for query in queries])

    def neighbours(self, request: bytes) -> Sequence[bytes]:
        """Return the requests that search for further packs, or none if `request` already asks for all."""
        return [] if asks_for_all(request) else super().neighbours(request)
