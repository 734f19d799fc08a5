"""Against a stand-in that follows the kernel's source. test_controller.py has the real driver."""

import asyncio
import errno
import os
import socket
import struct
from contextlib import asynccontextmanager, nullcontext, suppress
from types import SimpleNamespace

import can
import pyroute2
import pytest

from custom_components.battery_bus.batterybus import BatteryBusError, Connection, Settings, detect
from custom_components.battery_bus.batterybus.transports import make_link
from custom_components.battery_bus.batterybus.transports.link import Silence
from custom_components.battery_bus.batterybus.transports.netlink import list_interfaces
from tests.library.transports.reading import running
from tests.traffic import PYLONTECH_HV, frame

CAN0 = Connection(kind="socketcan", channel="can0")
MODE = ("linkinfo", "data", "can_ctrlmode")
TIMING = ("linkinfo", "data", "can_bittiming")
SLCAN_RATES = (10_000, 20_000, 50_000, 100_000, 125_000, 250_000, 500_000, 800_000, 1_000_000)
HEARTBEAT = (0x305, bytes(8))
NO_ACK = bytes.fromhex("20000020 08000000 0000000000008000")


class RawSocket(socket.socket):
    """net/can/raw.c. A byte after a frame stands for what a socket pair cannot carry."""

    kernel = None
    wants_own = False

    def setsockopt(self, level, option, value):
        if (level, option) == (101, 4):  # SOL_CAN_RAW, CAN_RAW_RECV_OWN_MSGS
            self.wants_own = bool(value)

    def send(self, data):
        if len(self.kernel.queue) > 10:  # one in the controller, and txqueuelen
            raise OSError(errno.ENOBUFS, "No buffer space available")
        self.kernel.transmit(data)

    def recvmsg(self, size):
        data = self.recv(size + 1)
        if data == b"down":
            raise OSError(errno.ENETDOWN, "Network is down")
        return data[:size], [], (socket.MSG_CONFIRM | socket.MSG_DONTROUTE) * (len(data) > size), None


class Kernel:
    """drivers/net/can/dev/netlink.c over a controller that repeats a frame until it is acknowledged."""

    def __init__(self):
        self.interface = {
            "ifname": "can0",
            "ifi_type": 280,
            "index": os.getpid(),  # claims on an index are the whole machine's
            "flags": 0,
            ("linkinfo", "kind"): "can",
        }
        self.refusals = {}
        self.requests = []
        self.bus = self.socket = None
        self.connected = True
        self.confirms_early = False
        self.complains_after = 0.002
        self.queue = []
        self.sent = []

    def link(self, command, index=None, kind=None, **setting):
        if command == "dump":
            return [{"ifname": "eth0", "ifi_type": 1}, dict(self.interface)]
        ((key, value),) = setting.items()
        if code := self.refusals.get(key, errno.EBUSY if kind and self.interface["flags"] else 0):
            raise pyroute2.NetlinkError(code)
        if key == "state":
            self.interface["flags"] = int(value == "up")
        else:
            self.interface[("linkinfo", "data", key) if kind else key] = value
        if value == "down":
            self.queue.clear()
            if self.bus:
                with suppress(OSError):
                    self.bus.send(b"down")
        if key != "ifalias":
            self.requests.append(setting)
        return None

    def open(self, *_, **__):
        ours, bus = socket.socketpair(type=socket.SOCK_SEQPACKET)
        ours = RawSocket(fileno=ours.detach())
        ours.kernel, self.socket, self.bus = self, ours, bus
        return SimpleNamespace(socket=ours, shutdown=lambda: (ours.close(), bus.close()))

    def transmit(self, data):
        self.queue.append(data)
        if self.confirms_early:  # candleLight, as soon as the frame is in a mailbox
            self.confirm(data)
        if self.connected:
            self.plug_in()
        elif self.interface.get(MODE, {}).get("one_shot") == "on":
            self.queue.clear()
        elif self.confirms_early:
            asyncio.get_running_loop().call_later(self.complains_after, self.complain)

    def complain(self):
        if self.queue:
            self.bus.send(NO_ACK)
            asyncio.get_running_loop().call_later(0.05, self.complain)

    def confirm(self, data):
        if self.socket.wants_own:
            self.bus.send(data + b"!")

    def plug_in(self):
        self.connected = True
        while self.queue:
            self.sent.append(data := self.queue.pop(0))
            if not self.confirms_early:
                self.confirm(data)

    async def crash(self, silence):
        """Leave the interface as a process does that is killed."""
        async with opened(silence):
            left = dict(self.interface)
        self.interface, self.requests = left, []


@asynccontextmanager
async def opened(silence=Silence.NO, on_frames=print):
    link = make_link(CAN0, silence, on_frames)
    try:
        await link.open()
        yield link
    finally:
        await link.close()


