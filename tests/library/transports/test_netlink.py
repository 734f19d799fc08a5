"""The SocketCAN link and its configuration over netlink, on a fake kernel.

test_controller.py tests the same code on real drivers.
"""

import asyncio
import errno

import pytest

from custom_components.battery_bus.batterybus import BatteryBusError, Settings, detect
from custom_components.battery_bus.batterybus.transports import make_link
from custom_components.battery_bus.batterybus.transports.link import Silence
from custom_components.battery_bus.batterybus.transports.netlink import list_interfaces
from tests.library.transports.kernel import CAN0, MODE, SUPPORTED_BITRATES, TIMING
from tests.library.transports.reading import open_link, running
from tests.traffic import PYLONTECH_HV, frame

SLCAN_BITRATES = (10_000, 20_000, 50_000, 100_000, 125_000, 250_000, 500_000, 800_000, 1_000_000)
HEARTBEAT = (0x305, bytes(8))

# The IDs of error frames.
PROTOCOL_ERROR = 0x2000_0008
NO_ACK_ERROR = 0x2000_0020


def open_can0(silence=Silence.NO, on_frames=print):
    """Return a context manager that holds a link to can0 open."""
    return open_link(CAN0, silence, on_frames)


def receive_battery_round(kernel):
    """Pass the product one round from a Pylontech HV battery."""
    for can_id, data in PYLONTECH_HV.items():
        kernel.receive(*frame(can_id, data))


async def test_an_interface_that_is_down_is_configured_in_separate_requests(kernel):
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
    kernel.interface |= {"flags": 1, MODE: {"listenonly": "on"}}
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
async def test_another_bit_rate_is_tried_only_in_listen_only_mode(kernel, refusals, rates):
    kernel.refusals = refusals
    with pytest.raises(BatteryBusError, match="nothing was heard"):
        await detect(CAN0, Settings())
    timings = [request["can_bittiming"] for request in kernel.requests if "can_bittiming" in request]
    assert [timing["bitrate"] for timing in timings] == rates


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
    kernel.receive(PROTOCOL_ERROR)
    with pytest.raises(BatteryBusError, match="check the bit rate"):
        await detecting


async def test_frames_pass_both_ways_until_bus_off_ends_the_link(kernel):
    received = []
    link = make_link(CAN0, Silence.NO, received.extend)
    await link.open()
    await link.send((0x8000_4200, b"\x02"))
    assert kernel.sent == [bytes.fromhex("00420080 01000000 0200000000000000")]
    for _ in range(300):  # a busy bus
        for _ in range(10):
            kernel.bus.send(bytes.fromhex("56030000 02000000 8813000000000000"))
        await asyncio.sleep(0.01)
    bus_off_error = bytes.fromhex("40000020 08000000 0000000000000000")
    kernel.bus.send(bus_off_error)
    assert "bus-off" in str(await link.wait_lost())
    await link.close()
    assert received[:-1] == [(0x356, b"\x88\x13")] * 3000


async def test_no_query_is_sent_on_a_bus_with_only_error_frames(kernel):
    kernel.interface["flags"] = 1
    detecting = asyncio.create_task(detect(CAN0, Settings(mode="poll")))
    for _ in range(20):
        await asyncio.sleep(0.45)
        kernel.receive(PROTOCOL_ERROR)
    assert kernel.sent == []
    with pytest.raises(BatteryBusError, match="check the bit rate"):
        await detecting


async def test_no_command_is_sent_while_only_error_frames_arrive(kernel):
    async with running(CAN0, "pylontech_hv", commands=True) as monitor:
        receive_battery_round(kernel)
        for _ in range(6):  # the cable is out, and nothing acknowledges
            await asyncio.sleep(1)
            kernel.receive(NO_ACK_ERROR)
        await asyncio.sleep(0.1)
        assert monitor.values()["1"]["voltage"] == 400
        with pytest.raises(BatteryBusError, match="was not sent"):
            await monitor.command("1", "wake")
        assert monitor.gate.sent == 0


@pytest.mark.parametrize("confirms_early", [False, True])
@pytest.mark.parametrize(("already_up", "late_frames"), [(0, 0), (1, 1)], ids=["ours", "somebody else's"])
async def test_heartbeats_do_not_pile_up_while_the_cable_is_out(
    kernel, already_up, late_frames, confirms_early
):
    kernel.interface["flags"] = already_up
    kernel.is_plugged_in = False
    kernel.confirms_early = confirms_early
    async with running(CAN0, "pylontech_hv", mode="poll") as monitor:
        await asyncio.sleep(30.9)
        kernel.plug_in()
        assert (len(kernel.sent), monitor.gate.sent) == (late_frames, 0)
        await asyncio.sleep(5)
        assert monitor.gate.sent >= 4
        assert (monitor.losses, monitor.heard_host) == (0, False)
        if already_up:
            assert kernel.requests == []


