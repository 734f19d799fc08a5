"""Queries and protocols that read a pack's registers over Modbus RTU."""

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Final, NamedTuple

from ...framing import MODBUS_RTU
from ...framing.base import Exchange, Framing
from ...framing.modbus_rtu import (
    EXCEPTION,
    READ_HOLDING_REGISTERS,
    ReadRequest,
    Reply,
    parse_reply,
    parse_request,
)
from ...vocabulary import Values
from .protocol import SerialProtocol
from .query import Query
from .readings import KnownValues, Reading
from .record import Block

_PRIVATE_KEYS: Final = frozenset({"serial_number"})
_ILLEGAL_ADDRESS: Final = b"\x02"  # an exception code


class Read(NamedTuple):
    """A run of `size` registers from `first` on, and the function that reads them."""

    first: int
    size: int
    function: int = READ_HOLDING_REGISTERS


@dataclass(frozen=True, kw_only=True, eq=False)
class ModbusQuery(Query):
    """A query whose layout is one block, with two bytes for each register."""

    registers: Read

    def request(self, address: int) -> bytes:
        first, size, function = self.registers
        return ReadRequest(address, function, first, size).build()


def _registers_of(request: ReadRequest) -> Read:
    return Read(request.first, request.size, request.function)


@dataclass(frozen=True, kw_only=True, eq=False)
class ModbusProtocol(SerialProtocol):
    """One maker's map of registers.

    Several makers answer the same reads with other meanings, so the main query's layout has to check that
    the values add up.
    """

    framing: ClassVar[Framing] = MODBUS_RTU

    queries: Sequence[ModbusQuery]
    allowed_reads: Container[Read]
    """The allow-list."""

    def _query_for(self, request: ReadRequest) -> ModbusQuery | None:
        return next((query for query in self.queries if query.registers == _registers_of(request)), None)

    def allows(self, request: bytes) -> bool:
        """Return whether the request is a read on the allow-list, to one of this protocol's addresses."""
        read = parse_request(request)
        if read is None:
            return False
        return read.address in self.addresses and _registers_of(read) in self.allowed_reads

    def address_of(self, request: bytes) -> int:
        return request[0]

    def read(self, exchange: Exchange, known: KnownValues) -> list[Reading] | None:
        """Return the readings in the reply, or None unless it answers this request in this protocol.

        A refusal, or a read of unknown registers, gives an empty list. `known` returns a pack's earlier
        values.
        """
        request, reply = parse_request(exchange.request), parse_reply(exchange.reply)
        if request is None or reply is None or reply.address != request.address:
            return None
        if reply.function & ~EXCEPTION != request.function:
            return None
        query = self._query_for(request)
        if query is None or reply.function & EXCEPTION:
            return []
        return query.decode(reply.data, reply.address, known)

    def simulate_reply(self, request: bytes, packs: Sequence[Values]) -> bytes:
        """Return the reply of the simulated pack that the request is for. It is empty if there is none.

        A pack refuses registers that have no query, or whose query a typical pack does not answer.
        """
        read = parse_request(request)
        pack = self.simulated_pack(read.address, packs) if read else None
        if read is None or pack is None:
            return b""
        query = self._query_for(read)
        if query is None or not query.typical:  # the simulated pack answers only what a typical one does
            return Reply(read.address, read.function | EXCEPTION, _ILLEGAL_ADDRESS).build()
        return Reply(read.address, read.function, query.layouts[0].encode(pack)).build()

    def redact(self, exchange: Exchange) -> Exchange | None:
        """Put zeros in place of a serial number. Leave out unknown registers, which might hold anything."""
        request, reply = parse_request(exchange.request), parse_reply(exchange.reply)
        query = self._query_for(request) if request else None
        if query is None or reply is None:
            return None
        if not query.private or reply.function & EXCEPTION:
            return exchange
        (block,) = query.layouts[0].parts
        if not isinstance(block, Block):  # only a block knows where its serial number is
            return None
        public_reply = reply._replace(data=block.without(reply.data, _PRIVATE_KEYS))
        return Exchange(exchange.request, public_reply.build())

    def possible_requests(self, reply: bytes) -> Iterable[bytes]:
        """Return the request that may have caused this reply, for a log that has only replies.

        That is the request for the measurements of the pack that has replied.
        """
        frame = parse_reply(reply)
        return [self.main_query.request(frame.address)] if frame else ()
