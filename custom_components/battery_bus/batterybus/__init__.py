"""Read batteries from their own ports. The names here are the library's public surface."""

from .buses.bus import DetectionResult as Finding
from .buses.can.detection import detect
from .buses.can.monitor import CanMonitor
from .buses.sunspec.monitor import ModbusMonitor
from .errors import BatteryBusError
from .files.captures import Capture
from .settings import Settings
from .transports.link import Connection

__all__ = [
    "BatteryBusError",
    "CanMonitor",
    "Capture",
    "Connection",
    "Finding",
    "ModbusMonitor",
    "Settings",
    "detect",
]