@pytest.mark.parametrize("confirms_early", [False, True])
async def test_a_command_that_nothing_acknowledges_fails_and_is_withdrawn(kernel, confirms_early):
    async with running(CAN0, "pylontech_hv", commands=True) as monitor:
        receive_battery_round(kernel)
        await asyncio.sleep(3)
        kernel.is_plugged_in = False
        kernel.confirms_early = confirms_early
        with pytest.raises(BatteryBusError, match="nothing acknowledged it, so it was withdrawn"):
            await asyncio.wait_for(monitor.command("1", "sleep"), 0.5)
        kernel.plug_in()
        await asyncio.sleep(1)
        assert kernel.sent == []


async def test_a_frame_is_withdrawn_after_a_late_no_ack_error(kernel):
    kernel.is_plugged_in = False
    kernel.confirms_early = True
    kernel.no_ack_delay = 0.1
    async with open_can0() as link:
        await link.send(HEARTBEAT)
        await asyncio.sleep(0.5)
        assert kernel.queue == []


async def test_a_frame_is_withdrawn_even_if_its_sender_stops_waiting(kernel):
    kernel.is_plugged_in = False
    async with open_can0() as link:
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(link.send(HEARTBEAT), 0.01)
        await asyncio.sleep(0.5)
        assert kernel.queue == []


async def test_frames_sent_together_all_reach_the_bus_and_are_not_received_back(kernel):
    received = []
    async with open_can0(on_frames=received.extend) as link:
        await asyncio.gather(link.send(HEARTBEAT), link.send(HEARTBEAT))
    assert (len(kernel.sent), received) == (2, [])


@pytest.mark.parametrize("one_shot", ["on", "off"])
async def test_a_frame_that_the_driver_dropped_does_not_block_the_next(kernel, one_shot):
    kernel.interface |= {"flags": 1, MODE: {"one_shot": one_shot}}
    kernel.is_plugged_in = False
    async with open_can0() as link:
        with pytest.raises(BatteryBusError, match="nothing acknowledged"):
            await link.send(HEARTBEAT)
        kernel.queue = []
        kernel.is_plugged_in = True
        if one_shot == "off":
            kernel.receive(0x356)
            await asyncio.sleep(0.1)
        await link.send(HEARTBEAT)


async def test_an_interface_left_up_by_a_crash_is_taken_back(kernel):
    kernel.interface["ifalias"] = "cellar"
    await kernel.crash(Silence.PREFERRED)
    async with open_can0() as link:
        await link.send(HEARTBEAT)
    assert (kernel.interface["flags"], kernel.interface["ifalias"]) == (0, "cellar")


@pytest.mark.parametrize("change", [{TIMING: {"bitrate": 250_000}}, {MODE: {"listenonly": "off"}}])
async def test_an_interface_that_its_owner_has_set_up_since_is_not_taken(kernel, change):
    await kernel.crash(Silence.PREFERRED)
    kernel.interface |= change
    async with open_can0():
        pass
    assert kernel.requests == []


async def test_an_interface_that_its_owner_sets_up_meanwhile_stays_up(kernel):
    async with open_can0():
        kernel.interface[TIMING] = {"bitrate": 250_000}
    assert kernel.interface["flags"] == 1


async def test_without_permission_an_interface_left_up_by_a_crash_is_used_as_it_is(kernel):
    await kernel.crash(Silence.PREFERRED)
    kernel.refusals = {"state": errno.EPERM}
    async with open_can0(Silence.PREFERRED) as link:
        assert (link.truly_silent, link.sets_bitrate) == (True, False)


async def test_an_interface_in_use_is_not_taken(kernel):
    async with open_can0(Silence.PREFERRED):
        kernel.requests.clear()
        async with open_can0():
            pass
        assert kernel.requests == []


@pytest.mark.parametrize("state", [{}, {"flags": 1, MODE: {"listenonly": "on"}}])
async def test_slcand_keeps_its_bit_rate_and_is_never_called_silent(kernel, state):
    kernel.interface |= {SUPPORTED_BITRATES: SLCAN_BITRATES} | state
    async with open_can0(Silence.PREFERRED) as link:
        assert (link.truly_silent, link.sets_bitrate) == (False, False)
    assert kernel.requests == ([] if state else [{"state": "up"}])
