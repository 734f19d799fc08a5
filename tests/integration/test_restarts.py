"""Alarms, requests and readings reach the owner's automations exactly once, across real stops and starts."""

import asyncio

import pytest
from homeassistant.helpers import entity_registry as er

from tests.traffic import NUVATION, PYLONTECH_HV, PYLONTECH_LV, assert_values, at_address, without

from .house import write_message

REQUESTING_CHARGE = PYLONTECH_LV | {"35C": "D000"}
TRIPPED = PYLONTECH_LV | {"359": "0200000004504E"}
CELLS_APART = {"00004231": "7A0DE40C07002A00"}
HIGH_VOLTAGE = "Pylontech: High voltage protection"
RAISED = "raised protection_over_voltage"
CLEARED = "cleared protection_over_voltage"


@pytest.fixture(autouse=True)
def frames_come_one_by_one(gateway):
    """Space out the frames of a round, so that a start or an outage can fall in the middle of one."""
    gateway.spacing = 0.1


@pytest.mark.parametrize(
    ("before", "after", "messages"),
    [
        (REQUESTING_CHARGE, PYLONTECH_LV, ["requested", "ended"]),
        (PYLONTECH_LV, PYLONTECH_LV, []),
        (PYLONTECH_LV, REQUESTING_CHARGE, ["requested"]),
        (REQUESTING_CHARGE, REQUESTING_CHARGE, ["requested"]),
        (REQUESTING_CHARGE, {}, ["requested"]),
    ],
    ids=["ends", "none", "begins", "goes on", "silent"],
)
async def test_a_forced_charge_request_across_a_restart(house, before, after, messages):
    await house.add(PYLONTECH_LV)
    await house.on_forced_charge()
    await house.broadcast(before, seconds=5)
    await house.restart(after)
    await house.reload_automations()
    await house.restart()
    assert house.messages == messages
    await house.broadcast(PYLONTECH_LV, seconds=15)
    assert house.messages == (["requested", "ended"] if messages else [])


async def test_a_request_ends_after_a_power_cut_and_an_edit_of_the_automation(house):
    await house.add(PYLONTECH_LV)
    await house.on_forced_charge()
    await asyncio.sleep(200)  # until Home Assistant has saved its registries
    await house.broadcast(REQUESTING_CHARGE, seconds=2)
    await house.cut_power()
    await house.start()
    await house.on_forced_charge(requested="again", ended="over")
    await house.broadcast(PYLONTECH_LV, seconds=5)
    assert house.messages == ["requested", "over"]


async def test_a_request_in_the_last_frame_of_the_round_does_not_seem_to_end(house):
    requesting = PYLONTECH_LV | {"360": "FF"}
    await house.add(requesting)
    await house.on_forced_charge()
    for _ in range(3):
        await house.broadcast({}, seconds=40.3)
        await house.broadcast(requesting, seconds=20)
    await house.restart()
    assert house.messages == ["requested"]


async def test_a_protection_that_trips_during_a_restart_is_reported_once(house):
    await house.add(PYLONTECH_LV)
    await house.on_alarm()
    await house.restart(TRIPPED)
    assert house.messages == [HIGH_VOLTAGE]
    await house.restart()
    await house.reload()
    assert house.messages == [HIGH_VOLTAGE]


async def test_an_alarm_that_came_and_went_before_automations_attached_is_reported(house):
    await house.add(PYLONTECH_LV)
    await house.on_every_event()
    await house.stop()
    starting = asyncio.create_task(house.start(boot_time=1000))
    await house.broadcast(TRIPPED, seconds=5)
    await house.broadcast(PYLONTECH_LV, seconds=5)
    starting.cancel()  # and Home Assistant is stopped before it has finished starting
    await house.restart()
    assert house.messages == [RAISED, CLEARED]


async def test_a_battery_that_is_silent_at_the_start_is_reported_once(house):
    await house.add(PYLONTECH_LV)
    await house.automate(
        "silent", connected=house.entity_id("connected"), notify=write_message("{{ battery }}")
    )
    await house.restart({}, up=58)
    assert house.messages == []
    await house.reload_automations()
    await asyncio.sleep(3)
    assert house.messages == ["Pylontech"]
    await house.restart(up=100)
    await house.reload()
    await asyncio.sleep(100)
    assert house.messages == ["Pylontech"]
    await house.restart(PYLONTECH_LV)
    await house.broadcast({}, seconds=100)
    assert house.messages == ["Pylontech"] * 2


