"""Play a simulated battery, or a capture, on loopback TCP or a python-can bus."""

import argparse
import asyncio
import sys
import threading
from collections.abc import Callable, Coroutine, Iterator
from functools import partial
from io import FileIO
from pathlib import Path
from typing import Final

from ..errors import BatteryBusError
from ..files.captures import Capture
from ..frames import Frame
from ..protocols import PROTOCOLS, REGISTER_PROTOCOLS, SERIAL_PROTOCOLS
from ..simulator import serial, switches
from ..simulator.modbus import STACKS, Registers, SimulatedRegisters, serve_modbus
from ..simulator.packs import DEFAULT_PACKS, Packs
from ..simulator.serve import LOOPBACK, play_on_bus, serve_slcan
from ..simulator.traffic import Replay, Simulation, Traffic
from ..tables.protocol import CanProtocol, Protocol
from ..tables.registers import RegisterProtocol
from ..tables.serial.protocol import SerialProtocol
from ..transports.link import Connection
from .common import open_input

Playing = Coroutine[None, None, None]
"""A simulation or replay, which runs until it is cancelled."""
_MAX_STACKS: Final = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--protocol", choices=PROTOCOLS, default="pylontech_lv", metavar="ID", help="%(choices)s"
    )
    parser.add_argument("--capture", type=Path, metavar="FILE", help="replay this over and over instead")
    parser.add_argument("--flag", action="append", default=[], metavar="KEY", help="raise a flag; repeatable")
    parser.add_argument("--stacks", type=int, metavar="N", help=f"for a Modbus protocol (default {STACKS})")
    parser.add_argument(
        "--packs",
        type=int,
        choices=range(1, 17),
        metavar="N",
        help=f"for an RS-485 or console port (default {DEFAULT_PACKS})",
    )
    parser.add_argument(
        "--switches", action="store_true", help="obey lines such as 'alarm on' on standard input"
    )
    parser.add_argument("--no-inverter", action="store_true", help="leave the battery without a host")
    parser.add_argument(
        "--port", type=int, default=3333, help="on 127.0.0.1 (default 3333; 0 is any free one)"
    )
    parser.add_argument(
        "--interface", help="play on this python-can interface; never on a live battery's bus"
    )
    parser.add_argument("--channel", default="vcan0", help="its channel (default vcan0)")


def run(options: argparse.Namespace) -> None:
    """Simulate the protocol, or replay the capture, until the command is interrupted."""
    _check(options)
    if options.capture:
        with open_input(str(options.capture)) as file:
            capture = Capture(file)
            if capture.content not in _REPLAYS:
                raise BatteryBusError(
                    "invalid_capture", detail=f"{options.capture}: a series holds no traffic to play"
                )
            playing = _REPLAYS[capture.content](capture, options)
    else:
        protocol = PROTOCOLS[options.protocol]
        simulate = next(action for kind, action in _SIMULATIONS.items() if isinstance(protocol, kind))
        playing = simulate(protocol, options)
    asyncio.run(playing)


def _check(options: argparse.Namespace) -> None:
    """Raise if the options do not go together."""
    if options.capture and (options.switches or options.stacks is not None):
        raise BatteryBusError("invalid_setting", detail="a capture takes neither --switches nor --stacks")
    if options.packs and (options.capture or options.protocol not in SERIAL_PROTOCOLS):
        raise BatteryBusError(
            "invalid_setting", detail=f"--packs needs --protocol {' or '.join(SERIAL_PROTOCOLS)}"
        )
    if options.stacks is None:
        return
    if options.protocol not in REGISTER_PROTOCOLS:
        detail = f"--stacks needs --protocol {' or '.join(REGISTER_PROTOCOLS)}"
        raise BatteryBusError("invalid_setting", detail=detail)
    if not 1 <= options.stacks <= _MAX_STACKS:
        raise BatteryBusError("invalid_setting", detail=f"--stacks goes from 1 to {_MAX_STACKS}")


