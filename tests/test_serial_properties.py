"""What holds for any bytes on an RS-485 or console port. scripts/fuzz runs it at random."""

import io
from contextlib import suppress
from math import isfinite

from hypothesis import given
from hypothesis import strategies as st

from custom_components.battery_bus.batterybus import BatteryBusError, Capture
from custom_components.battery_bus.batterybus.framing import print_exchanges
from custom_components.battery_bus.batterybus.framing.base import Exchange
from custom_components.battery_bus.batterybus.protocols import SERIAL_PROTOCOLS
from custom_components.battery_bus.batterybus.vocabulary import term

from .library.protocols.serial import wire
from .test_properties import property_settings

EXCHANGES = [exchange for sample in wire.SAMPLES.values() for exchange in sample] + [
    exchange
    for path in sorted(wire.SERIAL.glob("*.txt"))
    for exchange in wire.captured(path.stem)
    if len(exchange.reply) < 3000
]
FRAMED = [exchange for exchange in EXCHANGES if exchange.reply[:1] == b"~"]
SCRAPS = st.binary(max_size=6) | st.sampled_from(
    [b" ", b"\n", b"-", b":", b"0", b"99999", b"\xb2", b"%", b"$$"]
)


@st.composite
def edited(draw, data):
    for _ in range(draw(st.integers(0, 4))):
        at = draw(st.integers(0, len(data)))
        scrap = draw(SCRAPS)
        data = data[:at] + scrap + data[at + draw(st.just(len(scrap)) | st.integers(0, 200)) :]
    return data


@st.composite
def exchanges(draw):
    """Damaged, but with a checksum that is right."""
    request, reply = draw(st.sampled_from(EXCHANGES))
    if reply[:1] == b"~":
        request = draw(st.just(request) | st.sampled_from(FRAMED).map(lambda other: other.request))
        info = draw(edited(bytes.fromhex(reply[13:-5].decode())))
        return Exchange(request, wire.framed(reply[1:9].decode(), info.hex()))
    if reply[:1] == b"\x55":
        frame = draw(edited(reply[:299])).ljust(299, b"\0")[:299]
        return Exchange(request, frame + bytes([sum(frame) % 256]) + reply[300:])
    return Exchange(request, draw(edited(reply)))


def check(reader):
    for values in reader.batteries.known_values().values():
        for key, value in values.items():
            assert term(key)
            assert not isinstance(value, float) or isfinite(value)
    list(print_exchanges(reader.redacted_exchanges()))


@property_settings
@given(st.lists(exchanges(), min_size=1, max_size=4))
def test_any_reply_in_any_dialect(some):
    for protocol in ("auto", *SERIAL_PROTOCOLS):
        check(wire.reader_of(some, protocol))


@property_settings
@given(st.lists(exchanges(), min_size=1, max_size=3), st.integers(1, 64), st.data())
def test_any_stream_in_any_pieces(some, size, data):
    stream = data.draw(edited(b"".join(map(wire.on_wire, some))))
    found = wire.heard(stream)
    assert wire.heard(*(stream[at : at + size] for at in range(0, len(stream), size))) == found
    check(wire.reader_of(found))


@property_settings
@given(st.lists(st.sampled_from(EXCHANGES), min_size=1, max_size=3), st.data())
def test_any_transcript(some, data):
    text = data.draw(edited("\n".join(print_exchanges(some)).encode()))
    with suppress(BatteryBusError):
        check(wire.reader_of(Capture(io.BytesIO(text)).exchanges or ()))
