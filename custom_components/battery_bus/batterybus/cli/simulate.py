"""Play a simulated battery, or a capture, on loopback TCP or a python-can bus."""

import argparse
import asyncio
from collections.abc import Callable, Coroutine, Iterator
from functools import partial
from pathlib import Path
from typing import Final

from ..errors import BatteryBusError
from ..files.captures import Capture
from ..frames import Frame
from ..protocols import PROTOCOLS
from ..simulator.modbus import Registers, SimulatedRegisters, serve_modbus
from ..simulator.serve import LOOPBACK, play_on_bus, serve_slcan
from ..simulator.traffic import Replay, Simulation, Traffic
from ..tables.protocol import CanProtocol
from ..tables.registers import RegisterProtocol
from ..transports.link import Connection
from .common import open_input

Playing = Coroutine[None, None, None]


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
    if options.capture:
        with open_input(str(options.capture)) as file:
            capture = Capture(file)
            playing = _REPLAYS[capture.content](capture, options)
    else:
        protocol = PROTOCOLS[options.protocol]
        playing = _SIMULATIONS[type(protocol)](protocol, options)
    asyncio.run(playing)


def _announce(wire: str, port: int) -> None:
    print(f"Serving {wire} on {LOOPBACK}:{port}", flush=True)


def _play_traffic(traffic: Traffic, options: argparse.Namespace) -> Playing:
    if options.interface:
        connection = Connection(kind="python_can", interface=options.interface, channel=options.channel)
        return play_on_bus(traffic, connection)
    return serve_slcan(traffic, options.port, partial(_announce, "slcan"))


def _replay_frames(capture: Capture, options: argparse.Namespace) -> Playing:
    def frames() -> Iterator[tuple[float, Frame]]:
        with open_input(str(options.capture)) as source:
            yield from Capture(source)

    if not next(iter(capture), None):
        raise BatteryBusError("invalid_capture", detail=f"{options.capture}: it has no frames")
    return _play_traffic(Replay(frames), options)


def _simulate_frames(protocol: CanProtocol, options: argparse.Namespace) -> Playing:
    return _play_traffic(Simulation(protocol, options.flag, inverter=not options.no_inverter), options)


def _replay_registers(capture: Capture, options: argparse.Namespace) -> Playing:
    return serve_modbus(
        Registers(capture.diagnostics["registers"]), options.port, partial(_announce, "Modbus")
    )


def _simulate_registers(protocol: RegisterProtocol, options: argparse.Namespace) -> Playing:
    return serve_modbus(
        SimulatedRegisters(protocol, options.flag), options.port, partial(_announce, "Modbus")
    )


_REPLAYS: Final = {"frames": _replay_frames, "registers": _replay_registers}
_SIMULATIONS: Final[dict[type, Callable[..., Playing]]] = {
    CanProtocol: _simulate_frames,
    RegisterProtocol: _simulate_registers,
}
