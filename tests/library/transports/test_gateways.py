"""Handshakes with the firmware of open_port gateways, and recognising a gateway's format and address."""

import asyncio
import os
import termios
from functools import partial

import can
import pytest
import serialx

from custom_components.battery_bus.batterybus import BatteryBusError, Connection, Settings, detect
from custom_components.battery_bus.batterybus.buses.kinds import BUS_OF
from custom_components.battery_bus.batterybus.transports import GATEWAYS
from custom_components.battery_bus.batterybus.transports.gateways import identify
from tests.wire import WIRES

from .firmware import Bus, Device, Esp32ret, FullEbyte, ThirteenBytes, Wican, WicanSlcan, WithoutListenOnly
from .reading import network, running

pytestmark = pytest.mark.usefixtures("clock")

NORMAL = Bus(enabled=True, listen_only=False, bitrate=500_000)
LISTEN_ONLY = Bus(enabled=True, listen_only=True, bitrate=500_000)
SLOW = Bus(enabled=True, listen_only=False, bitrate=250_000)
OFF = Bus(enabled=False, listen_only=True, bitrate=125_000)


@pytest.mark.parametrize(
    ("kind", "before", "after", "silent"),
    [
        (Esp32ret, [NORMAL], [NORMAL], False),
        (Wican, [NORMAL], [NORMAL], False),
        (Wican, [LISTEN_ONLY], [LISTEN_ONLY], True),
        (Esp32ret, [LISTEN_ONLY, SLOW], [LISTEN_ONLY, SLOW], True),
        (Esp32ret, [SLOW, SLOW], [LISTEN_ONLY, SLOW], True),
        (Esp32ret, [OFF, OFF], [LISTEN_ONLY, OFF], True),
    ],
)
async def test_gvret_asks_first_and_leaves_the_other_bus_as_it_is(kind, before, after, silent):
    device = kind(*before)
    async with device.serving() as port:
        finding = await detect(network(port, "gvret"), Settings())
    assert (finding.batteries["0"]["voltage"], finding.silent) == (50, silent)
    assert device.buses == after
    assert device.set_up_commands == (0 if before == after else 1)
    assert not device.crashed
    assert device.sent == []


async def test_a_gvret_gateway_with_one_bus_keeps_its_own_settings():
    device = Esp32ret(SLOW)
    async with device.serving() as port:
        with pytest.raises(BatteryBusError, match="bit rate"):
            await detect(network(port, "gvret"), Settings())
        device.buses = [LISTEN_ONLY]
        async with running(network(port), mode="poll") as monitor:
            await asyncio.sleep(6)
    assert device.set_up_commands == 0
    assert device.sent == []
    assert monitor.gate.sent == 0
    assert monitor.gate.dropped > 0


async def test_a_gateway_that_we_made_active_is_left_as_it_was_found():
    device = Esp32ret(LISTEN_ONLY, SLOW)
    device.frames = []
    async with device.serving() as port:
        with pytest.raises(BatteryBusError):
            await detect(network(port, "gvret"), Settings(mode="poll"))
        await asyncio.sleep(1)
    assert (len(device.sent), device.buses) == (2, [LISTEN_ONLY, SLOW])


async def test_slcan_is_closed_also_when_a_quiet_link_is_given_up(gateway):
    async with running(network(gateway.port, "slcan"), mode="poll"):
        await asyncio.sleep(8.1)
        opening = ["C", "S6", "O"]
        assert gateway.commands == [*opening, "C", *opening]


async def test_a_wican_that_confirms_heartbeats_while_bus_off_is_reopened():
    device = WicanSlcan()
    async with device.serving() as port:
        async with running(network(port, "slcan"), mode="poll") as monitor:
            await asyncio.sleep(10)
            device.bus_off = True
            await asyncio.sleep(30)
            assert monitor.values()["0"]["voltage"] == 50


@pytest.mark.parametrize(
    "greeting",
    [
        b"\r\nser2net port tcp,2000 device serialdev, /dev/ttyACM0, 115200n81 [] (Debian GNU/Linux)\r\n\r\n",
        b"\r",
    ],
    ids=["ser2net's banner", "a reply left over from the last client"],
)
@pytest.mark.parametrize(("kind", "silent"), [(WicanSlcan, True), (WithoutListenOnly, False)])
@pytest.mark.parametrize("chosen", ["auto", "slcan"])
async def test_bytes_before_the_slcan_handshake_are_not_counted_as_replies(greeting, kind, silent, chosen):
    device = kind()
    device.greeting = greeting
    async with device.serving() as port:
        finding = await detect(network(port, chosen), Settings())
    assert (finding.batteries["0"]["voltage"], finding.silent) == (50, silent)


@pytest.mark.parametrize("chosen", ["auto", "binary13"])
async def test_an_ebyte_that_takes_no_more_clients_is_busy(chosen):
    async with FullEbyte().serving() as port:
        with pytest.raises(BatteryBusError, match="in use"):
            await detect(network(port, chosen), Settings())


def awake_esp32ret():
    """Return an ESP32RET that has had a client before, and so sends its frames as text."""
    device = Esp32ret(NORMAL)
    device.is_awake = True
    return device


class Scripted(Device):
    """A gateway that sends its format's greeting and literal round, and obeys no commands."""

    def __init__(self, wire):
        super().__init__()
        self.wire = wire
        self.frames = [(0, b"")]  # one placeholder, for port_attribute `encode` returns the whole round

    def connection_made(self, transport):
        super().connection_made(transport)
        greetings = {"socketcand": b"< hi >", "cannelloni": b"CANNELLONIv1"}
        transport.write(greetings.get(self.wire.name, b""))

    def encode(self, *_):
        return self.wire.round


