"""The frame formats of serial ports, one file each. A framing knows no battery and no field."""

from collections.abc import Iterable, Iterator
from typing import Final

from .ascii import AsciiFraming
from .base import Exchange, Framing
from .console import ConsoleFraming
from .jk import JkFraming
from .modbus_rtu import ModbusRtuFraming

ASCII: Final = AsciiFraming()
JK: Final = JkFraming()
MODBUS_RTU: Final = ModbusRtuFraming()
CONSOLE: Final = ConsoleFraming()

FRAMINGS: Final[tuple[Framing, ...]] = (ASCII, JK, MODBUS_RTU, CONSOLE)
"""`framing_of` tries them in this order, and detection sends the protocols' usual probes in it too.

The console is last, because it has no start mark and no checksum.
"""


def framing_of(exchange: Exchange) -> Framing:
    """Return the framing that an exchange looks like. Whatever looks like no frame is console text."""
    return next(framing for framing in FRAMINGS if framing.claims(exchange))


def framing_of_request(request: bytes) -> Framing:
    return framing_of(Exchange(request, b""))


def framing_of_reply(reply: bytes) -> Framing:
    return framing_of(Exchange(b"", reply))


def print_exchanges(exchanges: Iterable[Exchange]) -> Iterator[str]:
    """Yield the lines of a transcript, which `battery-bus decode` can read again."""
    for exchange in exchanges:
        yield from framing_of(exchange).print_exchange(exchange)