async def test_cells_that_are_apart_at_the_start_are_reported_once(house):
    await house.add(PYLONTECH_HV | at_address(PYLONTECH_HV, 2))
    spreads = [house.entity_id("cell_voltage_spread", address) for address in "12"]
    await house.automate("cell_drift", spread=spreads, notify=write_message("{{ battery }}"))
    first = PYLONTECH_HV | CELLS_APART
    second = at_address(PYLONTECH_HV | CELLS_APART, 2)
    await house.restart(first | second, up=200)
    await house.broadcast(first | at_address(PYLONTECH_HV, 2), seconds=30)
    await house.broadcast(first | second, seconds=365)
    assert house.messages == []
    await asyncio.sleep(10)
    assert house.messages == ["Pylontech HV 1"]
    await asyncio.sleep(250)
    await house.restart(up=700)
    assert house.messages == ["Pylontech HV 1", "Pylontech HV 2"]


@pytest.mark.parametrize(("unit", "shown"), [("mV", "150 mV"), ("μV", "150000 μV"), ("V", "0.150 V")])
@pytest.mark.parametrize("restarts", [False, True])
async def test_the_drift_blueprint_works_in_any_unit(house, unit, shown, restarts):
    await house.add(PYLONTECH_HV)
    spread = house.entity_id("cell_voltage_spread")
    er.async_get(house.hass).async_update_entity_options(spread, "sensor", {"unit_of_measurement": unit})
    await house.automate(
        "cell_drift", spread=spread, delay={"seconds": 30}, notify=write_message("{{ message }}")
    )
    await house.restart(up=60)
    assert house.messages == []
    if restarts:
        await house.restart(PYLONTECH_HV | CELLS_APART)
    else:
        await house.broadcast(PYLONTECH_HV | CELLS_APART, seconds=5)
    await asyncio.sleep(60)
    assert len(house.messages) == 1
    assert float(house.messages[0].split()[-3]) == pytest.approx(float(shown.split()[0]))


@pytest.mark.parametrize(
    ("calm", "tripped"),
    [
        (PYLONTECH_LV, TRIPPED),
        (PYLONTECH_LV | {"35A": "AAAAAA02AAAAAA02"}, PYLONTECH_LV | {"35A": "A6AAAA02AAAAAA02"}),
        (PYLONTECH_HV, PYLONTECH_HV | {"00004251": "0200000000000800"}),
    ],
    ids=["LV", "in the later of two frames", "HV"],
)
async def test_outages_neither_repeat_nor_lose_an_alarm(house, gateway, calm, tripped):
    gateway.spacing = 0.2
    await house.add(calm)
    await house.on_every_event()
    for frames, seconds in ((tripped, 10), ({}, 75), (tripped, 10), ({}, 75)):
        await house.broadcast(frames, seconds=seconds)
    await house.restart(tripped)
    await house.broadcast({}, seconds=75)
    assert house.messages == [RAISED]
    await house.broadcast(calm, seconds=10)
    assert house.messages == [RAISED, CLEARED]


async def test_an_alarm_whose_frame_stops_is_not_over(house):
    await house.add(PYLONTECH_HV)
    await house.on_every_event()
    await house.broadcast(PYLONTECH_HV | {"00004251": "0200000000000800"}, seconds=5)
    problem = house.watch("problem")
    await house.broadcast(without(PYLONTECH_HV, "00004251"), seconds=300)
    assert "off" not in [state.state for state in problem]
    await house.restart(up=580)
    assert_values(house.states(), problem="on", protection_over_voltage="unavailable", voltage=400)
    assert (house.messages, house.issues()) == ([RAISED], {})

    await asyncio.sleep(30)
    await house.repair("alarm_out_of_sight")
    assert_values(house.states(), problem="off")
    assert (house.messages, house.issues()) == ([RAISED, CLEARED], {})


async def test_what_happened_while_the_event_entity_was_disabled_is_not_reported_later(house):
    await house.add(PYLONTECH_LV)
    await house.on_every_event()
    er.async_get(house.hass).async_update_entity(
        house.entity_id("alarm"), disabled_by=er.RegistryEntryDisabler.USER
    )
    await house.broadcast(TRIPPED, seconds=5)
    await house.broadcast(PYLONTECH_LV, seconds=5)
    await house.enable("alarm")
    assert house.messages == []


@pytest.mark.parametrize("period", [14, 30])
async def test_a_slow_battery_counts_energy_and_stays_connected(house, gateway, period):
    await house.add(PYLONTECH_LV)
    gateway.period = period
    learning_time = 0 if period < 16 else 4 * period
    await asyncio.sleep(learning_time)
    connected = house.watch("connected")
    voltage = house.watch("voltage")
    await asyncio.sleep(120)
    before = house.states()["energy_discharged"]
    await asyncio.sleep(3600)
    assert house.states()["energy_discharged"] - before == pytest.approx(1, abs=0.025)
    assert (connected, voltage) == ([], [])
    await house.broadcast({}, seconds=4 * period + 2)
    assert_values(house.states(), connected="off", voltage="unavailable")


