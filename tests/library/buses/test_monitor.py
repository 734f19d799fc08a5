"""The debug log of a monitor shows each attempt to connect, and how it ended."""

import asyncio
import logging

import pytest

from custom_components.battery_bus.batterybus import BatteryBusError, Settings
from custom_components.battery_bus.batterybus.buses import monitor as monitor_module
from custom_components.battery_bus.batterybus.buses.gate import Gate
from custom_components.battery_bus.batterybus.state.batteries import Batteries


class ScriptedMonitor(monitor_module.Monitor):
    """A monitor without a link. Its attempts end as a script says, and the next one stays connected."""

    protocol = apply = command = diagnostics = None

    def __init__(self, name, outcomes):
        super().__init__(name, Batteries(Settings()), Gate(commands=False, heartbeats=False))
        self._outcomes = list(outcomes)

    async def connect_once(self):
        if not self._outcomes:
            self._came_up()
            await asyncio.Event().wait()
        if reason := self._outcomes.pop(0):
            raise BatteryBusError("link_lost", target=self.name, detail=reason)


@pytest.fixture
def debug_log_of(caplog, clock):
    """Return a function that runs a scripted monitor for a minute, and returns its debug messages."""

    async def debug_log_of(name, *outcomes):
        caplog.set_level(logging.DEBUG, monitor_module.__name__)
        running = asyncio.create_task(ScriptedMonitor(name, outcomes).run())
        await asyncio.sleep(60)
        running.cancel()
        await asyncio.wait([running])
        records = [record for record in caplog.records if record.name == monitor_module.__name__]
        return [record.getMessage() for record in records if record.levelno == logging.DEBUG]

    return debug_log_of


def loss_message(reason):
    """Return the message for a loss of can0 with this reason."""
    return (
        f"The link to can0 is lost: link_lost: {BatteryBusError('link_lost', target='can0', detail=reason)}"
    )


async def test_each_attempt_is_logged_with_its_reason_and_the_next_delay(debug_log_of):
    assert await debug_log_of("can0", "unplugged", "still unplugged") == [
        "Connecting to can0",
        loss_message("unplugged"),
        "The next attempt to connect to can0 is in 0.25 s",
        "Connecting to can0",
        loss_message("still unplugged"),
        "The next attempt to connect to can0 is in 1 s",
        "Connecting to can0",
        "Connected to can0, and data is arriving",
    ]


async def test_a_link_that_is_only_reopened_has_no_delay(debug_log_of):
    assert await debug_log_of("can0", None) == [
        "Connecting to can0",
        "The link to can0 was closed, and is opened again at once",
        "Connecting to can0",
        "Connected to can0, and data is arriving",
    ]


async def test_the_query_of_a_url_stays_out_of_the_debug_log(debug_log_of):
    messages = await debug_log_of("esphome://bridge/?password=hunter2", "unplugged")
    assert "Connecting to esphome://bridge/?(withheld)" in messages
    assert "hunter2" not in "".join(messages)
