"""On a kernel with SocketCAN: as root where vcan exists, or through scripts/test-vcan."""

import asyncio
import os
import shutil
import subprocess

import can
import pytest

from custom_components.battery_bus.batterybus import Connection
from custom_components.battery_bus.batterybus.transports.netlink import list_interfaces
from tests.library.transports.reading import running
from tests.terminal import cable
from tests.traffic import PYLONTECH_HV, PYLONTECH_LV

NAME = f"bb{os.getpid()}"


def ip(*words):
    return subprocess.run(["ip", "link", *words], capture_output=True, text=True, check=False)


@pytest.fixture
def interface(socket_enabled):
    if not shutil.which("ip") or ip("add", NAME, "type", "vcan").returncode:
        pytest.skip("a vcan interface cannot be made here")
    yield NAME
    ip("delete", NAME)


async def play_until(monitor, charge):
    """can-utils plays the battery, until the monitor shows its state of charge."""
    for _ in range(30):
        for can_id, data in (PYLONTECH_LV | {"355": f"{charge:02X}006300"}).items():
            await asyncio.to_thread(
                subprocess.run, ["cansend", NAME, f"{can_id}#{data}"], capture_output=True
            )
        await asyncio.sleep(0.5)
        if monitor.values().get("0", {}).get("state_of_charge") == charge:
            return monitor.values()["0"]
    pytest.fail(f"no state of charge of {charge}: {monitor.error}")


@pytest.mark.skipif(not shutil.which("cansend"), reason="can-utils is not installed")
async def test_a_link_that_is_down_goes_down_is_removed_and_goes_bus_off(interface):
    assert interface in await asyncio.to_thread(list_interfaces)
    async with running(Connection(kind="socketcan", channel=NAME), protocol="pylontech_lv") as monitor:
        assert (await play_until(monitor, 55))["voltage"] == 50
        ip("set", interface, "down")
        await play_until(monitor, 56)
        ip("delete", interface)
        await asyncio.sleep(3)
        assert (monitor.linked, monitor.error.code) == (False, "no_such_device")
        ip("add", interface, "type", "vcan")
        await play_until(monitor, 57)
        await asyncio.to_thread(subprocess.run, ["cansend", interface, "20000040#0000000000000000"])
        await play_until(monitor, 58)
        assert (monitor.losses, monitor.gate.sent) == (3, 0)
    assert ",UP" in ip("show", interface).stdout


async def test_polling_a_battery_played_by_python_can(interface):
    ip("set", interface, "up")
    with can.Bus(interface, "socketcan", ignore_config=True) as battery:
        async with running(
            Connection(kind="socketcan", channel=NAME), protocol="pylontech_hv", mode="poll"
        ) as monitor:
            asked = []
            for _ in range(4):
                query = await asyncio.to_thread(battery.recv, 30)
                asked.append((query.arbitration_id, query.is_extended_id, query.data[0]))
                for can_id, data in PYLONTECH_HV.items():
                    battery.send(can.Message(arbitration_id=int(can_id, 16), data=bytes.fromhex(data)))
            await asyncio.sleep(0.5)
            assert monitor.values()["1"]["voltage"] == 400
            assert not monitor.heard_host
    assert asked == [(0x4200, True, 2), *[(0x4200, True, 0)] * 3]


@pytest.mark.skipif(not shutil.which("slcanpty"), reason="can-utils is not installed")
async def test_slcan_against_can_utils_as_the_adapter(interface):
    ip("set", interface, "up")
    with cable() as (ours, theirs):
        adapter = await asyncio.create_subprocess_exec("slcanpty", theirs, interface, stdin=subprocess.PIPE)
        try:
            await asyncio.sleep(2)
            async with running(Connection(kind="serial", device=ours)) as monitor:
                assert (await play_until(monitor, 55))["state_of_health"] == 99
                assert not monitor.link.truly_silent  # it refuses listen-only
        finally:
            adapter.terminate()
            await adapter.wait()
