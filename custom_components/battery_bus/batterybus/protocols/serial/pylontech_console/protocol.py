"""Pylontech's text console, which Pytes has too.

Each low-voltage module is a pack. A high-voltage stack is one battery, because its modules are in series.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Final

from ....framing import CONSOLE, console
from ....framing.base import Exchange, Framing
from ....tables.serial.protocol import Plan, SerialProtocol, plan_for
from ....tables.serial.query import Query, Rate
from ....tables.serial.readings import KnownValues, Reading
from ....vocabulary import MAIN, Values
from . import list_replies, simulated, table_replies
from .table_replies import PackValues

# The same prompt takes commands that switch off, restart and erase.
_ALLOWED: Final = re.compile(rb"(?:pwr|bat|info|stat)(?: [1-9]\d?)?|unit")
_REFUSAL: Final = re.compile(rb"(?:Invalid|Unknown) command")
_PRIVATE: Final = re.compile(
    rb"""
    (?P<public_line> (?:version|name|specification) [ ]*: [^\r\n]* )
    | (?P<label_of_secret> (?:barcode|module:|pcba:|board[ ]id) [ :]*: ) [^\r\n]*
    | (?<!\S) (?=\S*\d) \S{12,}  # any long word with a digit may be a serial number
    """,
    re.IGNORECASE | re.VERBOSE,
)


@dataclass(frozen=True, kw_only=True, eq=False)
class _Command(Query):
    """A query whose reply is text, so it has functions in place of a layout."""

    word: str
    read: Callable[[list[str], str | None, KnownValues], PackValues | None]
    """Takes the reply's lines and the command's argument."""
    read_keys: frozenset[str]
    simulate: Callable[[str | None, Sequence[Values]], list[str] | None] = lambda *_: None
    """Takes the command's argument. It returns None for a command that the simulated modules do not know."""
    simulated_keys: frozenset[str] = frozenset()
    is_equipment_data: bool = False
    identifies: bool = True

    def request(self, address: int) -> bytes:
        """Return the command for one module. Address 0 stands for the command without an argument."""
        return f"{self.word} {address}".encode() if address else self.word.encode()

    @cached_property
    def lasting(self) -> bool:
        """Whether its values are equipment data, which does not expire."""
        return self.is_equipment_data or super().lasting

    @property
    def keys(self) -> frozenset[str]:
        return self.read_keys

    @property
    def usual_keys(self) -> frozenset[str]:
        """The keys that a typical module gives, which are those that the simulator prints."""
        return self.simulated_keys


_POWER: Final = _Command(
    kind=1,
    rate=Rate.MAIN,
    word="pwr",
    read=table_replies.read_power,
    read_keys=table_replies.POWER_KEYS,
    simulate=simulated.print_power,
    simulated_keys=simulated.POWER_KEYS,
)
_CELLS: Final = _Command(
    kind=2,
    rate=Rate.EACH_ROUND,
    word="bat",
    read=table_replies.read_cells,
    read_keys=table_replies.CELL_KEYS,
    simulate=simulated.print_cells,
    simulated_keys=table_replies.CELL_KEYS,
)
_UNITS: Final = _Command(
    kind=3,
    rate=Rate.EACH_ROUND,
    word="unit",
    read=table_replies.read_units,
    read_keys=table_replies.UNIT_KEYS,
)
_DETAIL: Final = _Command(
    kind=4,
    rate=Rate.EACH_ROUND,
    word="pwr",
    read=list_replies.read_detail,
    read_keys=list_replies.DETAIL_KEYS,
)
# This is never sent, because it is read from the reply to `_DETAIL`.
_RATING: Final = _Command(
    kind=5,
    rate=Rate.NEVER,
    word="pwr",
    read=list_replies.read_rating,
    read_keys=list_replies.RATING_KEYS,
    is_equipment_data=True,
)
_INFO: Final = _Command(
    kind=6,
    rate=Rate.RARELY,
    word="info",
    read=list_replies.read_info,
    read_keys=list_replies.INFO_KEYS,
    simulate=simulated.print_info,
    simulated_keys=simulated.INFO_KEYS,
)
_STATISTICS: Final = _Command(
    kind=7,
    rate=Rate.RARELY,
    word="stat",
    read=list_replies.read_statistics,
    read_keys=list_replies.STATISTICS_KEYS,
)


