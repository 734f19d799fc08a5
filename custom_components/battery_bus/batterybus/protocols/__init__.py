"""Bytes to vocabulary and back, declared as tables. No I/O and no clock.

Every module here that has a PROTOCOL is one.
"""

from importlib import import_module
from pkgutil import iter_modules
from typing import Final

from ..settings import Settings
from .registers import RegisterProtocol
from .tables import CanProtocol, Protocol

_MODULES: Final = [import_module(f".{module.name}", __name__) for module in iter_modules(__path__)]

PROTOCOLS: Final[dict[str, Protocol]] = {
    module.PROTOCOL.id: module.PROTOCOL for module in _MODULES if hasattr(module, "PROTOCOL")
}
REGISTER_PROTOCOLS: Final = {name: p for name, p in PROTOCOLS.items() if isinstance(p, RegisterProtocol)}


def can_protocols(settings: Settings) -> dict[str, CanProtocol]:
    """The CAN protocols by ID, in the order in which they may claim the traffic."""
    found = [protocol for protocol in PROTOCOLS.values() if isinstance(protocol, CanProtocol)]
    return {
        p.id: p.configure(settings) if p.configure else p for p in sorted(found, key=lambda p: p.generality)
    }
