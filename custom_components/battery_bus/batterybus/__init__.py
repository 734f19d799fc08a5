"""Read batteries from their CAN or Modbus port. The names here are the library's public surface."""

from .can_monitor import CanMonitor
from .captures import Capture
from .detection import Finding, detect
from .errors import BatteryBusError
from .modbus_monitor import ModbusMonitor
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
