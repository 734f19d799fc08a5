"""The SocketCAN link on a virtual interface. These tests need root and vcan, or scripts/test-vcan."""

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

INTERFACE_NAME = f"bb{os.getpid()}"


def ip(*words):
    """Run `ip link` with these arguments, and return the finished process."""
    return subprocess.run(["ip", "link", *words], capture_output=True, text=True, check=False)


@pytest.fixture
def interface(socket_enabled):
    """The name of a new vcan interface, which is down."""
    if not shutil.which("ip") or ip("add", INTERFACE_NAME, "type", "vcan").returncode:
        pytest.skip("a vcan interface cannot be made here")
    yield INTERFACE_NAME
    ip("delete", INTERFACE_NAME)


async def play_until(monitor, charge):
    """Play a battery with this state of charge until the monitor shows it, and return the monitor's values."""
    frames = PYLONTECH_LV | {"355": f"{charge:02X}006300"}
    for _ in range(30):
        for can_id, data in frames.items():
            await asyncio.to_thread(
                subprocess.run, ["cansend", INTERFACE_NAME, f"{can_id}#{data}"], capture_output=True
            )
        await asyncio.sleep(0.5)
        values = monitor.values().get("0", {})
        if values.get("state_of_charge") == charge:
            return values
    pytest.fail(f"no state of charge of {charge}: {monitor.error}")


@pytest.mark.skipif(not shutil.which("cansend"), reason="can-utils is not installed")
async def test_reading_resumes_after_the_interface_is_taken_down_removed_or_bus_off(interface):
    assert interface in await asyncio.to_thread(list_interfaces)
    async with running(
        Connection(kind="socketcan", channel=INTERFACE_NAME), protocol="pylontech_lv"
    ) as monitor:
        assert (await play_until(monitor, 55))["voltage"] == 50
        ip("set", interface, "down")
        await play_until(monitor, 56)
        ip("delete", interface)
        await asyncio.sleep(3)
        assert (monitor.linked, monitor.error.code) == (False, "no_such_device")
        ip("add", interface, "type", "vcan")
        await play_until(monitor, 57)
        bus_off_error = "20000040#0000000000000000"
        await asyncio.to_thread(subprocess.run, ["cansend", interface, bus_off_error])
        await play_until(monitor, 58)
        assert (monitor.losses, monitor.gate.sent) == (3, 0)
    assert ",UP" in ip("show", interface).stdout


async def test_polling_a_battery_played_by_python_can(interface):
    ip("set", interface, "up")
    with can.Bus(interface, "socketcan", ignore_config=True) as battery:
        async with running(
            Connection(kind="socketcan", channel=INTERFACE_NAME), protocol="pylontech_hv", mode="poll"
        ) as monitor:
            queries = []
            for _ in range(4):
                query = await asyncio.to_thread(battery.recv, 30)
                queries.append((query.arbitration_id, query.is_extended_id, query.data[0]))
                for can_id, data in PYLONTECH_HV.items():
                    battery.send(can.Message(arbitration_id=int(can_id, 16), data=bytes.fromhex(data)))
            await asyncio.sleep(0.5)
            assert monitor.values()["1"]["voltage"] == 400
            assert not monitor.heard_host
    equipment_query = (0x4200, True, 2)
    data_query = (0x4200, True, 0)
    assert queries == [equipment_query, data_query, data_query, data_query]


@pytest.mark.skipif(not shutil.which("slcanpty"), reason="can-utils is not installed")
async def test_slcan_against_can_utils_as_the_adapter(interface):
    ip("set", interface, "up")
    with cable() as (ours, theirs):
        adapter = await asyncio.create_subprocess_exec("slcanpty", theirs, interface, stdin=subprocess.PIPE)
        try:
            await asyncio.sleep(2)
            async with running(Connection(kind="serial", device=ours)) as monitor:
                assert (await play_until(monitor, 55))["state_of_health"] == 99
                assert not monitor.link.truly_silent  # slcanpty refuses listen-only
        finally:
            adapter.terminate()
            await adapter.wait()
