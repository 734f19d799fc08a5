import asyncio
import os
import termios

import can
import pytest
import serialx

from custom_components.battery_bus.batterybus import BatteryBusError, Connection, Settings, detect
from custom_components.battery_bus.batterybus.buses.kinds import BUS_OF
from custom_components.battery_bus.batterybus.transports import GATEWAYS
from custom_components.battery_bus.batterybus.transports.gateways import identify
from tests.wire import WIRES

from .firmware import Device, Esp32ret, FullEbyte, ThirteenBytes, Wican, WicanSlcan, WithoutListenOnly
from .reading import running

pytestmark = pytest.mark.usefixtures("clock")

NORMAL, MUTE, SLOW, OFF = (
    (True, False, 500_000),
    (True, True, 500_000),
    (True, False, 250_000),
    (False, True, 125_000),
)


def network(port, gateway="auto"):
    return Connection(kind="network", host="127.0.0.1", port=port, gateway=gateway)


@pytest.mark.parametrize(
    ("kind", "before", "after", "silent"),
    [
        (Esp32ret, [NORMAL], [NORMAL], False),
        (Wican, [NORMAL], [NORMAL], False),
        (Wican, [MUTE], [MUTE], True),
        (Esp32ret, [MUTE, SLOW], [MUTE, SLOW], True),
        (Esp32ret, [SLOW, SLOW], [MUTE, SLOW], True),
        (Esp32ret, [OFF, OFF], [MUTE, OFF], True),
    ],
)
async def test_gvret_asks_first_and_leaves_the_other_bus_as_it_is(kind, before, after, silent):
    device = kind(*before)
    async with device.serving() as port:
        finding = await detect(network(port, "gvret"), Settings())
    assert (finding.batteries["0"]["voltage"], finding.silent) == (50, silent)
    assert (device.buses, device.set_ups, device.crashed, device.sent) == (after, before != after, False, [])


async def test_a_gvret_gateway_with_one_bus_keeps_its_own_settings():
    async with (device := Esp32ret(SLOW)).serving() as port:
        with pytest.raises(BatteryBusError, match="bit rate"):
            await detect(network(port, "gvret"), Settings())
        device.buses = [MUTE]
        async with running(network(port), mode="poll") as monitor:
            await asyncio.sleep(6)
    assert (device.set_ups, device.sent, monitor.gate.sent, monitor.gate.dropped > 0) == (0, [], 0, True)


async def test_a_gateway_that_we_made_active_is_left_as_it_was_found():
    device = Esp32ret(MUTE, SLOW)
    device.frames = []
    async with device.serving() as port:
        with pytest.raises(BatteryBusError):
            await detect(network(port, "gvret"), Settings(mode="poll"))
        await asyncio.sleep(1)
    assert (len(device.sent), device.buses) == (2, [MUTE, SLOW])


async def test_slcan_is_closed_also_when_a_quiet_link_is_given_up(gateway):
    async with running(network(gateway.port, "slcan"), mode="poll"):
        await asyncio.sleep(8.1)
        opening = ["C", "S6", "O"]
        assert gateway.commands == [*opening, "C", *opening]


async def test_a_wican_that_confirms_heartbeats_while_bus_off_is_reopened():
    async with (device := WicanSlcan()).serving() as port:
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
async def test_what_comes_before_slcans_replies_is_none_of_them(greeting, kind, silent, chosen):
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


def used_esp32ret():
    device = Esp32ret(NORMAL)
    device.awake = True
    return device


class Scripted(Device):
    def __init__(self, wire):
        super().__init__()
        self.wire, self.frames = wire, [(0, b"")]

    def connection_made(self, transport):
        super().connection_made(transport)
        transport.write({"socketcand": b"< hi >", "cannelloni": b"CANNELLONIv1"}.get(self.wire.name, b""))

    def encode(self, *_):
        return self.wire.round


DEVICES = [
    *((wire.name, lambda wire=wire: Scripted(wire)) for wire in WIRES.values() if wire.kind == "network"),
    ("binary13", ThirteenBytes),
    ("gvret", used_esp32ret),
    ("gvret", lambda: Wican(NORMAL)),
]


