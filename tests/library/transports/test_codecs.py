import random

import pytest

from custom_components.battery_bus.batterybus import BatteryBusError
from custom_components.battery_bus.batterybus.transports import ADAPTERS, GATEWAYS
from custom_components.battery_bus.batterybus.transports.cannelloni import CannelloniPackets
from custom_components.battery_bus.batterybus.transports.codec import WrongFormatError
from custom_components.battery_bus.batterybus.transports.link import Silence
from tests.wire import CANNELLONI_PACKET, FRAMES, KEEP_ALIVE, QUERY, WIRES, h

each_wire = pytest.mark.parametrize("wire", WIRES.values(), ids=WIRES)


def codec_for(wire, silence=Silence.PREFERRED, **where):
    return (ADAPTERS | GATEWAYS)[wire.name](wire.connection(**where), silence)


@each_wire
def test_at_every_split_point(wire):
    stream = wire.greeting + wire.round
    for pieces in [
        *((stream[:cut], stream[cut:]) for cut in range(len(stream))),
        [bytes([b]) for b in stream],
    ]:
        codec = codec_for(wire)
        assert [frame for piece in pieces for frame in codec.decode(piece)] == FRAMES
        assert (codec.is_ready, codec.outgoing) == (True, wire.set_up)


@each_wire
def test_what_is_sent(wire):
    assert [codec_for(wire).encode(frame) for frame in (KEEP_ALIVE, QUERY)] == [wire.keep_alive, wire.query]


@each_wire
def test_the_step_is_regained_after_garbage_or_a_cut(wire):
    chance = random.Random(5)
    for damage in [
        *(chance.randbytes(n) for n in range(200)),
        *(wire.round[:n] for n in range(len(wire.round))),
    ]:
        codec = codec_for(wire)
        assert codec.decode(wire.greeting + damage + wire.round * 4)[-10:] == FRAMES * 2, damage.hex()


@pytest.mark.parametrize(
    ("name", "data", "frames"),
    [
        ("slcan, TCP", b"r3564\rR000042118\r", [(0x4000_0356, b""), (0xC000_4211, b"")]),
        ("slcan, TCP", b"t35680102\rt8001AA\rt3561A\rd3561AA\rz\r\xff\x00t3050\r", [(0x305, b"")]),
        ("seeed", h("AAD0 5603 55 AACF 5603") + bytes(15) + h("55"), [(0x4000_0356, b"")]),
        (
            "socketcand",
            b"< frame 305 1.0  >< error 004 1.0 >< error oops >",
            [(0x305, b""), (0x2000_0004, b"")],
        ),
        ("binary13", h("40 00000356 0000000000000000"), [(0x4000_0356, b"")]),
        (  # the examples in USR's manual
            "binary13",
            h("85 12345678 1234567800000000  05 00000678 1234567800000000"),
            [(0x9234_5678, h("1234567800")), (0x678, h("1234567800"))],
        ),
        (
            "cannelloni",
            h("40000356 08  00000356 8C 00") + bytes(12) + h("00000305 00"),
            [(0x4000_0356, b""), (0x305, b"")],
        ),
        ("gvret", h("F100 00000000 56030000 11 AA 00"), []),
    ],
)
def test_remote_error_fd_and_foreign_frames(name, data, frames):
    assert codec_for(WIRES[name]).decode(WIRES[name].greeting + data) == frames


@pytest.mark.parametrize(
    ("name", "set_up"),
    [
        ("slcan, TCP", b"C\rS5\rO\r"),
        ("seeed", h("AA55 12 05 01 00000000 00000000 00 01 00000000 19")),
    ],
)
def test_acknowledging_at_250_kbit(name, set_up):
    codec = codec_for(WIRES[name], Silence.NO, bitrate=250_000)
    assert (codec.outgoing, codec.truly_silent) == (set_up, False)


@pytest.mark.parametrize(
    "replies", [b"", b"\r\rV1013\r\a", b"b158aa7 github.com/normaldotcom/canable2.git\r"]
)
@pytest.mark.parametrize(("silence", "then"), [(Silence.PREFERRED, b"C\rS6\rO\r"), (Silence.REQUIRED, b"")])
def test_slcan_firmware_without_listen_only(replies, silence, then):
    codec = codec_for(WIRES["slcan, TCP"], silence)
    codec.decode(replies)
    codec.nudge()
    assert (codec.outgoing, codec.truly_silent) == (b"C\rS6\rV\rL\r" + then, False)


@pytest.mark.parametrize(("name", "data"), [("socketcand", b"< ok >"), ("cannelloni", b"SSH-2.0")])
def test_a_failed_handshake(name, data):
    with pytest.raises(WrongFormatError):
        codec_for(WIRES[name]).decode(data)


def test_socketcand_without_that_interface():
    with pytest.raises(BatteryBusError, match="no CAN interface can0"):
        codec_for(WIRES["socketcand"]).decode(b"< hi >< error could not open bus >")


def test_socketcand_that_may_not_bring_its_interface_up():
    with pytest.raises(BatteryBusError, match="could not start interface can0"):
        codec_for(WIRES["socketcand"]).decode(b"< hi >< error could not start interface can0 >")


def test_an_active_seeed_is_left_silent():
    assert codec_for(WIRES["seeed"], Silence.NO).closing_command == WIRES["seeed"].set_up


def test_cannelloni_packets():
    codec = CannelloniPackets(WIRES["cannelloni"].connection(), Silence.NO)
    assert not any(codec.decode(CANNELLONI_PACKET[:cut]) for cut in range(len(CANNELLONI_PACKET)))
    assert not codec.decode(b"\x01" + CANNELLONI_PACKET[1:])
    assert codec.decode(CANNELLONI_PACKET) == FRAMES
    assert [codec.encode((0x305, b"\x01")) for _ in "12"] == [
        h(f"02 00 0{n} 0001 00000305 01 01") for n in "01"
    ]
