"""What stands behind the port in these tests."""

from contextlib import contextmanager

from custom_components.battery_bus.batterybus.protocols import SERIAL_PROTOCOLS
from custom_components.battery_bus.batterybus.simulator.packs import Packs
from tests.traffic import CAPTURES


def connect(rs485, protocol, count=3):
    packs = Packs(SERIAL_PROTOCOLS[protocol], count=count)
    rs485.answer, rs485.baudrate = packs.answer, packs.protocol.baudrates[0]
    return packs


async def add(owner, rs485, mode="poll", **choices):
    await owner.add(kind="bms_tcp", link=rs485.link, mode=mode, **choices)


@contextmanager
def adapter(rs485, clock):
    clock.grace = 0.002
    with rs485.adapter() as device:
        yield {"device": device}


def framed(text):
    """An ASCII frame from its first four bytes and its INFO, in hex."""
    head, info = text[:8], text[8:]
    check = -sum(int(digit, 16) for digit in f"{len(info):03X}") % 16
    body = f"{head}{check:X}{len(info):03X}{info}".encode()
    return b"~%s%04X\r" % (body, -sum(body) % 65536)


def captured(name):
    """The messages of a capture as they were on the wire: pairs of a request and its reply."""
    exchanges = [[b"", b""]]
    for line in (CAPTURES / "serial" / f"{name}.txt").read_text().splitlines():
        is_request, text = line[0] == ">", line[2:]
        if name.startswith("console"):
            data = text.encode() if is_request else text.encode() + b"\r\r\n" * (not text.endswith(">"))
        else:
            data = f"{text}\r".encode() if text[0] == "~" else bytes.fromhex(text)
        if is_request:
            exchanges.append([data, (data + b"\n\r") * name.startswith("console")])
        else:
            exchanges[-1][1] += data
    return exchanges


def answering(name):
    """A battery that answers the requests of a capture, each as it first did, and no other."""
    replies = dict(reversed(captured(name)))
    return lambda request: replies.get(request, b"")
