"""The status that an owner reads: the condition, the alarm's name, the inverter's link, the battery's name."""

import asyncio

import pytest
from homeassistant.helpers import entity_registry as er
from pytest_homeassistant_custom_component.common import async_capture_events

from custom_components.battery_bus import logbook
from tests.gateway import Gateway
from tests.traffic import PYLONTECH_HV, PYLONTECH_LV, assert_values, round_of, without

TRIPPED_AND_WARNED = {"359": "0200080004504E"}
DYNESS = (
    PYLONTECH_LV
    | {"35E": b"DYNESS-L".hex()}
    | round_of("18F21121#13880FA00D050064 18F21122#0D0A010D00020064 18F21124#0000030000000000")
    | round_of("18F21221#13880FA00D050064 18F21222#0D05030CE4060064 18F21224#0000030000000000")
)
INVERTER = {"305": "00" * 8}


async def test_the_gravest_flag_is_named_and_single_flags_are_hidden(owner):
    await owner.add(PYLONTECH_LV)
    assert_values(owner.states(), condition="ok", active_alarm="none")
    await owner.broadcast(PYLONTECH_LV | TRIPPED_AND_WARNED, seconds=5)
    assert_values(owner.states(), condition="protection", active_alarm="protection_over_voltage")
    await owner.broadcast(PYLONTECH_LV | {"359": "0000080004504E"}, seconds=5)
    assert_values(owner.states(), condition="warning", active_alarm="alarm_over_temperature")
    await owner.broadcast({}, seconds=60)
    assert_values(owner.states(), condition="unavailable", active_alarm="unavailable")
    entities = owner.entities()
    assert entities["protection_over_voltage"].hidden
    assert not entities["problem"].hidden
    assert entities["condition"].entity_category is None


@pytest.mark.parametrize("language", ["en", "de", "es"])
async def test_the_alarm_and_the_condition_lead_the_device_page(hass, owner, language):
    """Home Assistant sorts that page by name."""
    hass.config.language = language
    await owner.add(DYNESS | INVERTER)
    sensors = {
        entity.original_name: key
        for key, entity in owner.entities("0").items()
        if entity.entity_category is None and entity.domain != "event"
    }
    assert [sensors[name] for name in sorted(sensors)[:2]] == ["active_alarm", "condition"]


async def test_a_flag_that_the_owner_has_unhidden_stays_visible(owner):
    await owner.add(PYLONTECH_LV)
    er.async_get(owner.hass).async_update_entity(owner.entity_id("protection_over_voltage"), hidden_by=None)
    await owner.unload_and_set_up()
    assert not owner.entities()["protection_over_voltage"].hidden


async def test_the_logbook_names_the_alarm(hass, owner):
    await owner.add(PYLONTECH_LV)
    describers = {}
    logbook.async_describe_events(hass, lambda _, kind, describe: describers.update({kind: describe}))
    events = async_capture_events(hass, "battery_bus_alarm")
    await owner.broadcast(PYLONTECH_LV | {"359": "0200000004504E"}, seconds=5)
    await owner.broadcast(PYLONTECH_LV, seconds=5)
    lines = ["{name} {message}".format(**describers[event.event_type](event)) for event in events]
    flag = owner.entities()["protection_over_voltage"].original_name
    assert lines == [f"Pylontech raised: {flag}", f"Pylontech cleared: {flag}"]


async def test_the_inverter_link_follows_its_heartbeat(owner, gateway):
    await owner.add(PYLONTECH_LV | INVERTER)
    assert owner.states()["inverter_connected"] == "on"
    await owner.broadcast(PYLONTECH_LV, seconds=35)
    assert_values(owner.states(), inverter_connected="off", connected="on")
    await owner.broadcast(PYLONTECH_LV | INVERTER, seconds=5)
    assert owner.states()["inverter_connected"] == "on"
    await gateway.stop()
    await asyncio.sleep(90)
    assert owner.states()["inverter_connected"] == "unavailable"


async def test_a_battery_that_falls_silent_with_its_inverter_shows_the_dead_link(owner):
    await owner.add(PYLONTECH_HV | {"00004200": "00" * 8})
    await owner.broadcast({}, seconds=120)
    assert_values(owner.states(), inverter_connected="off", connected="off")


async def test_our_own_polling_is_no_inverter(owner, gateway):
    gateway.echoes = True
    await owner.add(PYLONTECH_LV, mode="poll")
    await asyncio.sleep(60)
    assert owner.entry.runtime_data.monitor.gate.sent > 30
    assert "inverter_connected" not in owner.entities()


async def test_a_system_shows_what_its_modules_know(owner):
    await owner.add(DYNESS)
    assert_values(
        owner.states("0"),
        cell_voltage_max=3.338,
        cell_voltage_max_module=1,
        cell_voltage_min=3.3,
        cell_voltage_min_module=2,
        cell_voltage_min_location=7,
        cell_voltage_spread=0.038,
    )
    events = owner.watch("alarm", "0")
    await owner.broadcast(DYNESS | {"18F21224": "0200030000000000"}, seconds=5)
    assert_values(owner.states("0"), problem="on", active_alarm="protection_cell_under_voltage")
    await owner.unload_and_set_up(60)
    assert not owner.issues()
    await owner.broadcast(DYNESS, seconds=5)
    assert owner.states("0")["condition"] == "ok"
    # An event entity's state is the time of its last event, which it shows again after a start.
    alarms = [(state.state, state.attributes["event_type"]) for state in events if "key" in state.attributes]
    distinct_alarms = dict.fromkeys(alarms)
    assert [event_type for _, event_type in distinct_alarms] == ["raised", "cleared"]


async def test_a_silent_pack_may_hold_the_lowest_cell_so_its_system_names_none(owner):
    await owner.add(DYNESS)
    await owner.broadcast(without(DYNESS, "18F21221", "18F21222", "18F21224"), seconds=60)
    assert_values(owner.states("0"), cell_voltage_min="unavailable", voltage=50)
    assert_values(owner.states("1"), cell_voltage_min=3.328)


async def test_batteries_are_named_after_their_maker_and_two_alike_differ(owner):
    assert (await owner.add(DYNESS)).title == "Dyness"
    assert owner.devices()["2"].name == "Dyness pack 2"
    other = Gateway()
    await other.start()
    other.frames = dict(DYNESS)
    assert (await owner.add(link=other.link)).title == "Dyness (2)"
    assert owner.devices()["0"].name == "Dyness (2)"
    await owner.unload()
    await other.stop()
