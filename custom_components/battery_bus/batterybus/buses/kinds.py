"""The registry of all kinds of connection."""

from typing import Final

from .bus import Bus
from .can.bus import CanBus
from .serial.bus import SerialBus
from .sunspec.bus import ModbusBus

_BUSES: Final = (CanBus(), SerialBus(), ModbusBus())

BUS_OF: Final[dict[str, Bus]] = {kind: bus for bus in _BUSES for kind in bus.connections}
"""The bus that handles each kind of connection, such as `socketcan` or `modbus_tcp`."""
