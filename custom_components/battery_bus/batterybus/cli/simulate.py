"""Play a simulated battery, or a capture, on loopback TCP or a python-can bus."""

import argparse
import asyncio
from collections.abc import Iterator
from pathlib import Path
from typing import cast

from ..captures import Capture
from ..errors import BatteryBusError
from ..frames import Frame
from ..protocols import PROTOCOLS
from ..protocols.tables import CanProtocol
from ..simulator.serve import LOOPBACK, play_on_bus, serve_slcan
from ..simulator.traffic import Replay, Simulation, Traffic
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

    def announce(port: int) -> None:
        print(f"Serving on {LOOPBACK}:{port}", flush=True)

    protocol = PROTOCOLS[options.protocol]
    traffic: Traffic
    if options.capture:
        if next(frames(), None) is None:
            raise BatteryBusError("invalid_capture", detail=f"{options.capture}: it has no frames")
        traffic = Replay(frames)
    else:
        traffic = Simulation(cast("CanProtocol", protocol), options.flag, inverter=not options.no_inverter)
    if options.interface:
        connection = Connection(kind="python_can", interface=options.interface, channel=options.channel)
        asyncio.run(play_on_bus(traffic, connection))
    else:
        asyncio.run(serve_slcan(traffic, options.port, announce))
