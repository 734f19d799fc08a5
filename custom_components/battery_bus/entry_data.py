"""From what a config entry stores to the library's objects."""

import os
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import fields
from typing import Any, Final, Literal, cast

from homeassistant.components.modbus import async_get_temporary_unit, async_get_unit
from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant
from homeassistant.exceptions import HomeAssistantError
from modbus_connection import ModbusSerialParams, ModbusTcpParams

from .batterybus import BatteryBusError, CanMonitor, Connection, Finding, ModbusMonitor, Settings, detect
from .batterybus.buses.can.detection import overhear
from .batterybus.buses.monitor import Monitor
from .batterybus.protocols import PROTOCOLS, can_protocols
from .batterybus.settings import AUTO, POLL
from .batterybus.tables.protocol import CanProtocol, Protocol
from .const import CONF_CONNECTION

Stored = Mapping[str, Any]

VOLTAGE_SCALES: Final = {AUTO: None, "centivolts": 0.01, "decivolts": 0.1}
PARITIES: Final[dict[str, Literal["E", "N", "O"]]] = {"even": "E", "none": "N", "odd": "O"}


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


def is_can(data: Stored) -> bool:
    return "unit_id" not in data


def _modbus_target(data: Stored) -> str:
    if "device" in data:
        return str(data["device"])
    host = data["host"]
    return f"[{host}]:{data['port']}" if ":" in host else f"{host}:{data['port']}"


def _modbus_params(data: Stored) -> ModbusTcpParams | ModbusSerialParams:
    if "device" in data:
        return ModbusSerialParams(
            device=data["device"], baudrate=data["baudrate"], parity=PARITIES[data["parity"]]
        )
    if data["rtu_over_tcp"]:
        # Spelled as Home Assistant spells it, so that other integrations can share the link.
        return ModbusSerialParams(device=f"socket://{_modbus_target(data)}", baudrate=115_200)
    return ModbusTcpParams(host=data["host"], port=data["port"])


def link_of(data: Stored) -> dict[str, Any]:
    """An entry's data without what is read from the link."""
    return {key: value for key, value in data.items() if key != "protocol"}


@asynccontextmanager
async def open_monitor(hass: HomeAssistant, link: Stored, settings: Settings) -> AsyncIterator[Monitor]:
    if is_can(link):
        yield CanMonitor(connection_of(link), settings)
    else:
        async with _modbus_monitor(hass, link, settings) as monitor:
            yield monitor


@asynccontextmanager
async def _modbus_monitor(
    hass: HomeAssistant, link: Stored, settings: Settings
) -> AsyncIterator[ModbusMonitor]:
    """Its hold on the connection is no entry's, as that would end with a reload."""
    try:
        async with async_get_temporary_unit(hass, _modbus_params(link), link["unit_id"]) as unit:
            yield ModbusMonitor(unit, settings, _modbus_target(link))
    except HomeAssistantError as error:  # the port is open with other line settings
        raise BatteryBusError("busy", target=_modbus_target(link)) from error


def register_use(hass: HomeAssistant, entry: ConfigEntry) -> None:
    """Have Home Assistant list the entry among the users of its Modbus connection."""
    if not is_can(entry.data):
        async_get_unit(hass, entry, _modbus_params(entry.data), entry.data["unit_id"])


async def async_detect(hass: HomeAssistant, stored: Stored) -> Finding:
    if is_can(stored):
        return await detect(connection_of(stored), settings_of(stored))
    async with _modbus_monitor(hass, stored, settings_of(stored)) as monitor:
        return Finding((await monitor.read_once()).id, monitor.values())


async def async_examine(monitor: Monitor, stored: Stored) -> Finding:
    """What a running monitor hears, read with other settings."""
    settings = settings_of(stored)
    if isinstance(monitor, CanMonitor):
        return await overhear(monitor, settings)
    found = cast("Protocol", monitor.protocol)
    if settings.protocol not in (AUTO, found.id):
        raise BatteryBusError("wrong_protocol", heard=found.name, chosen=PROTOCOLS[settings.protocol].name)
    return Finding(found.id, monitor.values())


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
