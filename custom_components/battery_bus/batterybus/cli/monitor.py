"""Show the batteries on any link, live. Except on Modbus, nothing is sent without --mode poll."""

import argparse
import asyncio
import shutil
import sys
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from pathlib import Path
from textwrap import wrap
from typing import Final

from ..buses.bus import Answers
from ..buses.kinds import BUS_OF
from ..buses.monitor import Monitor
from ..errors import BatteryBusError
from ..protocols import PROTOCOLS
from ..settings import AUTO, LISTEN, POLL
from ..state.tree import DeviceTree
from ..transports import ADAPTERS, GATEWAYS
from ..transports.link import BITRATES
from .common import add_settings, settings_from, table
from .screen import screen

_CLEAR_SCREEN: Final = "\x1b[H\x1b[2J"


def _parity(letter: str) -> str:
    """Return the name of a parity. Another letter raises ValueError, which argparse reports."""
    names = {"E": "even", "N": "none", "O": "odd"}
    if letter not in names:
        raise ValueError(letter)
    return names[letter]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of the `monitor` command."""
    add = parser.add_argument
    add("kind", choices=BUS_OF, metavar="CONNECTION", help="%(choices)s")
    add("--channel", default="can0", help="for socketcan, python_can and socketcand (default can0)")
    add("--interface", help="python-can's name for the driver")
    add("--device", help="a serial port, or a URL such as socket://HOST:PORT")
    add("--adapter", choices=ADAPTERS)
    add("--baudrate", type=int, help="of the serial port")
    add("--parity", type=_parity, metavar="{E,N,O}", help="for modbus_serial (default E)")
    add("--host")
    add("--port", type=int, help="default: the gateway's usual port; 502 for Modbus, 8899 for bms_tcp")
    add("--local-port", type=int, help="for cannelloni over UDP")
    add("--gateway", choices=(AUTO, *GATEWAYS), help="default auto")
    add("--bitrate", type=int, choices=BITRATES)
    add("--unit-id", type=int, default=1)
    add("--mode", choices=(LISTEN, POLL), default=LISTEN)
    add("--acknowledge", action="store_true", help="for a battery that is alone on its bus")
    add("--record", type=Path, metavar="FILE", help="write a capture to this new file")
    add("--duration", type=float, metavar="SECONDS", help="stop after this long")
    add("--all", action="store_true", help="show every value, however many lines that takes")
    add_settings(parser, PROTOCOLS)


def run(options: argparse.Namespace) -> None:
    """Run the `monitor` command."""
    asyncio.run(_watch(options))


def _connection_answers(options: argparse.Namespace) -> Answers:
    """Return the connection's settings, taken from the options. Raise if a required one is missing.

    Each bus lists the settings of each kind of connection as questions, which are named like the options.
    """
    bus = BUS_OF[options.kind]
    answers = {"connection": options.kind}
    for question in bus.connections[options.kind]:
        answer = getattr(options, question.name, None) or question.default
        if answer is not None:
            answers[question.name] = answer
        elif question.required:
            raise BatteryBusError("invalid_setting", detail=f"{options.kind} needs --{question.name}")
    return bus.complete(answers)


async def _watch(options: argparse.Namespace) -> None:
    """Open the link, and print the screen every second until the duration is over.

    Raise BatteryBusError if the first attempt to connect fails, or if no battery reports at the end.
    """
    settings = replace(settings_from(options), mode=options.mode, acknowledge=options.acknowledge)
    bus = BUS_OF[options.kind]
    # This fills in the settings that listening to the adapter can show, such as a gateway's format.
    link = await bus.identify(_connection_answers(options))
    async with AsyncExitStack() as stack:
        monitor = await stack.enter_async_context(bus.open(link, settings))
        if options.record:
            file = stack.enter_context(options.record.open("x"))
            stack.enter_context(monitor.recording(file))
        reading = asyncio.create_task(monitor.run())
        # The stack unwinds in reverse, so the task is first cancelled and then waited for.
        stack.push_async_callback(asyncio.wait, [reading])
        stack.callback(reading.cancel)

        await monitor.attempted.wait()  # until the first attempt to connect has succeeded or failed
        if monitor.error:
            raise monitor.error
        with suppress(TimeoutError):
            async with asyncio.timeout(options.duration):
                while not reading.done():
                    await asyncio.sleep(1)
                    _print_screen(_lines(monitor, show_all=options.all))
        if not monitor.values():
            raise monitor.why_no_battery()


def _lines(monitor: Monitor, *, show_all: bool) -> list[str]:
    """Return the lines to show: why there is no battery yet, every value, or what fits on the screen."""
    width, height = shutil.get_terminal_size()
    notes = []
    if monitor.gate.yielded:
        notes.append("Another host is talking, so polling has stopped.")

    protocol = monitor.protocol
    values = monitor.values()
    if not (protocol and values):
        return [*wrap(f"Waiting: {monitor.why_no_battery()}", width), *notes]
    if show_all:
        return [table(protocol.name, values), *notes]
    # The tree is built anew each time, because detection may replace the protocol and its batteries.
    tree = DeviceTree.snapshot(monitor.batteries, protocol.topology, monitor.decisions)
    return screen(protocol, tree, notes, width, height - 1)  # the cursor takes the last line


def _print_screen(lines: list[str]) -> None:
    """Replace a terminal's content with the lines. In a file or pipe, a blank line follows them."""
    text = "\n".join(lines)
    if sys.stdout.isatty():
        print(_CLEAR_SCREEN + text, flush=True)
    else:
        print(text + "\n", flush=True)