# Gateways that send without being asked, each as its format and a function that makes it.
DEVICES = [(wire.name, partial(Scripted, wire)) for wire in WIRES.values() if wire.kind == "network"]
DEVICES += [
    ("binary13", ThirteenBytes),
    ("gvret", awake_esp32ret),
    ("gvret", lambda: Wican(NORMAL)),
]


@pytest.mark.parametrize(("name", "make_device"), DEVICES)
async def test_the_format_is_recognised_and_nothing_is_sent_in_a_wrong_one(name, make_device):
    device = make_device()
    async with device.serving() as port:
        assert (await identify(network(port))).gateway == name
        for wrong in GATEWAYS.keys() - {name}:
            with pytest.raises(BatteryBusError, match=f"chosen gateway format: it sends {name}"):
                await detect(network(port, wrong), Settings(mode="poll"))
    assert device.received == b""


@pytest.mark.parametrize("port_attribute", ["port", "alternative_port"])
async def test_a_silent_gateway_is_identified_by_its_port_or_left_to_the_owner(monkeypatch, port_attribute):
    device = ThirteenBytes()
    device.frames = []
    async with ThirteenBytes().serving() as closed_port:
        pass
    async with device.serving() as port:
        with pytest.raises(BatteryBusError, match="choose the gateway type"):
            await detect(network(port), Settings())
        assert device.received == b"V\r"
        device.received = b""
        for codec in GATEWAYS.values():
            monkeypatch.setattr(codec, "port", closed_port)
            monkeypatch.setattr(codec, "alternative_port", 0)
        monkeypatch.setattr(GATEWAYS["binary13"], port_attribute, port)
        assert await identify(network(0)) == network(port, "binary13")
    assert device.received == b""


async def test_frames_after_the_version_request_are_not_taken_for_an_slcan_reply():
    async with Esp32ret(NORMAL).serving() as port:
        assert (await identify(network(port))).gateway == "gvret"
    slow = ThirteenBytes()
    slow.frames = []
    late_frames = [(0x359, bytes(7))]  # its record starts with the length 7, which is slcan's BEL
    asyncio.get_running_loop().call_later(2.5, setattr, slow, "frames", late_frames)
    async with slow.serving() as port:
        assert (await identify(network(port))).gateway == "binary13"


@pytest.mark.parametrize("firmware", ["lawicel", "canable"])
async def test_a_closed_slcan_adapter_is_recognised_by_its_version(gateway, firmware):
    gateway.firmware = firmware
    connection = await identify(network(gateway.port))
    assert connection.gateway == "slcan"
    assert gateway.commands == ["V"]


@pytest.mark.parametrize("kind", ["network", "modbus_tcp"])
@pytest.mark.parametrize(
    ("pasted", "host", "port"),
    [
        ("192.168.1.5:3333", "192.168.1.5", 3333),
        ("tcp://gateway.local:3333/", "gateway.local", 3333),
        ("http://Gateway/", "gateway", 502),
        ("Gateway", "Gateway", 502),
        ("[fe80::1]:3333", "fe80::1", 3333),
        ("socket://[::1]", "::1", 502),
        ("fe80::1%eth0", "fe80::1%eth0", 502),
    ],
)
def test_a_pasted_address_is_split_into_host_and_port(kind, pasted, host, port):
    assert BUS_OF[kind].complete({"host": pasted, "port": 502}) == {"host": host, "port": port}


@pytest.mark.parametrize("pasted", ["gateway:99999", "gateway:telnet", "tcp://", "[::1"])
def test_an_invalid_address_is_refused(pasted):
    with pytest.raises(BatteryBusError, match="is no host"):
        BUS_OF["network"].complete({"host": pasted})


@pytest.mark.parametrize("library", ["serialx", "python-can"])
async def test_what_an_open_canable_sends_is_not_echoed_back_to_it(clock, monkeypatch, library):
    """A fresh terminal echoes, and a CANable transmits any line that begins with t (canable2-fw, slcan.c)."""
    adapter, port = os.openpty()
    os.set_blocking(adapter, False)
    local_flags = termios.tcgetattr(port)[3]
    assert local_flags & termios.ECHO
    clock.grace = 0.02
    line = b"t3566881338FFD700\r"

    def after_a_frame(open_port):
        """Wrap the function that opens the port, so that the adapter sends a frame just before it runs."""

        def opening(*arguments, **options):
            os.write(adapter, line)
            return open_port(*arguments, **options)

        return opening

    if library == "serialx":
        connection = Connection(kind="serial", device=os.ttyname(port))
        monkeypatch.setattr(
            serialx, "create_serial_connection", after_a_frame(serialx.create_serial_connection)
        )
    else:
        connection = Connection(kind="python_can", interface="slcan", channel=os.ttyname(port))
        monkeypatch.setattr("can.interfaces.slcan.time.sleep", lambda _: None)
        monkeypatch.setattr("can.Bus", after_a_frame(can.Bus))
    async with running(connection):
        await asyncio.sleep(0.5)
        written_to_adapter = os.read(adapter, 4096)
    os.close(adapter)
    os.close(port)
    assert written_to_adapter.startswith(b"C\r")
    assert b"t356" not in written_to_adapter
