"""Echo detection on CAN: our own echoed heartbeat is not another host, but a host with the same bytes is."""

import asyncio
from itertools import count, pairwise

import pytest

from custom_components.battery_bus.batterybus import BatteryBusError, Connection, Settings, detect
from tests.library.transports.reading import running
from tests.traffic import PYLONTECH_HV, PYLONTECH_LV

KEEP_ALIVE = {"305": "00" * 8}
LOST = None
"""In a list of delays, an echo that never comes."""
PROMPT = 0.02


def connection_to(gateway):
    """Return the connection to the tests' gateway."""
    return Connection(kind="network", host="127.0.0.1", port=gateway.port)


def echo_after(gateway, delays):
    """Make the gateway echo its first frames after these delays in seconds, and later ones promptly.

    No echo overtakes an earlier one.
    """
    delays = iter(delays)
    loop = asyncio.get_running_loop()
    last_echo_at = 0

    class EchoingAnswers(dict):
        """The gateway looks up an answer for each frame that is sent. This schedules an echo instead."""

        def get(self, frame, default):
            nonlocal last_echo_at
            delay = next(delays, PROMPT)
            if delay is not LOST:
                can_id, data = frame.split("#")
                last_echo_at = max(last_echo_at + 0.001, loop.time() + delay)
                loop.call_at(last_echo_at, gateway.emit, {can_id: data})
            return default

    gateway.answers = EchoingAnswers()


@pytest.mark.parametrize(
    ("protocol", "frames"), [("pylontech_lv", PYLONTECH_LV), ("pylontech_hv", PYLONTECH_HV)]
)
@pytest.mark.parametrize(
    "delays",
    [
        [],
        [1.4],
        [0.02, 1.1],
        [0.02, 0.02, 3.5],
        [LOST],
        [0.02, LOST],
        [LOST, LOST],
        [0.6] * 70,
        [0.02, 0.3] * 35,
        [0.02] * 9 + [7],
    ],
    ids=str,
)
async def test_a_late_or_lost_echo_is_not_taken_for_another_host(gateway, protocol, frames, delays):
    gateway.frames = frames
    echo_after(gateway, delays)
    async with running(connection_to(gateway), protocol, mode="poll") as monitor:
        await asyncio.sleep(60)
        assert not monitor.heard_host
        assert max(later - earlier for earlier, later in pairwise(gateway.sent_at)) < 2
    await asyncio.sleep(1)


@pytest.mark.parametrize("echoes", [False, True])
@pytest.mark.parametrize("period", [0.5, 1, 1.1, 1.2, 1.3, 2, 5])
@pytest.mark.parametrize("start", [3.05, 4.5, 6.9, 9.2, 30.5])
async def test_a_real_host_is_never_missed(gateway, clock, echoes, period, start):
    gateway.frames = PYLONTECH_LV
    gateway.echoes = echoes
    async with running(connection_to(gateway), mode="poll") as monitor:
        await asyncio.sleep(start)
        for host_frames in count():
            if monitor.heard_host or host_frames * period > 20:
                break
            gateway.emit(KEEP_ALIVE)
            await asyncio.sleep(period)
    assert monitor.heard_host
    if start > 30:  # by then it is known whether the link echoes
        assert host_frames == 1
    else:
        assert (host_frames - 2) * period <= 13


@pytest.mark.parametrize("echoes", [False, True])
async def test_set_up_asks_a_silent_bus_only_once(gateway, clock, echoes):
    gateway.echoes = echoes
    detecting = asyncio.create_task(detect(connection_to(gateway), Settings(mode="poll")))
    while not gateway.sent:  # noqa: ASYNC110
        await asyncio.sleep(0.05)
    await asyncio.sleep(0.9)
    assert gateway.commands[-1] == "L"  # the adapter is in listen-only mode again
    with pytest.raises(BatteryBusError, match="bit rate"):
        await detecting
    assert gateway.sent == ["00004200#0200000000000000", "00004200#0000000000000000"]
