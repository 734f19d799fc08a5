"""Show the batteries on any link, live. Except on Modbus, nothing is sent without --mode poll."""

import argparse
import asyncio
import shutil
import sys
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from pathlib import Path
from textwrap import wrap

from ..buses.bus import Answers
from ..buses.kinds import BUS_OF
from ..buses.monitor import Monitor
from ..errors import BatteryBusError
from ..protocols import PROTOCOLS
from ..settings import AUTO, LISTEN, POLL
from ..transports import ADAPTERS, GATEWAYS
from ..transports.link import BITRATES
from .common import add_settings, settings_from, table
from .screen import screen


def _parity(letter: str) -> str:
    return ("even", "none", "odd")[("E", "N", "O").index(letter)]


def add_arguments(parser: argparse.ArgumentParser) -> None:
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
    asyncio.run(_watch(options))


def _answers(options: argparse.Namespace) -> Answers:
    bus, answers = BUS_OF[options.kind], {"connection": options.kind}
    for question in bus.connections[options.kind]:
        if (answer := getattr(options, question.name, None) or question.default) is not None:
            answers[question.name] = answer
        elif question.required:
            raise BatteryBusError("invalid_setting", detail=f"{options.kind} needs --{question.name}")
    return bus.complete(answers)


async def _watch(options: argparse.Namespace) -> None:
    settings = replace(settings_from(options), mode=options.mode, acknowledge=options.acknowledge)
    async with AsyncExitStack() as stack:
        bus = BUS_OF[options.kind]
        monitor = await stack.enter_async_context(bus.open(await bus.identify(_answers(options)), settings))
        if options.record:
            stack.enter_context(monitor.recording(stack.enter_context(options.record.open("x"))))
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
                    _show(monitor, options.all)
        if not monitor.values():
            raise monitor.why_no_battery()


def _show(monitor: Monitor, everything: bool) -> None:
    values, (width, height) = monitor.values(), shutil.get_terminal_size()
    notes = ["Another host is talking, so polling has stopped."] if monitor.gate.yielded else []
    if not (monitor.protocol and values):
        lines = [*wrap(f"Waiting: {monitor.why_no_battery()}", width), *notes]
    elif everything:
        lines = [table(monitor.protocol.name, values), *notes]
    else:
        batteries = {address: values.get(address, {}) for address in sorted(monitor.batteries, key=int)}
        lines = screen(monitor.protocol, batteries, notes, width, height - 1)  # one is the cursor's
    text = "\n".join(lines)
    print(f"\x1b[H\x1b[2J{text}" if sys.stdout.isatty() else f"{text}\n", flush=True)
