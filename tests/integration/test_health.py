"""Tests of measured health in Home Assistant: its entities, restarts, and the reminder to charge fully."""

import asyncio
import json
import re
from datetime import timedelta
from pathlib import Path

import pytest
from homeassistant.util import dt as dt_util

from custom_components.battery_bus.batterybus.analysis.health.record import KEYS
from tests.traffic import PYLONTECH_LV

from .house import write_message

FOLDER = Path(__file__).parents[2] / "custom_components" / "battery_bus"
# A battery of 100 Ah, at 50 V and -20 A.
DISCHARGING = PYLONTECH_LV | {"379": "6400"}
# The same battery at 52.5 V and +1 A, with cells from 3.49 to 3.52 V.
FULL = DISCHARGING | {"355": "64006300", "356": "82140A00D700", "373": "A20DC00D28012901"}


async def test_each_figure_says_what_it_needs_until_it_has_a_value(house, gateway):
    await house.add(DISCHARGING)
    assert {house.state(key).state for key in KEYS} == {"unknown"}
    await asyncio.sleep(1800)
    assert house.states()["equivalent_cycles"] == 0.1
    assert "missing" not in house.state("equivalent_cycles").attributes
    capacity = house.state("measured_capacity")
    assert capacity.attributes["missing"] == "one_slow_discharge_between_two_full_charges"
    assert house.state("last_full").attributes["missing"] == "one_full_charge"

    gateway.frames = dict(FULL)
    await asyncio.sleep(200)
    await house.restart(then=DISCHARGING, up=20)
    assert dt_util.parse_datetime(house.states()["last_full"])
    assert house.states()["cell_voltage_spread_at_full"] == 0.03
    assert house.states()["equivalent_cycles"] == 0.1


@pytest.mark.parametrize(
    ("last_full", "days_watched", "reminds"),
    [
        (15, None, True),
        (13, None, False),
        ("unknown", 15, True),
        ("unknown", 2, False),
        ("unavailable", None, False),
    ],
)
async def test_the_reminder_comes_after_14_days_without_a_full_charge(
    house, last_full, days_watched, reminds
):
    """`last_full` is the days since the last full charge, or else the state of its sensor."""

    def days_ago(days):
        return (dt_util.utcnow() - timedelta(days=days)).isoformat()

    await house.add(DISCHARGING)
    entity_id = house.entity_id("last_full")
    await house.automate("not_full", last_full=[entity_id], notify=write_message("{{ message }}"))
    state = last_full if isinstance(last_full, str) else days_ago(last_full)
    attributes = {"watched_since": days_ago(days_watched)} if days_watched else {}
    house.hass.states.async_set(entity_id, state, attributes)

    trigger_data = {"entity_id": "automation.not_full", "skip_condition": False}
    await house.hass.services.async_call("automation", "trigger", trigger_data, blocking=True)
    await house.hass.services.async_call("automation", "turn_off", {"entity_id": "all"}, blocking=True)

    reminder = "Pylontech: not full for 14 days or more. A full charge lets the cells balance."
    assert house.messages == ([reminder] if reminds else [])


def test_the_values_of_missing_in_the_code_are_those_that_are_translated():
    source = "".join(path.read_text() for path in FOLDER.glob("batterybus/analysis/health/*.py"))
    sensors = json.loads((FOLDER / "translations" / "en.json").read_text())["entity"]["sensor"]
    translated = {need for key in KEYS for need in sensors[key]["state_attributes"]["missing"]["state"]}
    in_code = set(re.findall(r'missing="(\w+)"', source))
    assert in_code == translated
