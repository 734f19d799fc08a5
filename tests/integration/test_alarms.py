"""The alarm entities and events of a battery, and the blueprints that act on them."""

import asyncio
from pathlib import Path

import pytest
from homeassistant.setup import async_setup_component
from pytest_homeassistant_custom_component.common import async_mock_service

from tests.traffic import PYLONTECH_HV, PYLONTECH_LV, assert_values

RAISED = {"359": "0200000004504E"}
CLEAR = {"359": "0000000004504E"}


def events(states):
    """Return the type and key of each new event. A restored event repeats the time of the one before."""
    by_time = {
        state.state: state.attributes for state in states if state.state not in ("unknown", "unavailable")
    }
    return [(details["event_type"], details["key"]) for details in by_time.values()]


async def test_a_flag_that_is_set_for_a_single_frame_is_shown_and_announced(owner, gateway):
    await owner.add(PYLONTECH_LV)
    flag, problem, alarm = (owner.watch(key) for key in ("protection_over_voltage", "problem", "alarm"))
    gateway.write(b"t35970200000004504E\rt35970000000004504E\r")
    await asyncio.sleep(0.001)
    assert [state.state for state in flag] == ["on", "off"]
    assert [state.attributes["active_flags"] for state in problem] == [["protection_over_voltage"], []]
    assert events(alarm) == [("raised", "protection_over_voltage"), ("cleared", "protection_over_voltage")]
    assert_values(alarm[0].attributes, level="protection", name="High voltage protection")


@pytest.mark.parametrize(
    ("frames", "raised", "clear"),
    [
        (PYLONTECH_LV, RAISED, CLEAR),
        (PYLONTECH_HV, {"00004251": "0200000000000800"}, {"00004251": "0200000000000000"}),
    ],
)
async def test_an_outage_or_a_reload_neither_clears_nor_repeats_an_alarm(
    owner, gateway, frames, raised, clear
):
    await owner.add(frames)
    alarm = owner.watch("alarm")
    problem = owner.watch("problem")
    gateway.frames |= raised
    await asyncio.sleep(2)
    await gateway.stop()
    await asyncio.sleep(60)
    gateway.frames = dict(reversed(gateway.frames.items()))
    await gateway.start()
    await asyncio.sleep(10)
    await owner.reload()
    assert events(alarm) == [("raised", "protection_over_voltage")]
    assert "off" not in [state.state for state in problem]

    await owner.hass.config_entries.async_unload(owner.entry.entry_id)
    gateway.frames |= clear
    await owner.reload()
    await asyncio.sleep(2)
    assert events(alarm)[1:] == [("cleared", "protection_over_voltage")]


async def test_an_alarm_that_is_there_at_set_up_is_shown_but_is_no_event(owner):
    await owner.add(PYLONTECH_LV | RAISED)
    assert_values(owner.states(), problem="on", alarm="unknown")


@pytest.mark.parametrize("period", [0.002, 1])
async def test_a_flapping_flag_stays_on_until_it_calms_down(owner, gateway, period):
    await owner.add(PYLONTECH_LV)
    del gateway.frames["359"]
    flag = owner.watch("protection_over_voltage")
    alarm = owner.watch("alarm")
    for number in range(1000):
        gateway.emit(CLEAR if number % 2 else RAISED)
        await asyncio.sleep(period)
        assert flag
    assert len(flag) == len(alarm) < 30
    assert_values(owner.states(), protection_over_voltage="on", problem="on")
    gateway.frames |= CLEAR
    await asyncio.sleep(6)
    assert_values(owner.states(), protection_over_voltage="off", problem="off")


async def use_blueprint(owner, name, **inputs):
    """Set up an automation from a blueprint, and return the list that collects its notifications."""
    automation = {"use_blueprint": {"path": f"battery_bus/{name}.yaml", "input": inputs}}
    calls = async_mock_service(owner.hass, "persistent_notification", "create")
    assert await async_setup_component(owner.hass, "automation", {"automation": automation})
    return calls


def messages(calls):
    """Return the texts of these notifications."""
    return [call.data["message"] for call in calls]


async def test_the_alarm_blueprint_notifies_of_the_chosen_levels_once(owner, gateway):
    await owner.add(PYLONTECH_LV)
    calls = await use_blueprint(owner, "alarm", alarm=owner.entity_id("alarm"), levels=["protection"])
    gateway.frames["359"] = "0A00020004504E"
    await asyncio.sleep(2)
    gateway.frames["359"] = "0200000104504E"
    await asyncio.sleep(2)
    await owner.reload()
    assert messages(calls) == [
        "Pylontech: High voltage protection",
        "Pylontech: High temperature protection",
    ]


async def test_the_forced_charge_blueprint_acts_once_on_each_start_and_end(owner, gateway):
    await owner.add(PYLONTECH_LV)
    actions = {
        word: [{"action": "persistent_notification.create", "data": {"message": word}}]
        for word in ("requested", "ended")
    }
    calls = await use_blueprint(
        owner, "forced_charge", request=owner.entity_id("force_charge_requested"), **actions
    )
    await owner.reload()
    gateway.frames["35C"] = "D000"
    await asyncio.sleep(2)
    await owner.reload()
    assert messages(calls) == ["requested"]
    await gateway.stop()
    gateway.frames["35C"] = "C000"
    await asyncio.sleep(30)
    assert messages(calls) == ["requested"]
    await gateway.start()
    await asyncio.sleep(10)
    assert messages(calls) == ["requested", "ended"]
    gateway.write(b"t35C2E000\rt35C2C000\r")
    await asyncio.sleep(1)
    assert messages(calls) == ["requested", "ended"] * 2


async def test_the_silence_blueprint_notifies_of_a_silence_but_not_of_a_reload(owner, gateway):
    await owner.add(PYLONTECH_LV)
    calls = await use_blueprint(owner, "silent", connected=owner.entity_id("connected"))
    await owner.reload()
    await asyncio.sleep(100)
    assert not calls
    gateway.frames = {}
    await asyncio.sleep(300)
    assert messages(calls) == ["Pylontech has gone silent. Check the battery, the cable and the adapter."]


async def test_the_drift_blueprint_notifies_after_ten_minutes(owner, gateway):
    await owner.add(PYLONTECH_HV)
    calls = await use_blueprint(owner, "cell_drift", spread=owner.entity_id("cell_voltage_spread"))
    gateway.frames["00004231"] = "7A0DE40C07002A00"
    await asyncio.sleep(590)
    assert not calls
    await asyncio.sleep(30)
    assert messages(calls) == ["The cells of Pylontech HV 1 are 0.150 V apart."]


async def test_a_blueprint_that_the_owner_changed_is_left_alone(owner, hass):
    folder = Path(hass.config.path("blueprints", "automation", "battery_bus"))

    def write_own_blueprint():
        folder.mkdir(parents=True)
        (folder / "alarm.yaml").write_text("mine")

    await hass.async_add_executor_job(write_own_blueprint)
    await owner.add(PYLONTECH_LV)
    assert (folder / "alarm.yaml").read_text() == "mine"
    (folder / "silent.yaml").unlink()
    await owner.reload()
    assert not (folder / "silent.yaml").exists()


async def test_a_read_only_blueprint_folder_does_not_stop_set_up(owner, hass, caplog):
    await hass.async_add_executor_job(Path(hass.config.path("blueprints")).touch)
    await owner.add(PYLONTECH_LV)
    assert_values(owner.states(), voltage=50)
    assert "blueprints cannot be copied" in caplog.text
