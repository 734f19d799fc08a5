"""Measured health as an owner meets it: entities, restarts and the reminder."""

import asyncio
import json
import re
from datetime import timedelta
from pathlib import Path

import pytest
from homeassistant.util import dt as dt_util

from custom_components.battery_bus.batterybus.analysis.health.record import KEYS
from tests.traffic import PYLONTECH_LV

from .house import say

FOLDER = Path(__file__).parents[2] / "custom_components" / "battery_bus"
# 100 Ah: 50 V at -20 A; and 52.5 V at +1 A, with cells of 3.49 and 3.52 V
DISCHARGING = PYLONTECH_LV | {"379": "6400"}
FULL = DISCHARGING | {"355": "64006300", "356": "82140A00D700", "373": "A20DC00D28012901"}


async def test_each_figure_says_what_it_needs_until_it_is_earned(house, gateway):
    await house.add(DISCHARGING)
    assert {house.state(key).state for key in KEYS} == {"unknown"}
    await asyncio.sleep(1800)
    assert house.states()["equivalent_cycles"] == 0.1
    assert "missing" not in house.state("equivalent_cycles").attributes
    assert (
        house.state("measured_capacity").attributes["missing"]
        == "one_slow_discharge_between_two_full_charges"
    )
    assert house.state("last_full").attributes["missing"] == "one_full_charge"

    gateway.frames = dict(FULL)
    await asyncio.sleep(200)
    await house.restart(then=DISCHARGING, up=20)
    assert dt_util.parse_datetime(house.states()["last_full"])
    assert house.states()["cell_voltage_spread_at_full"] == 0.03
    assert house.states()["equivalent_cycles"] == 0.1


@pytest.mark.parametrize(
    ("state", "watched", "reminds"),
    [
        (15, None, True),
        (13, None, False),
        ("unknown", 15, True),
        ("unknown", 2, False),
        ("unavailable", None, False),
    ],
)
async def test_the_reminder(house, state, watched, reminds):
    def ago(days):
        return (dt_util.utcnow() - timedelta(days=days)).isoformat()

    await house.add(DISCHARGING)
    entity_id = house.entity_id("last_full")
    await house.automate("not_full", last_full=[entity_id], notify=say("{{ message }}"))
    attributes = {"watched_since": ago(watched)} if watched else {}
    house.hass.states.async_set(entity_id, state if isinstance(state, str) else ago(state), attributes)
    run = {"entity_id": "automation.not_full", "skip_condition": False}
    await house.hass.services.async_call("automation", "trigger", run, blocking=True)
    await house.hass.services.async_call("automation", "turn_off", {"entity_id": "all"}, blocking=True)
    assert (
        house.messages
        == ["Pylontech: not full for 14 days or more. A full charge lets the cells balance."] * reminds
    )


def test_every_need_has_its_words():
    source = "".join(path.read_text() for path in FOLDER.glob("batterybus/analysis/health/*.py"))
    sensors = json.loads((FOLDER / "translations" / "en.json").read_text())["entity"]["sensor"]
    worded = {need for key in KEYS for need in sensors[key]["state_attributes"]["missing"]["state"]}
    assert set(re.findall(r'(?:missing=|figure\()"(\w+)"', source)) == worded