def _split_command(request: bytes) -> tuple[str, str | None]:
    """Return a command's word, and its argument if it has one."""
    word, _, argument = request.decode("latin-1").partition(" ")
    return word, argument or None


@dataclass(frozen=True, kw_only=True, eq=False)
class _ConsoleProtocol(SerialProtocol):
    """One console speaks for all modules, so there are no addresses to search."""

    framing: ClassVar[Framing] = CONSOLE

    queries: Sequence[_Command]

    def allows(self, request: bytes) -> bool:
        return _ALLOWED.fullmatch(request) is not None

    def address_of(self, request: bytes) -> int:
        """Return the module's number in the command, or 0 if it has none."""
        return int(_split_command(request)[1] or 0)

    def read(self, exchange: Exchange, known: KnownValues) -> list[Reading] | None:
        """Return the readings in a reply, an empty list for a refusal, or None if nothing can read it.

        A pasted reply may lack its command, and then its text decides. `known` returns a pack's earlier
        values.
        """
        if exchange.request and not self.allows(exchange.request):
            return None
        if _REFUSAL.search(exchange.reply):
            return []
        word, argument = _split_command(exchange.request)
        lines = console.lines_of(exchange.reply)
        # A table is read only in reply to its own command, if that is known. A list (`pwr N`, `info` or
        # `stat`) names its module, so it is also read where it comes late, after another command.
        tables = [table for table in (_POWER, _CELLS, _UNITS) if word in ("", table.word)]
        for command in (*tables, _DETAIL, _INFO, _STATISTICS):
            packs = command.read(lines, argument, known)
            if packs is None:
                continue
            readings = _readings(command, packs)
            if command is _DETAIL:  # its capacities are equipment data, so they get a reading of their own
                readings += _readings(_RATING, _RATING.read(lines, argument, known) or {})
            return readings
        return None

    def simulate_reply(self, request: bytes, packs: Sequence[Values]) -> bytes:
        """Return what a console prints for a command. An empty line gets only the prompt."""
        if not request:
            return console.IDLE_PROMPT
        word, argument = _split_command(request)
        for command in self.queries:
            if command.word == word and (lines := command.simulate(argument, packs)):
                return console.build_reply(request, console.build_text(lines))
        return console.build_reply(request, b"Unknown command")

    def redact(self, exchange: Exchange) -> Exchange:
        """Put an X in place of each character of a serial number, so that the columns stay where they are."""

        def hide(match: re.Match[bytes]) -> bytes:
            # A line with a version or a name is kept whole, and of a labelled secret only the label is.
            kept = match["public_line"] or match["label_of_secret"] or b""
            return kept.ljust(len(match[0]), b"X")

        return Exchange(exchange.request, _PRIVATE.sub(hide, exchange.reply))

    def neighbours(self, request: bytes) -> Sequence[bytes]:
        """Return no requests that search for further packs, as `pwr` lists every module."""
        return []

    def plan(self, request: bytes, packs: Sequence[str]) -> Plan:
        """Return the further commands for `packs`, the addresses in the reply to `pwr`.

        A command for equipment data is listed twice. There is no checksum, so two replies have to agree.
        """
        without_argument = plan_for((_UNITS, _CELLS, _INFO, _STATISTICS), [0])
        if MAIN in packs:  # a high-voltage stack
            each_round, rarely = without_argument
        else:
            each_round, rarely = plan_for((_DETAIL, _CELLS, _INFO, _STATISTICS), list(map(int, packs)))
            # Pytes V5 takes no number after `stat`, and a US3000D none after `info` either.
            rarely = [*rarely, *without_argument.rarely]
        return Plan(each_round, [command for command in rarely for _ in range(2)])


def _readings(command: _Command, packs: PackValues) -> list[Reading]:
    return [Reading(address, command.kind, values, command.lasting) for address, values in packs.items()]


PROTOCOL: Final = _ConsoleProtocol(
    id="pylontech_console",
    name="Pylontech console",
    baudrates=(115_200,),
    addresses=(),
    queries=(_POWER, _CELLS, _UNITS, _DETAIL, _RATING, _INFO, _STATISTICS),
    probes=(b"pwr", b"pwr"),  # the first may only clear away what earlier probes have left on its line
    reply_timeout=2.0,
    sample={"manufacturer": "Pylon", "model": "US3000C"},
)
