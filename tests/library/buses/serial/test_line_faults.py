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
    SERIAL_CAPTURES,
    ascii_exchange,
    ascii_frame,
    exchanges_in,
    info_of,
    is_console,
    on_wire,
    read_capture,
    reader_of,
    values_by_pack,
)

REAL_CAPTURES = [
    pytest.param(path.stem, marks=needs_captures) for path in sorted(SERIAL_CAPTURES.glob("*.txt"))
]
REAL_CONSOLES = [param for param in REAL_CAPTURES if param.values[0].startswith("console")]
JK_HEAD = b"\x55\xaa\xeb\x90"
# Noise. Most of it looks like the start or the end of a message in some framing.
STRAYS = [
    b"\0",
    b"\xff\xfe",
    b"~",
    b"~20",
    b"\r\n",
    b"\x55",
    JK_HEAD,
    b"\0\x10",
    b"\x01\x03",
    b"$",
]


def decoder_after(exchanges):
    """Return a function that decodes one exchange as a reader would that has read these before.

    That function returns a set of (address, kind, key, value). It leaves out unknown values, and a console's
    equipment data, which counts only once it is repeated.
    """
    reader = reader_of(exchanges)
    protocol = reader.protocol
    known = reader.batteries.known_values()

    def decode(exchange):
        if protocol is None:
            return set()
        readings = protocol.read(exchange, lambda address: known.get(address, {})) or []
        return {
            (reading.address, reading.kind, key, value)
            for reading in readings
            if protocol.has_checksum or not reading.lasting
            for key, value in reading.values.items()
            if value is not None
        }

    return decode


@pytest.mark.parametrize("protocol", SAMPLES)
def test_a_stream_gives_the_same_exchanges_wherever_it_is_split(protocol):
    stream = b"".join(map(on_wire, SAMPLES[protocol]))
    unsplit = exchanges_in(stream)
    assert values_by_pack(*unsplit) == values_by_pack(*SAMPLES[protocol]) != {}
    single_bytes = [bytes([byte]) for byte in stream]
    assert exchanges_in(*single_bytes) == unsplit
    for at in range(len(stream)):
        assert exchanges_in(stream[:at], stream[at:]) == unsplit, at


@pytest.mark.parametrize("protocol", SAMPLES)
@pytest.mark.parametrize("stray", STRAYS, ids=repr)
def test_stray_bytes_and_echoes_change_no_value(protocol, stray):
    def disturbed(exchange):
        request, reply = exchange
        if is_console(exchange):
            return stray + b"\r\n\rpylon>" + on_wire(exchange) + stray
        return stray + request + request + stray + reply + stray

    stream = b"".join(map(disturbed, SAMPLES[protocol]))
    if protocol == "eg4_ll" and stray == JK_HEAD:
        # With the address 2 after it, this is just how a JK's status frame begins. The splitter cannot tell
        # until the 300 bytes of such a frame have come, so the exchange is delayed, but it is not lost.
        stream += b"\xff" * 300
    assert values_by_pack(*exchanges_in(stream)) == values_by_pack(*SAMPLES[protocol])


@pytest.mark.parametrize("protocol", [name for name in SAMPLES if SERIAL_PROTOCOLS[name].has_checksum])
def test_a_damaged_frame_is_dropped_and_the_next_is_read(protocol):
    (exchange,) = SAMPLES[protocol]
    request, reply = exchange
    for at in range(len(reply)):
        flipped = reply[:at] + bytes([reply[at] ^ 1]) + reply[at + 1 :]
        truncated = reply[:at]
        one_byte_lost = reply[:at] + reply[at + 1 :]
        sixteen_bytes_lost = reply[:at] + reply[at + 16 :]
        for damaged in (flipped, truncated, one_byte_lost, sixteen_bytes_lost):
            assert exchanges_in(request, damaged, request, reply, request, reply)[-2:] == [exchange] * 2
            assert {found.reply for found in exchanges_in(request, damaged, request, reply)} <= {reply}


def assert_losses_give_no_wrong_value(exchanges, exchange, losses_for):
    """Cut runs of bytes out of `exchange`, one at a time, and assert that no cut gives a new value.

    `losses_for` takes the exchange's length on the wire, and returns the start and size of each run.
    """
    decode = decoder_after(exchanges)
    stream = on_wire(exchange)
    true_values = decode(exchange)
    if not true_values:
        return
    for start, size in losses_for(len(stream)):
        before = stream[:start]
        after = stream[start + size :]
        for found in exchanges_in(before + after):
            assert decode(found) <= true_values, (before[-30:], after[:30])