async def test_the_scale_of_the_counters_is_kept_while_the_name_frame_is_missing(house):
    named = PYLONTECH_LV | {"35E": b"MG-BMS".hex(), "378": "1027000010270000"}
    await house.add(named)
    counter = house.watch("lifetime_energy_charged")
    await house.broadcast(without(named, "35E"), seconds=120)
    assert counter == []
    await house.restart(up=60)
    assert_values(house.states(), lifetime_energy_charged=100)


async def test_cells_that_came_only_once_keep_their_entities(house, gateway):
    module = {"18F21121": "13880FA00D050064", "18F21122": "0D0A010D00020064", "18F21123": "0280010276026337"}
    await house.add(PYLONTECH_LV | {"35E": b"DYNESS-L".hex()} | module)
    gateway.emit({"18F21111": "0D050D060D070D08"})
    await asyncio.sleep(2)
    er.async_get(house.hass).async_update_entity(house.entity_id("cell_voltage_2", "1"), name="Weak one")
    before = house.entities("1").keys()
    await house.reload()
    await house.restart()
    assert house.entities("1").keys() == before
    assert house.entities("1")["cell_voltage_2"].name == "Weak one"


async def switch_automation(house, name, action):
    """Call `turn_on` or `turn_off` on an automation."""
    await house.hass.services.async_call(
        "automation", action, {"entity_id": f"automation.{name}"}, blocking=True
    )


async def test_silence_is_reported_after_the_automation_was_off_for_a_while(house):
    await house.add(PYLONTECH_LV)
    await house.automate("silent", connected=house.entity_id("connected"), notify=write_message("silent"))
    await house.broadcast({}, seconds=100)
    await switch_automation(house, "silent", "turn_off")
    await house.broadcast(PYLONTECH_LV, seconds=20)
    await switch_automation(house, "silent", "turn_on")
    await asyncio.sleep(60)
    await house.broadcast({}, seconds=200)
    assert house.messages == ["silent"] * 2


async def test_a_request_is_acted_on_after_the_automation_was_off_for_a_while(house):
    await house.add(PYLONTECH_LV)
    await house.on_forced_charge()
    await house.broadcast(REQUESTING_CHARGE, seconds=5)
    await switch_automation(house, "forced_charge", "turn_off")
    await house.broadcast(PYLONTECH_LV, seconds=20)
    await switch_automation(house, "forced_charge", "turn_on")
    await asyncio.sleep(60)
    await house.broadcast(REQUESTING_CHARGE, seconds=30)
    assert house.messages.count("requested") == 2


async def test_ending_actions_that_a_restart_interrupts_run_again(house):
    await house.add(PYLONTECH_LV)
    await house.automate(
        "forced_charge",
        request=house.entity_id("force_charge_requested"),
        requested=write_message("requested"),
        ended=[{"delay": 120}, *write_message("ended")],
    )
    await house.broadcast(REQUESTING_CHARGE, seconds=5)
    await house.broadcast(PYLONTECH_LV, seconds=20)
    await house.restart(up=200)
    assert house.messages == ["requested", "ended"]


@pytest.mark.parametrize(
    "other", [{"359": ""}, {"359": "0200000004"}, {"35E": b"DYNESS-L".hex()}, {"35E": b"PYTES".hex()}]
)
async def test_no_all_clear_while_the_battery_says_tripped(house, other):
    await house.add(PYLONTECH_LV)
    await house.on_every_event()
    await house.broadcast(TRIPPED, seconds=5)
    await house.broadcast(TRIPPED | other, seconds=40)
    await house.broadcast(TRIPPED, seconds=40)
    assert house.messages == ["raised protection_over_voltage"]


@pytest.mark.parametrize("period", [14, 30])
async def test_a_slow_battery_is_steady_after_a_restart(house, gateway, period):
    await house.add(PYLONTECH_LV)
    gateway.period = period
    await asyncio.sleep(150)
    await house.restart(up=0)
    seen = house.watch("connected")
    await asyncio.sleep(200)
    assert "on off" not in " ".join(state.state for state in seen)
    assert house.states()["connected"] == "on"


@pytest.mark.parametrize(("frames", "period"), [(PYLONTECH_LV, 45), (NUVATION, 30)], ids=["LV", "Nuvation"])
async def test_a_very_slow_rhythm_is_learned(house, gateway, frames, period):
    await house.add(frames)
    gateway.period = period
    await asyncio.sleep(4 * period)
    connected = house.watch("connected")
    await asyncio.sleep(4 * period)
    assert (house.states()["connected"], connected) == ("on", [])
