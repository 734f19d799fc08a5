"""An exception that nobody expected is logged once, values still expire, and reading goes on."""

import asyncio

import pytest

from custom_components.battery_bus.batterybus.buses.can.decoder import Decoder
from custom_components.battery_bus.batterybus.buses.can.monitor import CanMonitor
from custom_components.battery_bus.binary_sensor import ProblemSensor
from custom_components.battery_bus.coordinator import BatteryBusCoordinator
from custom_components.battery_bus.runtime.issues import IssueChecker
from tests.traffic import PYLONTECH_LV, assert_values


@pytest.mark.parametrize(
    ("owner_class", "method"),
    [
        (Decoder, "review"),
        (Decoder, "feed"),
        (CanMonitor, "connect_once"),
        (IssueChecker, "_review_protocol"),
        (BatteryBusCoordinator, "_publish_reachability"),
        (ProblemSensor, "async_write_ha_state"),
    ],
)
async def test_reading_goes_on_after_a_method_fails(house, gateway, monkeypatch, caplog, owner_class, method):
    def fail(*_):
        raise RuntimeError("unforeseen")

    await house.add(PYLONTECH_LV)
    await house.restart()
    with monkeypatch.context() as patch:
        patch.setattr(owner_class, method, fail)
        gateway.frames["359"] = "0200000004504E"
        await asyncio.sleep(3)
        gateway.frames = {}
        await asyncio.sleep(300)
        assert_values(house.states(), voltage="unavailable")
    await asyncio.sleep(2)
    assert_values(house.states(), connected="off")
    gateway.frames = dict(PYLONTECH_LV)
    await asyncio.sleep(15)
    assert_values(house.states(), voltage=50, connected="on", problem="off")
    assert [record.levelname for record in caplog.records].count("ERROR") == 1
    caplog.clear()
