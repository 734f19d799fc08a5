"""Play a simulated battery, or a capture, on loopback TCP or a python-can bus."""

import argparse
import asyncio
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import cast

from ..errors import BatteryBusError
from ..files.captures import Capture
from ..frames import Frame
from ..protocols import PROTOCOLS, REGISTER_PROTOCOLS
from ..simulator.modbus import Registers, SimulatedRegisters, serve_modbus
from ..simulator.serve import LOOPBACK, play_on_bus, serve_slcan
from ..simulator.traffic import Replay, Simulation, Traffic
from ..tables.protocol import CanProtocol
from ..transports.link import Connection
from .common import open_input


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--protocol", choices=PROTOCOLS, default="pylontech_lv", metavar="ID", help="%(choices)s"
    )
    parser.add_argument("--capture", type=Path, metavar="FILE", help="replay this over and over instead")
    parser.add_argument("--flag", action="append", default=[], metavar="KEY", help="raise a flag; repeatable")
    parser.add_argument("--no-inverter", action="store_true", help="leave the battery without a host")
    parser.add_argument(
        "--port", type=int, default=3333, help="on 127.0.0.1 (default 3333; 0 is any free one)"
    )
    parser.add_argument(
        "--interface", help="play on this python-can interface; never on a live battery's bus"
    )
    parser.add_argument("--channel", default="vcan0", help="its channel (default vcan0)")


def run(options: argparse.Namespace) -> None:
    def frames() -> Iterator[tuple[float, Frame]]:
        with open_input(str(options.capture)) as source:
            yield from Capture(source)

    def announce(wire: str, port: int) -> None:
        print(f"Serving {wire} on {LOOPBACK}:{port}", flush=True)

    source: Traffic | Registers
    if options.capture:
        with open_input(str(options.capture)) as file:
            capture = Capture(file)
            if "registers" in capture.diagnostics:
                source = Registers(capture.diagnostics["registers"])
            elif next(iter(capture), None):
                source = Replay(frames)
            else:
                raise BatteryBusError("invalid_capture", detail=f"{options.capture}: it has no frames")
    elif options.protocol in REGISTER_PROTOCOLS:
        source = SimulatedRegisters(REGISTER_PROTOCOLS[options.protocol], options.flag)
    else:
        protocol = cast("CanProtocol", PROTOCOLS[options.protocol])
        source = Simulation(protocol, options.flag, inverter=not options.no_inverter)

    if isinstance(source, Registers):
        asyncio.run(serve_modbus(source, options.port, partial(announce, "Modbus")))
    elif options.interface:
        connection = Connection(kind="python_can", interface=options.interface, channel=options.channel)
        asyncio.run(play_on_bus(source, connection))
    else:
        asyncio.run(serve_slcan(source, options.port, partial(announce, "slcan")))
