"""Every kind of connection, and the bus behind it."""

from typing import Final

from .bus import Bus
from .can.bus import CanBus
from .serial.bus import SerialBus
from .sunspec.bus import ModbusBus

BUS_OF: Final[dict[str, Bus]] = {
    kind: bus for bus in (CanBus(), SerialBus(), ModbusBus()) for kind in bus.connections
}
