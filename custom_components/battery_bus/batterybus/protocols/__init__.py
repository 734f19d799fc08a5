"""The makers' protocols, declared as tables that turn bytes into values and back. No I/O and no clock.

Every module below this package that defines `PROTOCOL` is found and registered automatically.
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
REGISTER_PROTOCOLS: Final = {
    name: protocol for name, protocol in PROTOCOLS.items() if isinstance(protocol, RegisterProtocol)
}
SERIAL_PROTOCOLS: Final = {
    name: protocol for name, protocol in PROTOCOLS.items() if isinstance(protocol, SerialProtocol)
}


def can_protocols(settings: Settings) -> dict[str, CanProtocol]:
    """Return the CAN protocols for these settings by ID, the most specific first.

    Where several of them recognise the traffic, the first is the one to use.
    """
    found = [protocol for protocol in PROTOCOLS.values() if isinstance(protocol, CanProtocol)]
    configured = {}
    for protocol in sorted(found, key=lambda protocol: protocol.generality):
        configured[protocol.id] = protocol.configure(settings) if protocol.configure else protocol
    return configured


def check_tables(settings: Settings) -> None:
    """Raise BatteryBusError if the settings give no valid table, as with a faulty Nuvation slot map."""
    can_protocols(settings)
