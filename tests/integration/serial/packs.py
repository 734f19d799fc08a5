"""Helpers that put simulated or recorded packs behind the fake RS-485 line, and set them up."""

from contextlib import contextmanager

from custom_components.battery_bus.batterybus.protocols import SERIAL_PROTOCOLS
from custom_components.battery_bus.batterybus.simulator.packs import Packs
from tests.library.protocols.serial.wire import SERIAL_CAPTURES

INVALID_COMMAND = b"\n\r@\r\r\nInvalid command or fail to excute.\r\n\r$$\r\n\rpylon>"
"""What a console prints after the echo of a command that it does not know."""


def connect_packs(rs485, protocol, count=3):
    """Put simulated packs on the line, at their protocol's usual speed, and return them."""
    packs = Packs(SERIAL_PROTOCOLS[protocol], count=count)
    rs485.answer = packs.answer
    rs485.baudrate = packs.protocol.baudrates[0]
    return packs


async def add_gateway_entry(owner, rs485, mode="poll", **choices):
    """Add an entry for the line's gateway through the config flow."""
    await owner.add(kind="bms_tcp", link=rs485.link, mode=mode, **choices)


@contextmanager
def serial_adapter(rs485, clock):
    """Attach a serial adapter to the line, and yield the settings with which the product opens it."""
    clock.grace = 0.002  # real seconds for the pseudo-terminal to deliver, before the fake clock jumps
    with rs485.adapter() as device:
        yield {"device": device}


def capture_on_wire(name):
    """Return the requests and replies of a capture in pairs, as they were on the wire.

    The first pair has no request. It holds whatever was received before the first one.
    """
    is_console = name.startswith("console")
    exchanges = [[b"", b""]]
    for line in (SERIAL_CAPTURES / f"{name}.txt").read_text().splitlines():
        is_request = line[0] == ">"
        text = line[2:]
        data = _console_bytes(text, is_request) if is_console else _frame_bytes(text)
        if is_request:
            echo = data + b"\n\r" if is_console else b""
            exchanges.append([data, echo])
        else:
            exchanges[-1][1] += data
    return exchanges


def _console_bytes(text, is_request):
    """Return a console's line as bytes. A command and a prompt have no line end."""
    if is_request or text.endswith(">"):
        return text.encode()
    return text.encode() + b"\r\r\n"


def _frame_bytes(text):
    """Return the bytes of an ASCII frame, or of a binary frame that is written in hex."""
    if text.startswith("~"):
        return f"{text}\r".encode()
    return bytes.fromhex(text)


def answer_from_capture(name):
    """Return an `answer` function that gives each request of a capture its first reply, and others none."""
    replies = dict(reversed(capture_on_wire(name)))
    return lambda request: replies.get(request, b"")
