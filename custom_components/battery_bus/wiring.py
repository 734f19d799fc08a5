"""From what a config entry stores to the library's objects."""

import os
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, Final

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant

from .batterybus import BatteryBusError, CanMonitor, Connection, Finding, Settings, detect
from .batterybus.monitor import Monitor
from .batterybus.protocols import can_protocols
from .batterybus.protocols.tables import CanProtocol, Protocol
from .batterybus.settings import AUTO, POLL
from .const import CONF_CONNECTION

Stored = Mapping[str, Any]

VOLTAGE_SCALES: Final = {AUTO: None, "centivolts": 0.01, "decivolts": 0.1}


def _pick(stored: Stored, target: type[Connection | Settings]) -> dict[str, Any]:
    return {field.name: stored[field.name] for field in fields(target) if field.name in stored}


def settings_of(stored: Stored) -> Settings:
    chosen = _pick(stored, Settings)
    scale = chosen.pop("voltage_scale", AUTO)
    try:
        base_id = int(chosen.pop("base_id", f"{Settings.base_id:X}"), 16)
    except ValueError:
        raise BatteryBusError("invalid_base_id") from None
    settings = Settings(**chosen, base_id=base_id, voltage_scale=VOLTAGE_SCALES[scale])
    can_protocols(settings)  # refuses a faulty slot map
    return settings


def check_watchdog(settings: Settings, protocol: Protocol) -> None:
    may_send = settings.commands and (settings.mode == POLL or not isinstance(protocol, CanProtocol))
    if protocol.has_watchdog and settings.feed_watchdog and not may_send:
        raise BatteryBusError("watchdog_needs_sending")


def connection_of(data: Stored) -> Connection:
    return Connection(kind=data[CONF_CONNECTION], **_pick(data, Connection))


def make_monitor(hass: HomeAssistant, entry: ConfigEntry) -> Monitor:
    return CanMonitor(connection_of(entry.data), settings_of({**entry.data, **entry.options}))


async def async_detect(hass: HomeAssistant, stored: Stored) -> Finding:
    return await detect(connection_of(stored), settings_of(stored))


def bus_of(data: Stored) -> str:
    """The same string for every way of naming one bus. This blocks."""
    device = data.get("device", "")
    scheme, _, address = device.partition("://")
    if "host" in data:
        bus = f"{data['host'].lower()}:{data['port']}"
        bus += f"/{data['channel']}" if data.get("gateway") == "socketcand" else ""
    elif address:
        bus = address.lower() if scheme in ("socket", "tcp") else device
    elif device or data["channel"].startswith("/"):
        bus = os.path.realpath(device or data["channel"])
    else:
        bus = f"{data.get('interface', 'socketcan')}/{data['channel']}"
    bus = bus.replace("localhost:", "127.0.0.1:")
    return f"{bus}#{data['unit_id']}" if "unit_id" in data else bus
