"""No kernel here has a CAN controller, so its answers are played by a stand-in for pyroute2's client."""

import asyncio
import errno
import socket
import struct
from contextlib import nullcontext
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


class Kernel:
    def __init__(self):
        self.interface = {
            "ifname": "can0",
            "ifi_type": 280,
            "index": 7,
            "flags": 0,
            ("linkinfo", "kind"): "can",
        }
        self.refusals = {}
        self.requests = []
        self.bus = None

    def link(self, command, index=None, kind=None, **setting):
        if command == "dump":
            return [{"ifname": "eth0", "ifi_type": 1}, self.interface]
        if code := self.refusals.get(next(iter(setting))):
            raise pyroute2.NetlinkError(code)
        self.requests.append(setting)
        return None

    def open(self, *_, **__):
        ours, self.bus = socket.socketpair(type=socket.SOCK_SEQPACKET)
        return SimpleNamespace(socket=ours, shutdown=lambda: (ours.close(), self.bus.close()))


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


async def test_frames_a_full_queue_and_bus_off(kernel):
    heard = []
    link = make_link(CAN0, Silence.NO, heard.extend)
    await link.open()
    await link.send((0x8000_4200, b"\x02"))
    assert kernel.bus.recv(16) == bytes.fromhex("00420080 01000000 0200000000000000")
    with pytest.raises(BatteryBusError, match="did not take"):
        [await link.send((0x305, b"")) for _ in range(10_000)]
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
    with pytest.raises(BlockingIOError):
        kernel.bus.recv(16, socket.MSG_DONTWAIT)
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
