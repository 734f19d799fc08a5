"""Show a live table from any link. Nothing is sent on CAN unless --mode poll is given."""

import argparse
import asyncio
import json
import sys
import time
from contextlib import AsyncExitStack, suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import IO

from ..buses.can.detection import why_no_battery
from ..buses.can.monitor import CanMonitor
from ..buses.modbus.monitor import ModbusMonitor
from ..buses.monitor import Monitor
from ..errors import BatteryBusError
from ..frames import Frame, format_frame
from ..protocols import PROTOCOLS
from ..settings import LISTEN, POLL
from ..transports import ADAPTERS, GATEWAYS
from ..transports.link import BITRATES, Connection
from .common import add_settings, settings_from, table

_NEEDS = {
    "socketcan": "channel",
    "serial": "device",
    "network": "host",
    "python_can": "interface",
    "modbus_tcp": "host",
    "modbus_serial": "device",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("kind", choices=_NEEDS, metavar="CONNECTION", help="%(choices)s")
    add("--channel", default="can0", help="for socketcan, python_can and socketcand (default can0)")
    add("--interface", help="python-can's name for the driver")
    add("--device", help="a serial port, or a URL such as socket://HOST:PORT")
    add("--adapter", choices=ADAPTERS)
    add("--baudrate", type=int, help="of the serial port")
    add("--parity", choices=("E", "N", "O"), default="E", help="for modbus_serial (default E)")
    add("--host")
    add("--port", type=int, help="default: the gateway's usual port, or 502")
    add("--local-port", type=int, help="for cannelloni over UDP")
    add("--gateway", choices=GATEWAYS, default="slcan")
    add("--bitrate", type=int, choices=BITRATES)
    add("--unit-id", type=int, default=1)
    add("--mode", choices=(LISTEN, POLL), default=LISTEN)
    add("--acknowledge", action="store_true", help="for a battery that is alone on its bus")
    add("--record", type=Path, metavar="FILE", help="write a capture to this new file")
    add("--duration", type=float, metavar="SECONDS", help="stop after this long")
    add_settings(parser, PROTOCOLS)


def run(options: argparse.Namespace) -> None:
    if not getattr(options, needed := _NEEDS[options.kind]):
        raise BatteryBusError("invalid_setting", detail=f"{options.kind} needs --{needed}")
    asyncio.run(_watch(options))


def _open(options: argparse.Namespace, stack: AsyncExitStack) -> Monitor:
    settings = replace(settings_from(options), mode=options.mode, acknowledge=options.acknowledge)
    if not options.kind.startswith("modbus"):
        options.port = options.port or GATEWAYS[options.gateway].port
        given = {f.name: value for f in fields(Connection) if (value := getattr(options, f.name)) is not None}
        return CanMonitor(Connection(**given), settings)
    try:
        from modbus_connection import ModbusSerialParams, ModbusTcpParams
        from modbus_connection.tmodbus import ModbusConnection
    except ImportError:
        raise BatteryBusError("invalid_setting", detail="Modbus needs Python 3.12 or newer") from None
    connection = ModbusConnection(
        ModbusTcpParams(host=options.host, port=options.port or 502)
        if options.kind == "modbus_tcp"
        else ModbusSerialParams(
            device=options.device, baudrate=options.baudrate or 38400, parity=options.parity
        )
    )
    stack.push_async_callback(connection.close)
    return ModbusMonitor(connection.for_unit(options.unit_id), settings, options.host or options.device)


def _record(monitor: Monitor, file: IO[str], stack: AsyncExitStack) -> None:
    def write(frames: list[Frame]) -> None:
        file.writelines(f"({time.time():.6f}) can0 {format_frame(frame)}\n" for frame in frames)
        file.flush()

    if isinstance(monitor, CanMonitor):
        monitor.on_frames.append(write)
    else:
        stack.callback(lambda: json.dump(monitor.diagnostics(), file))


async def _watch(options: argparse.Namespace) -> None:
    async with AsyncExitStack() as stack:
        monitor = _open(options, stack)
        if options.record:
            _record(monitor, stack.enter_context(options.record.open("x")), stack)
        reading = asyncio.create_task(monitor.run())
        stack.push_async_callback(asyncio.wait, [reading])
        stack.callback(reading.cancel)
        await monitor.attempted.wait()
        if monitor.error:
            raise monitor.error
        with suppress(TimeoutError):
            async with asyncio.timeout(options.duration):
                while not reading.done():
                    await asyncio.sleep(1)
                    _show(monitor)
        if not monitor.values():
            raise _why_nothing(monitor)


def _why_nothing(monitor: Monitor) -> BatteryBusError:
    if isinstance(monitor, CanMonitor) and (monitor.linked or not monitor.error):
        return why_no_battery(monitor.decoder, polled=monitor.gate.sent > 0)
    return monitor.error or BatteryBusError("silence")


def _show(monitor: Monitor) -> None:
    values = monitor.values()
    text = (
        table(monitor.protocol.name, values)
        if monitor.protocol and values
        else f"Waiting: {_why_nothing(monitor)}"
    )
    if monitor.gate.yielded:
        text += "\nAnother host is talking, so polling has stopped."
    print("\x1b[H\x1b[2J" if sys.stdout.isatty() else "", text, "\n", sep="", flush=True)
