"""The SocketCAN link on the kernel's own drivers: two emulated Kvaser cards on one bus, and slcand.

scripts/test-vcan runs these tests. QEMU acknowledges every frame, so a traffic shaper stands in for a pulled
cable.
"""

import asyncio
import json
import os
import pty
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import can
import pytest

from custom_components.battery_bus.batterybus import BatteryBusError, Connection
from custom_components.battery_bus.batterybus.transports.link import Silence
from tests.library.transports.reading import open_link

pytestmark = [
    pytest.mark.skipif(not Path("/run/job/run").exists(), reason="only on the cards of scripts/with-vcan"),
    pytest.mark.usefixtures("socket_enabled"),
]

# A second process, which brings can0 up in listen-only mode and keeps it.
HOLDER_SCRIPT = """
import asyncio
from batterybus.transports import can_interface, link  # without Home Assistant, which is slow to import here
async def main():
    interface = can_interface.CanInterface("can0")
    await interface.ensure_up(500_000, link.Silence.PREFERRED)
    print("up", flush=True)
    await asyncio.sleep(600)
asyncio.run(main())
"""


class InterfaceState(NamedTuple):
    """What `ip` reports about an interface."""

    is_up: bool
    bitrate: int | None
    is_listen_only: bool


def run(command):
    """Run a command and return its output, whether or not it succeeds."""
    return subprocess.run(command.split(), capture_output=True, text=True, check=False).stdout


def state(name="can0"):
    """Return the state of an interface."""
    (link,) = json.loads(run(f"ip -details -json link show {name}"))
    data = link["linkinfo"]["info_data"]
    bitrate = data.get("bittiming", {}).get("bitrate")
    return InterfaceState("UP" in link["flags"], bitrate, "LISTEN-ONLY" in data.get("ctrlmode", ()))


def queue_length():
    """Return how many frames wait in the kernel's queue for can0."""
    return json.loads(run("tc -statistics -json qdisc show dev can0"))[0]["qlen"]


def open_socketcan(silence, on_frames=print, channel="can0", **fields):
    """Return a context manager that holds a SocketCAN link open."""
    return open_link(Connection(kind="socketcan", channel=channel, **fields), silence, on_frames)


@pytest.fixture
def far_end():
    """A python-can bus on can1, the other card on can0's bus."""
    run("ip link set can1 up type can bitrate 500000")
    with can.Bus("can1", "socketcan", ignore_config=True) as bus:
        yield bus
    for command in ("ip link set can0 down", "ip link set can1 down", "tc qdisc delete dev can0 root"):
        run(command)


def hold_frames(far_end):
    """Make frames wait in can0's queue: allow one frame in 16 s, and send that frame now."""
    run("tc qdisc add dev can0 root tbf rate 8bit burst 16 limit 1000")
    run("cansend can0 001#")
    assert far_end.recv(5).arbitration_id == 1


async def test_the_bit_rate_and_listen_only_are_set(far_end):
    async with open_socketcan(Silence.REQUIRED, bitrate=250_000) as link:
        assert state() == (True, 250_000, True)
        assert (link.truly_silent, link.sets_bitrate) == (True, True)
    assert not state().is_up
    assert "batterybus" not in run("ip link show can0")


async def test_frames_cross_the_bus_and_our_own_are_not_received_back(far_end):
    received = []
    async with open_socketcan(Silence.NO, received.extend) as link:
        assert state() == (True, 500_000, False)
        await asyncio.gather(link.send((0x8000_4200, b"\x02")), link.send((0x8000_4200, b"\x00")))
        assert [far_end.recv(5).data for _ in range(2)] == [b"\x02", b"\x00"]
        far_end.send(can.Message(arbitration_id=0x356, is_extended_id=False, data=b"\x88\x13"))
        await asyncio.sleep(1)
    assert received == [(0x356, b"\x88\x13")]


async def test_a_frame_that_cannot_leave_is_withdrawn(far_end):
    async with open_socketcan(Silence.NO) as link:
        hold_frames(far_end)
        with pytest.raises(BatteryBusError, match="withdrawn"):
            await link.send((0x305, b"old"))
        assert queue_length() == 0
        run("tc qdisc delete dev can0 root")
        await link.send((0x305, b"new"))
        assert far_end.recv(5).data == b"new"


async def test_only_one_frame_waits_on_an_interface_that_somebody_else_brought_up(far_end):
    run("ip link set can0 up type can bitrate 500000 listen-only off")
    async with open_socketcan(Silence.NO) as link:
        hold_frames(far_end)
        for _ in range(5):
            with pytest.raises(BatteryBusError, match="acknowledged"):
                await link.send((0x305, b"old"))
        assert queue_length() == 1
        assert (await asyncio.to_thread(far_end.recv, 30)).data == b"old"
        run("tc qdisc delete dev can0 root")
        await asyncio.sleep(0.5)
        await link.send((0x305, b"new"))
        assert far_end.recv(5).data == b"new"
    assert state() == (True, 500_000, False)


async def test_an_interface_is_taken_back_only_once_its_holder_is_dead(far_end):
    holder = await asyncio.create_subprocess_exec(sys.executable, "-c", HOLDER_SCRIPT, stdout=subprocess.PIPE)
    try:
        assert await holder.stdout.readline() == b"up\n"
        async with open_socketcan(Silence.NO):
            assert state() == (True, 500_000, True)
    finally:
        holder.kill()
        await holder.wait()
    async with open_socketcan(Silence.NO) as link:
        await link.send((0x305, b"new"))
        assert far_end.recv(5).data == b"new"
    assert not state().is_up


async def test_an_adapter_behind_slcand_is_configured_by_slcand_alone():
    adapter, port = pty.openpty()
    daemon = await asyncio.create_subprocess_exec("slcand", "-F", "-o", "-s5", os.ttyname(port), "stick")
    try:
        await asyncio.sleep(3)
        assert os.read(adapter, 100) == b"C\rS5\rO\r"
        async with open_socketcan(Silence.PREFERRED, channel="stick") as link:
            assert (link.truly_silent, link.sets_bitrate) == (False, False)
            await link.send((0x305, b"\x00"))
        assert os.read(adapter, 100) == b"t305100\r"
        run("ip link set stick down")
        run(
            "ip link set stick up type can listen-only on"
        )  # the kernel accepts this, but does not tell the adapter
        async with open_socketcan(Silence.PREFERRED, channel="stick") as link:
            assert (link.truly_silent, state("stick").is_listen_only) == (False, True)
    finally:
        daemon.terminate()
        await daemon.wait()
        os.close(adapter)
        os.close(port)