@pytest.fixture
def kernel(monkeypatch, clock):
    kernel = Kernel()
    monkeypatch.setattr(pyroute2, "IPRoute", lambda: nullcontext(kernel))
    monkeypatch.setattr(can, "Bus", kernel.open)
    return kernel


async def test_a_downed_interface_is_set_up_in_separate_requests(kernel):
    kernel.refusals = {"can_restart_ms": errno.EOPNOTSUPP}  # as gs_usb does
    link = make_link(CAN0, Silence.PREFERRED, print)
    await link.open()
    assert (link.truly_silent, link.sets_bitrate, list_interfaces()) == (True, True, ["can0"])
    await link.close()
    assert kernel.requests == [
        {"can_bittiming": {"bitrate": 500_000}},
        {"can_ctrlmode": {"listenonly": "on"}},
        {"state": "up"},
        {"state": "down"},
    ]


async def test_an_interface_that_is_up_is_left_alone(kernel):
    kernel.interface |= {"flags": 1, ("linkinfo", "data", "can_ctrlmode"): {"listenonly": "on"}}
    with pytest.raises(BatteryBusError, match="nothing was heard"):
        await detect(CAN0, Settings())
    link = make_link(CAN0, Silence.NO, print)
    await link.open()
    with pytest.raises(BatteryBusError, match="listen-only"):
        await link.send((0x305, b""))
    await link.close()
    assert kernel.requests == []


@pytest.mark.parametrize(
    ("refusals", "rates"),
    [({}, [500_000, 250_000, 500_000]), ({"can_ctrlmode": errno.EOPNOTSUPP}, [500_000])],
)
async def test_the_other_bit_rate_needs_listen_only(kernel, refusals, rates):
    kernel.refusals = refusals
    with pytest.raises(BatteryBusError, match="nothing was heard"):
        await detect(CAN0, Settings())
    assert [r["can_bittiming"]["bitrate"] for r in kernel.requests if "can_bittiming" in r] == rates


async def test_without_permission_the_command_is_shown(kernel):
    kernel.refusals = {"can_bittiming": errno.EPERM}
    with pytest.raises(
        BatteryBusError, match="sudo ip link set can0 up type can bitrate 500000 listen-only on"
    ):
        await detect(CAN0, Settings())


async def test_error_frames_point_to_the_bit_rate(kernel):
    kernel.interface["flags"] = 1
    detecting = asyncio.create_task(detect(CAN0, Settings()))
    await asyncio.sleep(1)
    kernel.bus.send(struct.pack("=IB3x8s", 0x2000_0008, 8, bytes(8)))
    with pytest.raises(BatteryBusError, match="check the bit rate"):
        await detecting


async def test_frames_and_bus_off(kernel):
    heard = []
    link = make_link(CAN0, Silence.NO, heard.extend)
    await link.open()
    await link.send((0x8000_4200, b"\x02"))
    assert kernel.sent == [bytes.fromhex("00420080 01000000 0200000000000000")]
    for _ in range(300):  # a busy bus
        for _ in range(10):
            kernel.bus.send(bytes.fromhex("56030000 02000000 8813000000000000"))
        await asyncio.sleep(0.01)
    kernel.bus.send(bytes.fromhex("40000020 08000000 0000000000000000"))
    assert "bus-off" in str(await link.wait_lost())
    await link.close()
    assert heard[:-1] == [(0x356, b"\x88\x13")] * 3000


async def test_nothing_is_asked_on_a_bus_that_shows_only_errors(kernel):
    kernel.interface["flags"] = 1
    detecting = asyncio.create_task(detect(CAN0, Settings(mode="poll")))
    for _ in range(20):
        await asyncio.sleep(0.45)
        kernel.bus.send(struct.pack("=IB3x8s", 0x2000_0008, 8, bytes(8)))
    assert kernel.sent == []
    with pytest.raises(BatteryBusError, match="check the bit rate"):
        await detecting


async def test_error_frames_do_not_make_a_bus_fit_for_a_command(kernel):
    async with running(CAN0, "pylontech_hv", commands=True) as monitor:
        for can_id, data in (frame(*pair) for pair in PYLONTECH_HV.items()):
            kernel.bus.send(struct.pack("=IB3x8s", can_id, 8, data))
        for _ in range(6):  # the cable is out, and nothing acknowledges
            await asyncio.sleep(1)
            kernel.bus.send(struct.pack("=IB3x8s", 0x2000_0020, 8, bytes(8)))
        await asyncio.sleep(0.1)
        assert monitor.values()["1"]["voltage"] == 400
        with pytest.raises(BatteryBusError, match="was not sent"):
            await monitor.command("1", "wake")
        assert monitor.gate.sent == 0


