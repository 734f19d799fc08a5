"""The codecs of all wire formats, on literal bytes and without I/O."""

import random

import pytest

from custom_components.battery_bus.batterybus import BatteryBusError
from custom_components.battery_bus.batterybus.transports import ADAPTERS, GATEWAYS
from custom_components.battery_bus.batterybus.transports.cannelloni import CannelloniPackets
from custom_components.battery_bus.batterybus.transports.codec import WrongFormatError
from custom_components.battery_bus.batterybus.transports.link import Silence
from tests.wire import CANNELLONI_PACKET, FRAMES, KEEP_ALIVE, QUERY, WIRES, from_hex

each_wire = pytest.mark.parametrize("wire", WIRES.values(), ids=WIRES)


def codec_for(wire, silence=Silence.PREFERRED, **fields):
    """Return a new codec for a wire format, with any further fields of its connection."""
    codec_class = (ADAPTERS | GATEWAYS)[wire.name]
    return codec_class(wire.connection(**fields), silence)


@each_wire
def test_the_stream_decodes_the_same_wherever_it_is_split(wire):
    stream = wire.greeting + wire.round
    splits = [[stream[:cut], stream[cut:]] for cut in range(len(stream))]
    splits.append([bytes([byte]) for byte in stream])
    for pieces in splits:
        codec = codec_for(wire)
        assert [frame for piece in pieces for frame in codec.decode(piece)] == FRAMES
        assert (codec.is_ready, codec.outgoing) == (True, wire.set_up)


@each_wire
def test_frames_are_encoded(wire):
    assert [codec_for(wire).encode(frame) for frame in (KEEP_ALIVE, QUERY)] == [wire.keep_alive, wire.query]


@each_wire
def test_decoding_recovers_after_garbage_or_a_truncated_round(wire):
    generator = random.Random(5)
    garbage = [generator.randbytes(length) for length in range(200)]
    truncated_rounds = [wire.round[:length] for length in range(len(wire.round))]
    last_two_rounds = FRAMES * 2
    for damage in garbage + truncated_rounds:
        frames = codec_for(wire).decode(wire.greeting + damage + wire.round * 4)
        assert frames[-len(last_two_rounds) :] == last_two_rounds, damage.hex()


@pytest.mark.parametrize(
    ("name", "data", "frames"),
    [
        ("slcan, TCP", b"r3564\rR000042118\r", [(0x4000_0356, b""), (0xC000_4211, b"")]),
        ("slcan, TCP", b"t35680102\rt8001AA\rt3561A\rd3561AA\rz\r\xff\x00t3050\r", [(0x305, b"")]),
        ("seeed", from_hex("AAD0 5603 55 AACF 5603") + bytes(15) + from_hex("55"), [(0x4000_0356, b"")]),
        (
            "socketcand",
            b"< frame 305 1.0  >< error 004 1.0 >< error oops >",
            [(0x305, b""), (0x2000_0004, b"")],
        ),
        ("binary13", from_hex("40 00000356 0000000000000000"), [(0x4000_0356, b"")]),
        (  # the examples in USR's manual
            "binary13",
            from_hex("85 12345678 1234567800000000  05 00000678 1234567800000000"),
            [(0x9234_5678, from_hex("1234567800")), (0x678, from_hex("1234567800"))],
        ),
        (
            "cannelloni",
            from_hex("40000356 08  00000356 8C 00") + bytes(12) + from_hex("00000305 00"),
            [(0x4000_0356, b""), (0x305, b"")],
        ),
        ("gvret", from_hex("F100 00000000 56030000 11 AA 00"), []),
    ],
)
def test_remote_error_fd_and_foreign_frames(name, data, frames):
    wire = WIRES[name]
    assert codec_for(wire).decode(wire.greeting + data) == frames


@pytest.mark.parametrize(
    ("name", "set_up"),
    [
        ("slcan, TCP", b"C\rS5\rO\r"),
        ("seeed", from_hex("AA55 12 05 01 00000000 00000000 00 01 00000000 19")),
    ],
)
def test_the_handshake_for_normal_mode_at_250_kbit(name, set_up):
    codec = codec_for(WIRES[name], Silence.NO, bitrate=250_000)
    assert (codec.outgoing, codec.truly_silent) == (set_up, False)


@pytest.mark.parametrize(
    "replies", [b"", b"\r\rV1013\r\a", b"b158aa7 github.com/normaldotcom/canable2.git\r"]
)
@pytest.mark.parametrize(
    ("silence", "fallback"), [(Silence.PREFERRED, b"C\rS6\rO\r"), (Silence.REQUIRED, b"")]
)
def test_slcan_firmware_without_listen_only(replies, silence, fallback):
    codec = codec_for(WIRES["slcan, TCP"], silence)
    codec.decode(replies)
    codec.end_handshake_wait()
    assert (codec.outgoing, codec.truly_silent) == (b"C\rS6\rV\rL\r" + fallback, False)


@pytest.mark.parametrize(("name", "data"), [("socketcand", b"< ok >"), ("cannelloni", b"SSH-2.0")])
def test_an_unexpected_greeting_is_a_wrong_format(name, data):
    with pytest.raises(WrongFormatError):
        codec_for(WIRES[name]).decode(data)


def test_socketcand_without_that_interface():
    with pytest.raises(BatteryBusError, match="no CAN interface can0"):
        codec_for(WIRES["socketcand"]).decode(b"< hi >< error could not open bus >")


def test_socketcand_that_may_not_bring_its_interface_up():
    with pytest.raises(BatteryBusError, match="could not start interface can0"):
        codec_for(WIRES["socketcand"]).decode(b"< hi >< error could not start interface can0 >")


def test_a_seeed_adapter_in_normal_mode_is_made_silent_on_closing():
    assert codec_for(WIRES["seeed"], Silence.NO).closing_command == WIRES["seeed"].set_up


def test_cannelloni_packets():
    codec = CannelloniPackets(WIRES["cannelloni"].connection(), Silence.NO)
    assert not any(codec.decode(CANNELLONI_PACKET[:cut]) for cut in range(len(CANNELLONI_PACKET)))
    packet_of_version_1 = b"\x01" + CANNELLONI_PACKET[1:]
    assert not codec.decode(packet_of_version_1)
    assert codec.decode(CANNELLONI_PACKET) == FRAMES
    # The third byte is the sequence number.
    assert codec.encode((0x305, b"\x01")) == from_hex("02 00 00 0001 00000305 01 01")
    assert codec.encode((0x305, b"\x01")) == from_hex("02 00 01 0001 00000305 01 01")
