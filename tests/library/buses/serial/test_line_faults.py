"""A real line splits, echoes, adds and loses bytes, and delivers late. None of it may give a wrong value."""

import random
import re

import pytest

from custom_components.battery_bus.batterybus.framing.base import Exchange
from custom_components.battery_bus.batterybus.protocols import SERIAL_PROTOCOLS
from tests.traffic import needs_captures

from ...protocols.serial.wire import (
    CELLS,
    PACE,
    POWER,
    PYLONTECH,
    SAMPLES,
    SERIAL,
    asked,
    captured,
    framed,
    heard,
    on_wire,
    reader_of,
)

REAL = [pytest.param(path.stem, marks=needs_captures) for path in sorted(SERIAL.glob("*.txt"))]
REAL_CONSOLES = [param for param in REAL if param.values[0].startswith("console")]
STRAYS = [
    b"\0",
    b"\xff\xfe",
    b"~",
    b"~20",
    b"\r\n",
    b"\x55",
    b"\x55\xaa\xeb\x90",
    b"\0\x10",
    b"\x01\x03",
    b"$",
]


def values_of(exchanges):
    return reader_of(exchanges).batteries.known_values()


def reading_with(exchanges):
    """Gives what an exchange says, to a reader who knows the packs. A console's ratings count only when repeated."""
    reader = reader_of(exchanges)
    known = reader.batteries.known_values()

    def says(exchange):
        protocol = reader.protocol
        readings = protocol and protocol.read(exchange, lambda address: known.get(address, {}))
        return {
            (reading.address, reading.kind, key, value)
            for reading in readings or ()
            for key, value in reading.values.items()
            if value is not None and (protocol.has_checksum or not reading.lasting)
        }

    return says


@pytest.mark.parametrize("protocol", SAMPLES)
def test_every_split_point(protocol):
    stream = b"".join(map(on_wire, SAMPLES[protocol]))
    whole = heard(stream)
    assert values_of(whole) == values_of(SAMPLES[protocol]) != {}
    assert heard(*(bytes([byte]) for byte in stream)) == whole
    for at in range(len(stream)):
        assert heard(stream[:at], stream[at:]) == whole, at


@pytest.mark.parametrize("protocol", SAMPLES)
@pytest.mark.parametrize("stray", STRAYS, ids=repr)
def test_stray_bytes_and_echoes(protocol, stray):
    def disturbed(exchange):
        request, reply = exchange
        if request[:1].islower():
            return stray + b"\r\n\rpylon>" + on_wire(exchange) + stray
        return stray + request + request + stray + reply + stray

    stream = b"".join(map(disturbed, SAMPLES[protocol]))
    assert values_of(heard(stream)) == values_of(SAMPLES[protocol])


@pytest.mark.parametrize("protocol", [name for name in SAMPLES if SERIAL_PROTOCOLS[name].has_checksum])
def test_a_damaged_frame_is_dropped_and_the_next_is_read(protocol):
    (exchange,) = SAMPLES[protocol]
    request, reply = exchange
    for at in range(len(reply)):
        flipped = reply[:at] + bytes([reply[at] ^ 1]) + reply[at + 1 :]
        for damaged in (flipped, reply[:at], reply[:at] + reply[at + 1 :], reply[:at] + reply[at + 16 :]):
            assert heard(request, damaged, request, reply, request, reply)[-2:] == [exchange] * 2
            assert {found.reply for found in heard(request, damaged, request, reply)} <= {reply}


def lose(exchanges, exchange, runs):
    says = reading_with(exchanges)
    stream, true = on_wire(exchange), says(exchange)
    for at, size in runs(len(stream)) if true else ():
        for found in heard(stream[:at] + stream[at + size :]):
            assert not says(found) - true, (stream[:at][-30:], stream[at + size :][:30])


@pytest.mark.parametrize("exchange", [POWER, CELLS], ids=["pwr", "bat"])
def test_a_console_that_loses_bytes(exchange):
    row = len(exchange.reply.split(b"\n")[2]) + 1
    sizes = (1, 2, 9, row - 1, row, 2 * row) if exchange is POWER else (1, row)
    lose([POWER, CELLS], exchange, lambda length: [(at, n) for at in range(min(length, 600)) for n in sizes])


@pytest.mark.parametrize("name", REAL_CONSOLES)
def test_a_real_console_that_loses_bytes(name):
    exchanges, chance = captured(name), random.Random(1)

    def runs(length):
        for _ in range(50_000 // max(length, 500)):
            yield chance.randrange(length), chance.choice((1, 2, chance.randint(3, 400)))

    for exchange in exchanges:
        lose(exchanges, exchange, runs)


@needs_captures
@pytest.mark.parametrize(
    ("name", "lost"),
    [
        ("74ah-x3", rb"(?<=Normal  )2(?=0700)"),
        ("74ah-x3", rb"(?<=Normal  2030)0.*?Absent.*?(?=     -       \r)"),
        ("hv-cmu-a", rb"(?<=Coulomb)WH  "),
        ("force-h2", rb"7(?=8%)"),
        ("force-h2", rb"(?<=119031)1"),
        ("us2000c-x5", rb"Mos(?=Tempr)"),
    ],
)
def test_losses_that_leave_a_likely_row(name, lost):
    exchanges = captured(f"console-{name}")
    power = next(exchange for exchange in exchanges if exchange.request == b"pwr")
    start, end = re.search(lost, on_wire(power), re.DOTALL).span()
    lose(exchanges, power, lambda _: [(start, end - start)])


def test_a_reply_that_lost_its_end_does_not_take_the_next_ones_cells():
    assert [found.request for found in heard(b"bat 2\n\r@\r\r\npylon>", on_wire(CELLS))] == [b"bat 1"]


def cross(exchanges):
    """A console's `bat` does not name its module, but its echo does."""
    says = reading_with(exchanges)
    for late in exchanges:
        for request, _ in exchanges:
            if not (request.startswith(b"bat") and late.request.startswith(b"bat")):
                assert says(Exchange(request, late.reply)) <= says(late), (request, late.request)


@pytest.mark.parametrize("name", REAL)
def test_a_real_late_reply_is_not_the_next_ones(name):
    cross(captured(name))


def test_late_replies_of_the_same_length():
    system = "C2BF 0000 55 0008 0008 64 64 0CFD 0001 0CFA 0002" + "0BAB 0BAC 0001 0BAA 0002" * 3
    name = b"Force_L1\0\0Pylon---------------\1\3\1PPTAH02000000001"
    cross(
        [
            PYLONTECH,
            asked("20024644", "02", f"1002 08{'00' * 8} 05{'00' * 5} 000000 000E000000"),
            asked("20024644", "02", f"1002 0F{'00' * 15} 05{'00' * 5} 000000 000E000000"),
            asked("20024644", "02", f"1002 0F{'00' * 15} 05{'00' * 5} 000000 000E00000000"),
            asked("20024647", "", "10 0E42 0BEA 0AF0 0D03 0A47 0384 D2F0 B3B0 A9EC 0D03 0A47 FC7C"),
            asked("20024651", "", b"US3000C\0\0\0\1\4Pylon---------------".hex()),
            asked("20024660", "", name.hex()),
            asked("20024661", "", system),
        ]
    )
    cross(
        [
            PACE,
            Exchange(framed("25024642", "02"), framed("25024600", PACE.reply[13:-5].decode())),
            asked("25014644", "01", f"0001 10{'00' * 16} 08{'00' * 8} {'00' * 12}"),
            asked("250146C1", "", b"P16S100A-1812-1.00  ".hex()),
            asked("250146C2", "", b"1812101380309D      ".hex()),
        ]
    )