@pytest.mark.parametrize(("name", "make"), DEVICES)
async def test_the_stream_tells_the_type_and_a_wrong_choice_gets_no_byte(name, make):
    async with (device := make()).serving() as port:
        assert (await identify(network(port))).gateway == name
        for wrong in GATEWAYS.keys() - {name}:
            with pytest.raises(BatteryBusError, match=f"chosen gateway format: it sends {name}"):
                await detect(network(port, wrong), Settings(mode="poll"))
    assert device.received == b""


@pytest.mark.parametrize("which", ["port", "alternative_port"])
async def test_a_gateway_that_says_nothing_goes_by_its_port_or_is_asked_about(monkeypatch, which):
    device = ThirteenBytes()
    device.frames = []
    async with ThirteenBytes().serving() as closed:
        pass
    async with device.serving() as port:
        with pytest.raises(BatteryBusError, match="choose the gateway type"):
            await detect(network(port), Settings())
        assert device.received == b"V\r"
        device.received = b""
        for codec in GATEWAYS.values():
            monkeypatch.setattr(codec, "port", closed)
            monkeypatch.setattr(codec, "alternative_port", 0)
        monkeypatch.setattr(GATEWAYS["binary13"], which, port)
        assert await identify(network(0)) == network(port, "binary13")
    assert device.received == b""


async def test_frames_that_come_after_the_question_are_no_slcan_reply():
    async with Esp32ret(NORMAL).serving() as port:
        assert (await identify(network(port))).gateway == "gvret"
    slow = ThirteenBytes()
    slow.frames = []
    asyncio.get_running_loop().call_later(2.5, setattr, slow, "frames", [(0x359, bytes(7))])  # 7 is BEL
    async with slow.serving() as port:
        assert (await identify(network(port))).gateway == "binary13"


@pytest.mark.parametrize("firmware", ["lawicel", "canable"])
async def test_a_closed_slcan_adapter_shows_itself_by_its_version(gateway, firmware):
    gateway.firmware = firmware
    assert ((await identify(network(gateway.port))).gateway, gateway.commands) == ("slcan", ["V"])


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
def test_an_address_as_it_is_pasted(kind, pasted, host, port):
    assert BUS_OF[kind].complete({"host": pasted, "port": 502}) == {"host": host, "port": port}


@pytest.mark.parametrize("pasted", ["gateway:99999", "gateway:telnet", "tcp://", "[::1"])
def test_an_address_that_is_none(pasted):
    with pytest.raises(BatteryBusError, match="is no host"):
        BUS_OF["network"].complete({"host": pasted})


@pytest.mark.parametrize("through", ["serialx", "python-can"])
async def test_what_an_open_canable_sends_is_not_echoed_back_to_it(clock, monkeypatch, through):
    """It transmits any line that begins with t (canable2-fw, slcan.c), and a fresh terminal echoes."""
    adapter, port = os.openpty()
    os.set_blocking(adapter, False)
    assert termios.tcgetattr(port)[3] & termios.ECHO
    clock.grace, line = 0.02, b"t3566881338FFD700\r"

    def with_a_frame_meanwhile(real):
        def opening(*arguments, **options):
            os.write(adapter, line)
            return real(*arguments, **options)

        return opening

    if through == "serialx":
        connection = Connection(kind="serial", device=os.ttyname(port))
        monkeypatch.setattr(
            serialx, "create_serial_connection", with_a_frame_meanwhile(serialx.create_serial_connection)
        )
    else:
        connection = Connection(kind="python_can", interface="slcan", channel=os.ttyname(port))
        monkeypatch.setattr("can.interfaces.slcan.time.sleep", lambda _: None)
        monkeypatch.setattr("can.Bus", with_a_frame_meanwhile(can.Bus))
    async with running(connection):
        await asyncio.sleep(0.5)
        told = os.read(adapter, 4096)
    os.close(adapter)
    os.close(port)
    assert told.startswith(b"C\r")
    assert b"t356" not in told