@pytest.mark.parametrize("exchange", [POWER, CELLS], ids=["pwr", "bat"])
def test_a_console_that_loses_bytes_gives_no_wrong_value(exchange):
    row_size = len(exchange.reply.split(b"\n")[2]) + 1
    sizes = (1, 2, 9, row_size - 1, row_size, 2 * row_size) if exchange is POWER else (1, row_size)

    def losses_for(length):
        return [(start, size) for start in range(min(length, 600)) for size in sizes]

    assert_losses_give_no_wrong_value([POWER, CELLS], exchange, losses_for)


@pytest.mark.parametrize("name", REAL_CONSOLES)
def test_a_real_console_that_loses_bytes_gives_no_wrong_value(name):
    exchanges = read_capture(name)
    chance = random.Random(1)

    def random_losses(length):
        for _ in range(50_000 // max(length, 500)):  # fewer for a long reply, which takes longer to read
            yield chance.randrange(length), chance.choice((1, 2, chance.randint(3, 400)))

    for exchange in exchanges:
        assert_losses_give_no_wrong_value(exchanges, exchange, random_losses)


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
def test_a_loss_that_leaves_a_plausible_row_gives_no_wrong_value(name, lost):
    exchanges = read_capture(f"console-{name}")
    power = next(exchange for exchange in exchanges if exchange.request == b"pwr")
    start, end = re.search(lost, on_wire(power), re.DOTALL).span()
    assert_losses_give_no_wrong_value(exchanges, power, lambda _: [(start, end - start)])


def test_a_reply_that_lost_its_end_does_not_take_the_next_ones_cells():
    assert [found.request for found in exchanges_in(b"bat 2\n\r@\r\r\npylon>", on_wire(CELLS))] == [b"bat 1"]


def assert_late_replies_give_no_wrong_value(exchanges):
    """Pair each reply with each request, and assert that it gives no value that it would not give anyway."""
    decode = decoder_after(exchanges)
    for late in exchanges:
        for request, _ in exchanges:
            if request.startswith(b"bat") and late.request.startswith(b"bat"):
                continue  # the table of `bat` does not name its module, but its echo does
            assert decode(Exchange(request, late.reply)) <= decode(late), (request, late.request)


@pytest.mark.parametrize("name", REAL_CAPTURES)
def test_a_real_late_reply_is_not_taken_for_the_reply_to_another_request(name):
    assert_late_replies_give_no_wrong_value(read_capture(name))


def test_late_replies_of_the_same_length_are_not_confused():
    system = "C2BF 0000 55 0008 0008 64 64 0CFD 0001 0CFA 0002" + "0BAB 0BAC 0001 0BAA 0002" * 3
    name = b"Force_L1\0\0Pylon---------------\1\3\1PPTAH02000000001"
    assert_late_replies_give_no_wrong_value(
        [
            PYLONTECH,
            ascii_exchange("20024644", "02", f"1002 08{'00' * 8} 05{'00' * 5} 000000 000E000000"),
            ascii_exchange("20024644", "02", f"1002 0F{'00' * 15} 05{'00' * 5} 000000 000E000000"),
            ascii_exchange("20024644", "02", f"1002 0F{'00' * 15} 05{'00' * 5} 000000 000E00000000"),
            ascii_exchange("20024647", "", "10 0E42 0BEA 0AF0 0D03 0A47 0384 D2F0 B3B0 A9EC 0D03 0A47 FC7C"),
            ascii_exchange("20024651", "", b"US3000C\0\0\0\1\4Pylon---------------".hex()),
            ascii_exchange("20024660", "", name.hex()),
            ascii_exchange("20024661", "", system),
        ]
    )
    assert_late_replies_give_no_wrong_value(
        [
            PACE,
            Exchange(ascii_frame("25024642", "02"), ascii_frame("25024600", info_of(PACE.reply))),
            ascii_exchange("25014644", "01", f"0001 10{'00' * 16} 08{'00' * 8} {'00' * 12}"),
            ascii_exchange("250146C1", "", b"P16S100A-1812-1.00  ".hex()),
            ascii_exchange("250146C2", "", b"1812101380309D      ".hex()),
        ]
    )
