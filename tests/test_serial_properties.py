"""Properties that hold for any bytes on an RS-485 or console port. scripts/fuzz runs them with random seeds."""

import io
from contextlib import suppress
from math import isfinite
from struct import pack_into

from hypothesis import given
from hypothesis import strategies as st

from custom_components.battery_bus.batterybus import BatteryBusError, Capture
from custom_components.battery_bus.batterybus.framing import print_exchanges
from custom_components.battery_bus.batterybus.framing.base import Exchange
from custom_components.battery_bus.batterybus.protocols import SERIAL_PROTOCOLS
from custom_components.battery_bus.batterybus.vocabulary import term

from .library.protocols.serial import wire
from .test_properties import property_settings

SAMPLE_EXCHANGES = [exchange for sample in wire.SAMPLES.values() for exchange in sample]
REAL_EXCHANGES = [
    exchange
    for path in sorted(wire.SERIAL_CAPTURES.glob("*.txt"))
    for exchange in wire.read_capture(path.stem)
    if len(exchange.reply) < 3000
]
EXCHANGES = SAMPLE_EXCHANGES + REAL_EXCHANGES
ASCII_REQUESTS = [request for request, reply in EXCHANGES if reply.startswith(b"~")]
# What an edit inserts: any few bytes, or some that mean something to a console's parser.
SCRAPS = st.binary(max_size=6) | st.sampled_from(
    [b" ", b"\n", b"-", b":", b"0", b"99999", b"\xb2", b"%", b"$$"]
)


@st.composite
def edited(draw, data):
    """Draw the data with up to four edits. Each overwrites a few bytes, or replaces a run of up to 200."""
    for _ in range(draw(st.integers(0, 4))):
        at = draw(st.integers(0, len(data)))
        scrap = draw(SCRAPS)
        replaced_size = draw(st.just(len(scrap)) | st.integers(0, 200))
        data = data[:at] + scrap + data[at + replaced_size :]
    return data


@st.composite
def damaged_exchanges(draw):
    """Draw an exchange whose reply is edited, and then has its checksum put right so that it is decoded."""
    request, reply = draw(st.sampled_from(EXCHANGES))
    if reply.startswith(b"~"):
        request = draw(st.just(request) | st.sampled_from(ASCII_REQUESTS))
        head = reply[1:9].decode()
        info = draw(edited(bytes.fromhex(wire.info_of(reply))))
        return Exchange(request, wire.ascii_frame(head, info.hex()))
    if reply.startswith(b"\x55"):  # JK: 299 bytes, their sum, and an acknowledgement
        frame = draw(edited(reply[:299])).ljust(299, b"\0")[:299]
        return Exchange(request, frame + bytes([sum(frame) % 256]) + reply[300:])
    if reply[1:2] == b"\x03":  # a Modbus read: the address, the function, a byte count, the data and a CRC
        data = draw(edited(reply[3:-2]))[:255]
        return Exchange(request, wire.modbus_frame(f"{reply[:2].hex()} {len(data):02X} {data.hex()}"))
    return Exchange(request, draw(edited(reply)))


def assert_sane(reader):
    """Assert that every key is in the vocabulary, every number is finite, and the recording can be printed."""
    for values in reader.batteries.known_values().values():
        for key, value in values.items():
            assert term(key)
            assert not isinstance(value, float) or isfinite(value)
    list(print_exchanges(reader.redacted_exchanges()))


@property_settings
@given(st.lists(damaged_exchanges(), min_size=1, max_size=4))
def test_any_reply_gives_sane_values_in_every_protocol(exchanges):
    for protocol in ("auto", *SERIAL_PROTOCOLS):
        assert_sane(wire.reader_of(exchanges, protocol))


@property_settings
@given(st.dictionaries(st.integers(0, 38), st.integers(0, 0xFFFF), max_size=6))
def test_any_registers_of_an_eg4_ll_give_sane_values(changed_registers):
    """Most edits above change a reply's length, and then a Modbus reply is not decoded. These keep it."""
    request, reply = wire.EG4_LL
    frame = bytearray(reply[:-2])
    for register, word in changed_registers.items():
        pack_into(">H", frame, 3 + 2 * register, word)
    exchange = Exchange(request, wire.modbus_frame(frame.hex()))
    assert_sane(wire.reader_of([exchange], "eg4_ll"))


@property_settings
@given(st.lists(damaged_exchanges(), min_size=1, max_size=3), st.integers(1, 64), st.data())
def test_any_stream_gives_the_same_exchanges_in_pieces_of_any_size(exchanges, size, data):
    stream = data.draw(edited(b"".join(map(wire.on_wire, exchanges))))
    found = wire.exchanges_in(stream)
    pieces = [stream[at : at + size] for at in range(0, len(stream), size)]
    assert wire.exchanges_in(*pieces) == found
    assert_sane(wire.reader_of(found))


@property_settings
@given(st.lists(st.sampled_from(EXCHANGES), min_size=1, max_size=3), st.data())
def test_any_transcript_gives_sane_values_or_is_refused(exchanges, data):
    text = data.draw(edited("\n".join(print_exchanges(exchanges)).encode()))
    with suppress(BatteryBusError):
        assert_sane(wire.reader_of(Capture(io.BytesIO(text)).exchanges or ()))