@pytest.mark.parametrize("confirms_early", [False, True])
@pytest.mark.parametrize(("up", "late"), [(0, 0), (1, 1)], ids=["ours", "another's"])
async def test_heartbeats_do_not_pile_up_while_the_cable_is_out(kernel, up, late, confirms_early):
    kernel.interface["flags"], kernel.connected, kernel.confirms_early = up, False, confirms_early
    async with running(CAN0, "pylontech_hv", mode="poll") as monitor:
        await asyncio.sleep(30.9)
        kernel.plug_in()
        assert (len(kernel.sent), monitor.gate.sent) == (late, 0)
        await asyncio.sleep(5)
        assert monitor.gate.sent >= 4
        assert (monitor.losses, monitor.heard_host) == (0, False)
        assert not up or kernel.requests == []


@pytest.mark.parametrize("confirms_early", [False, True])
async def test_a_command_that_nothing_acknowledges_fails_and_is_withdrawn(kernel, confirms_early):
    async with running(CAN0, "pylontech_hv", commands=True) as monitor:
        for can_id, data in (frame(*pair) for pair in PYLONTECH_HV.items()):
            kernel.bus.send(struct.pack("=IB3x8s", can_id, 8, data))
        await asyncio.sleep(3)
        kernel.connected, kernel.confirms_early = False, confirms_early
        with pytest.raises(BatteryBusError, match="nothing acknowledged it, so it was withdrawn"):
            await asyncio.wait_for(monitor.command("1", "sleep"), 0.5)
        kernel.plug_in()
        await asyncio.sleep(1)
        assert kernel.sent == []


async def test_a_frame_is_withdrawn_after_a_late_complaint(kernel):
    kernel.connected, kernel.confirms_early, kernel.complains_after = False, True, 0.1
    async with opened() as link:
        await link.send(HEARTBEAT)
        await asyncio.sleep(0.5)
        assert kernel.queue == []


async def test_a_frame_is_withdrawn_even_if_its_sender_stops_waiting(kernel):
    kernel.connected = False
    async with opened() as link:
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(link.send(HEARTBEAT), 0.01)
        await asyncio.sleep(0.5)
        assert kernel.queue == []


async def test_frames_sent_together_all_leave_and_are_not_heard(kernel):
    heard = []
    async with opened(on_frames=heard.extend) as link:
        await asyncio.gather(link.send(HEARTBEAT), link.send(HEARTBEAT))
    assert (len(kernel.sent), heard) == (2, [])


@pytest.mark.parametrize("one_shot", ["on", "off"])
async def test_a_frame_that_the_driver_dropped_does_not_block_the_next(kernel, one_shot):
    kernel.interface |= {"flags": 1, MODE: {"one_shot": one_shot}}
    kernel.connected = False
    async with opened() as link:
        with pytest.raises(BatteryBusError, match="nothing acknowledged"):
            await link.send(HEARTBEAT)
        kernel.queue, kernel.connected = [], True
        if one_shot == "off":
            kernel.bus.send(struct.pack("=IB3x8s", 0x356, 8, bytes(8)))
            await asyncio.sleep(0.1)
        await link.send(HEARTBEAT)


async def test_an_interface_left_up_by_a_crash_is_taken_back(kernel):
    kernel.interface["ifalias"] = "cellar"
    await kernel.crash(Silence.PREFERRED)
    async with opened() as link:
        await link.send(HEARTBEAT)
    assert (kernel.interface["flags"], kernel.interface["ifalias"]) == (0, "cellar")


@pytest.mark.parametrize("change", [{TIMING: {"bitrate": 250_000}}, {MODE: {"listenonly": "off"}}])
async def test_an_interface_that_its_owner_has_set_up_since_is_not_taken(kernel, change):
    await kernel.crash(Silence.PREFERRED)
    kernel.interface |= change
    async with opened():
        pass
    assert kernel.requests == []


async def test_an_interface_that_its_owner_sets_up_meanwhile_stays_up(kernel):
    async with opened():
        kernel.interface[TIMING] = {"bitrate": 250_000}
    assert kernel.interface["flags"] == 1


async def test_without_permission_what_a_crash_left_is_used_as_it_is(kernel):
    await kernel.crash(Silence.PREFERRED)
    kernel.refusals = {"state": errno.EPERM}
    async with opened(Silence.PREFERRED) as link:
        assert (link.truly_silent, link.sets_bitrate) == (True, False)


async def test_an_interface_in_use_is_not_taken(kernel):
    async with opened(Silence.PREFERRED):
        kernel.requests.clear()
        async with opened():
            pass
        assert kernel.requests == []


@pytest.mark.parametrize("state", [{}, {"flags": 1, MODE: {"listenonly": "on"}}])
async def test_slcand_keeps_its_bit_rate_and_is_never_called_silent(kernel, state):
    kernel.interface |= {("linkinfo", "data", "can_bitrate_const"): SLCAN_RATES} | state
    async with opened(Silence.PREFERRED) as link:
        assert (link.truly_silent, link.sets_bitrate) == (False, False)
    assert kernel.requests == ([] if state else [{"state": "up"}])