def _follow_input(protocol: Protocol, switched: set[str]) -> None:
    """Read lines such as `alarm on` from standard input in a thread, and switch that trouble on or off.

    `switched` is the battery model's set of the switches that are on, which the thread changes in place.
    This is done only with `--switches`, because a background job is stopped when it reads its terminal.
    """
    # Unbuffered, since Python cannot exit cleanly while a thread holds the lock of a buffer.
    lines = FileIO(sys.stdin.fileno(), closefd=False)
    threading.Thread(
        target=switches.apply_switch_lines, args=(lines, protocol, switched), daemon=True
    ).start()


def _announce(wire: str, port: int) -> None:
    """Print where the simulator can be reached. `wire` names what it serves, such as `slcan`."""
    print(f"Serving {wire} on {LOOPBACK}:{port}", flush=True)


def _play_traffic(traffic: Traffic, options: argparse.Namespace) -> Playing:
    """Play CAN traffic on the chosen python-can interface, or else as an slcan gateway on loopback."""
    if options.interface:
        connection = Connection(kind="python_can", interface=options.interface, channel=options.channel)
        return play_on_bus(traffic, connection)
    return serve_slcan(traffic, options.port, partial(_announce, "slcan"))


def _replay_frames(capture: Capture, options: argparse.Namespace) -> Playing:
    """Replay a CAN capture. The file is read anew for each pass, so it may be of any size."""

    def frames() -> Iterator[tuple[float, Frame]]:
        with open_input(str(options.capture)) as source:
            yield from Capture(source)

    if not next(iter(capture), None):
        raise BatteryBusError("invalid_capture", detail=f"{options.capture}: it has no frames")
    return _play_traffic(Replay(frames), options)


def _simulate_frames(protocol: CanProtocol, options: argparse.Namespace) -> Playing:
    """Simulate a CAN battery, with an inverter unless the options say otherwise."""
    simulation = Simulation(protocol, options.flag, inverter=not options.no_inverter)
    if options.switches:
        _follow_input(protocol, simulation.battery_model.switched)
    return _play_traffic(simulation, options)


def _replay_registers(capture: Capture, options: argparse.Namespace) -> Playing:
    """Serve the registers of a diagnostics file over Modbus TCP."""
    return serve_modbus(
        Registers(capture.diagnostics["registers"]), options.port, partial(_announce, "Modbus")
    )


def _simulate_registers(protocol: RegisterProtocol, options: argparse.Namespace) -> Playing:
    """Serve a simulated SunSpec battery over Modbus TCP."""
    registers = SimulatedRegisters(protocol, options.flag, options.stacks or STACKS)
    if options.switches:
        _follow_input(protocol, registers.battery_model.switched)
    return serve_modbus(registers, options.port, partial(_announce, "Modbus"))


def _replay_exchanges(capture: Capture, options: argparse.Namespace) -> Playing:
    """Replay a serial capture as if an inverter were polling. A client's own requests get no answer."""
    if not (exchanges := list(capture.exchanges or ())):
        raise BatteryBusError("invalid_capture", detail=f"{options.capture}: it has no exchanges")
    return serial.serve_port(
        lambda _: b"", partial(serial.replay, exchanges), options.port, partial(_announce, "RS-485")
    )


def _simulate_packs(protocol: SerialProtocol, options: argparse.Namespace) -> Playing:
    """Serve simulated packs as an RS-485 gateway would. An inverter polls them unless `--no-inverter`."""
    packs = Packs(protocol, options.flag, options.packs or DEFAULT_PACKS)
    if options.switches:
        _follow_input(protocol, packs.battery_model.switched)
    live = partial(serial.run_packs, packs, master=not options.no_inverter)
    return serial.serve_port(packs.answer, live, options.port, partial(_announce, "RS-485"))


_REPLAYS: Final = {"frames": _replay_frames, "exchanges": _replay_exchanges, "registers": _replay_registers}
_SIMULATIONS: Final[dict[type, Callable[..., Playing]]] = {
    CanProtocol: _simulate_frames,
    RegisterProtocol: _simulate_registers,
    SerialProtocol: _simulate_packs,
}
