"""On the kernel's own drivers, through scripts/test-vcan: two emulated Kvaser cards on one bus, and slcand.

QEMU acknowledges every frame, so a traffic shaper stands in for the missing cable.
"""

import asyncio
import json
import os
import pty
import subprocess
import sys
from contextlib import asynccontextmanager
from pathlib import Path

import can
import pytest

from custom_components.battery_bus.batterybus import BatteryBusError, Connection
from custom_components.battery_bus.batterybus.transports import make_link
from custom_components.battery_bus.batterybus.transports.link import Silence

pytestmark = [
    pytest.mark.skipif(not Path("/run/job/run").exists(), reason="only on the cards of scripts/with-vcan"),
    pytest.mark.usefixtures("socket_enabled"),
]

HOLDER = """
import asyncio
from batterybus.transports import can_interface, link  # without Home Assistant, which is slow to import here
async def main():
    interface = can_interface.CanInterface("can0")
    await interface.ensure_up(500_000, link.Silence.PREFERRED)
    print("up", flush=True)
    await asyncio.sleep(600)
asyncio.run(main())
"""


def run(command):
    return subprocess.run(command.split(), capture_output=True, text=True, check=False).stdout


def state(name="can0"):
    """Whether it is up, its bit rate, and whether it is listen-only."""
    (link,) = json.loads(run(f"ip -details -json link show {name}"))
    data = link["linkinfo"]["info_data"]
    bitrate = data.get("bittiming", {}).get("bitrate")
    return "UP" in link["flags"], bitrate, "LISTEN-ONLY" in data.get("ctrlmode", ())


def queued():
    return json.loads(run("tc -statistics -json qdisc show dev can0"))[0]["qlen"]


@asynccontextmanager
async def opened(silence, on_frames=print, channel="can0", **connection):
    link = make_link(Connection(kind="socketcan", channel=channel, **connection), silence, on_frames)
    try:
        await link.open()
        yield link
    finally:
        await link.close()


@pytest.fixture
def far_end():
    run("ip link set can1 up type can bitrate 500000")
    with can.Bus("can1", "socketcan", ignore_config=True) as bus:
        yield bus
    for command in ("ip link set can0 down", "ip link set can1 down", "tc qdisc delete dev can0 root"):
        run(command)


def hold_frames(far_end):
    """Allow one frame in 16 s, and use it up."""
    run("tc qdisc add dev can0 root tbf rate 8bit burst 16 limit 1000")
    run("cansend can0 001#")
    assert far_end.recv(5).arbitration_id == 1


async def test_the_bit_rate_and_listen_only_are_set(far_end):
    async with opened(Silence.REQUIRED, bitrate=250_000) as link:
        assert (state(), link.truly_silent, link.sets_bitrate) == ((True, 250_000, True), True, True)
    assert not state()[0]
    assert "batterybus" not in run("ip link show can0")


async def test_frames_cross_the_bus_and_our_own_are_not_heard(far_end):
    heard = []
    async with opened(Silence.NO, heard.extend) as link:
        assert state() == (True, 500_000, False)
        await asyncio.gather(link.send((0x8000_4200, b"\x02")), link.send((0x8000_4200, b"\x00")))
        assert [far_end.recv(5).data for _ in range(2)] == [b"\x02", b"\x00"]
        far_end.send(can.Message(arbitration_id=0x356, is_extended_id=False, data=b"\x88\x13"))
        await asyncio.sleep(1)
    assert heard == [(0x356, b"\x88\x13")]


async def test_a_frame_that_cannot_leave_is_withdrawn(far_end):
    async with opened(Silence.NO) as link:
        hold_frames(far_end)
        with pytest.raises(BatteryBusError, match="withdrawn"):
            await link.send((0x305, b"old"))
        assert queued() == 0
        run("tc qdisc delete dev can0 root")
        await link.send((0x305, b"new"))
        assert far_end.recv(5).data == b"new"


async def test_on_anothers_interface_one_frame_waits_and_no_more(far_end):
    run("ip link set can0 up type can bitrate 500000 listen-only off")
    async with opened(Silence.NO) as link:
        hold_frames(far_end)
        for _ in range(5):
            with pytest.raises(BatteryBusError, match="acknowledged"):
                await link.send((0x305, b"old"))
        assert queued() == 1
        assert (await asyncio.to_thread(far_end.recv, 30)).data == b"old"
        run("tc qdisc delete dev can0 root")
        await asyncio.sleep(0.5)
        await link.send((0x305, b"new"))
        assert far_end.recv(5).data == b"new"
    assert state() == (True, 500_000, False)


async def test_an_interface_is_taken_back_only_once_its_holder_is_dead(far_end):
    holder = await asyncio.create_subprocess_exec(sys.executable, "-c", HOLDER, stdout=subprocess.PIPE)
    try:
        assert await holder.stdout.readline() == b"up\n"
        async with opened(Silence.NO):
            assert state() == (True, 500_000, True)
    finally:
        holder.kill()
        await holder.wait()
    async with opened(Silence.NO) as link:
        await link.send((0x305, b"new"))
        assert far_end.recv(5).data == b"new"
    assert not state()[0]


async def test_slcand_alone_sets_its_adapter_up():
    adapter, port = pty.openpty()
    daemon = await asyncio.create_subprocess_exec("slcand", "-F", "-o", "-s5", os.ttyname(port), "stick")
    try:
        await asyncio.sleep(3)
        assert os.read(adapter, 100) == b"C\rS5\rO\r"
        async with opened(Silence.PREFERRED, channel="stick") as link:
            assert (link.truly_silent, link.sets_bitrate) == (False, False)
            await link.send((0x305, b"\x00"))
        assert os.read(adapter, 100) == b"t305100\r"
        run("ip link set stick down")
        run("ip link set stick up type can listen-only on")  # accepted, and the adapter is not told
        async with opened(Silence.PREFERRED, channel="stick") as link:
            assert (link.truly_silent, state("stick")[2]) == (False, True)
    finally:
        daemon.terminate()
        await daemon.wait()
        os.close(adapter)
        os.close(port)
