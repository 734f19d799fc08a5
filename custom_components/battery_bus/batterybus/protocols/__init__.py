"""Bytes to vocabulary and back, declared as tables. No I/O and no clock.

Every module here that has a PROTOCOL is one.
"""

from importlib import import_module
from pkgutil import walk_packages
from typing import Final

from ..settings import Settings
from ..tables.protocol import CanProtocol, Protocol
from ..tables.registers import RegisterProtocol
from ..tables.serial.protocol import SerialProtocol

_MODULES: Final = [import_module(module.name) for module in walk_packages(__path__, f"{__name__}.")]
_FOUND: Final = [module.PROTOCOL for module in _MODULES if hasattr(module, "PROTOCOL")]

PROTOCOLS: Final[dict[str, Protocol]] = {
    protocol.id: protocol for protocol in sorted(_FOUND, key=lambda protocol: protocol.id)
}
REGISTER_PROTOCOLS: Final = {name: p for name, p in PROTOCOLS.items() if isinstance(p, RegisterProtocol)}
SERIAL_PROTOCOLS: Final = {name: p for name, p in PROTOCOLS.items() if isinstance(p, SerialProtocol)}


def can_protocols(settings: Settings) -> dict[str, CanProtocol]:
    """The CAN protocols by ID, in the order in which they may claim the traffic."""
    found = [protocol for protocol in PROTOCOLS.values() if isinstance(protocol, CanProtocol)]
    return {
        p.id: p.configure(settings) if p.configure else p for p in sorted(found, key=lambda p: p.generality)
    }


def check_tables(settings: Settings) -> None:
    """Raise if a table that depends on the settings, such as a slot map, cannot be made."""
    can_protocols(settings)
