"""The heartbeat that a battery may depend on: it goes on until the owner switches it off or stops the entry."""

import asyncio
from itertools import pairwise

import pytest
from homeassistant.config_entries import ConfigEntryDisabler, ConfigEntryState

from tests.gateway import Gateway
from tests.traffic import NUVATION, PYLONTECH_HV, assert_values

from .owner import DOMAIN

QUERY = "00004200#0000000000000000"
INVERTER_QUERY = {"00004200": "00" * 8}


@pytest.fixture(params=["HV", "Nuvation CAN", "Nuvation Modbus"])
async def heartbeat_times(request, house, gateway, bms):
    """Add a battery that depends on our heartbeat. Return a list that collects the time of each heartbeat.

    `house.link` is set to the connection that `reconfigure` enters again.
    """
    house.link = {"kind": "network", "link": None}
    if request.param == "HV":
        gateway.answers = {QUERY: PYLONTECH_HV}
        await house.add(mode="poll", commands=True)
    elif request.param == "Nuvation CAN":
        await house.add(NUVATION, mode="poll", commands=True)
    else:
        house.link = {"kind": "modbus_tcp", "link": bms.link}
        await house.add(**house.link, commands=True)
    if request.param != "HV":
        await house.set_options(feed_watchdog=True)
    await house.restart()
    times = bms.written_at if request.param == "Nuvation Modbus" else gateway.sent_at
    del times[:-1]  # the restart has left a gap
    return times


def is_on_modbus(house):
    """Return whether the `heartbeat_times` fixture has added a Modbus battery."""
    return house.link["kind"] == "modbus_tcp"


def longest_gap(times, now):
    """Return the longest time without a heartbeat, including the time since the last one."""
    return max(later - earlier for earlier, later in pairwise([*times, now]))


async def reconfigure(house, **choices):
    """Go through the reconfigure flow up to its result, with `house.link` and these choices."""
    context = {"source": "reconfigure", "entry_id": house.entry.entry_id}
    step = await house.hass.config_entries.flow.async_init(DOMAIN, context=context)
    return await house.run_flow(step=step, **(house.link | choices))


async def switch_heartbeat_off(house):
    """Switch off the watchdog's option if it is set, and on CAN the poll mode too."""
    options = {}
    if "feed_watchdog" in house.entry.options:
        options["feed_watchdog"] = False
    if not is_on_modbus(house):
        options["mode"] = "listen"
    await house.set_options(**options)


async def test_nothing_that_the_owner_does_interrupts_the_heartbeat(house, heartbeat_times, clock):
    await house.set_options(publish_interval=3)
    await house.enable(next(key for key, entity in house.entities().items() if entity.disabled))
    await house.reload()
    assert (await house.answer(await reconfigure(house), {}))["reason"] == "reconfigure_successful"
    await asyncio.sleep(5)
    wrong_protocol = "sunspec" if is_on_modbus(house) else "sol_ark"
    assert (await reconfigure(house, protocol=wrong_protocol))["errors"] == {"base": "wrong_protocol"}
    assert (await reconfigure(house, kind="serial", link={"device": "/dev/no-such-adapter"}))["errors"]
    await asyncio.sleep(5)
    assert longest_gap(heartbeat_times, clock.now) < 1.3
    assert_values(house.states(), connected="on")
    assert not house.issues()


async def test_a_link_that_drops_for_a_moment_needs_no_second_quiet_check(
    house, heartbeat_times, gateway, bms, clock
):
    await asyncio.sleep(0.4)
    bms.drop_connections()
    for client in gateway.clients:
        client.close()
    await asyncio.sleep(10)
    assert longest_gap(heartbeat_times, clock.now) <= 2


@pytest.mark.parametrize("how", ["switch off", "disable", "remove", "unload", "stop"])
async def test_the_heartbeat_stops_at_once(house, heartbeat_times, gateway, clock, how):
    entries = house.hass.config_entries
    entry_id = house.entry.entry_id
    start = clock.now
    actions = {
        "switch off": lambda: switch_heartbeat_off(house),
        "disable": lambda: entries.async_set_disabled_by(entry_id, ConfigEntryDisabler.USER),
        "remove": lambda: entries.async_remove(entry_id),
        "unload": lambda: entries.async_unload(entry_id),
        "stop": house.stop,
    }
    await actions[how]()
    await asyncio.sleep(30)
    assert heartbeat_times[-1] <= start + 0.01
    if how != "switch off":
        assert not gateway.clients


async def test_a_new_slot_map_applies_without_a_gap(house, gateway, clock):
    await house.add(NUVATION, mode="poll", commands=True)
    await house.set_options(feed_watchdog=True)
    await house.set_options(slot_map="standard\n3 unused")
    assert_values(house.states(), state_of_charge="unavailable", voltage=51.2)
    assert longest_gap(gateway.sent_at, clock.now) < 1.1


async def test_switching_polling_on_and_a_long_outage_each_repeat_the_quiet_check(house, gateway, clock):
    await house.add(PYLONTECH_HV, commands=True)
    start = clock.now
    await house.set_options(mode="poll")
    assert gateway.sent_at[0] >= start + 3
    await gateway.stop()
    await asyncio.sleep(15)
    gateway.frames |= INVERTER_QUERY
    gateway.sent = []
    await gateway.start()
    await asyncio.sleep(10)
    assert (gateway.sent, house.entry.options["mode"]) == ([], "listen")
    assert gateway.commands[-1] == "O"  # commands need an adapter that is open for sending
    await house.set_options(commands=False)
    assert gateway.commands[-1] == "L"  # listen-only


async def test_options_that_need_no_new_link_apply_in_place(house, gateway):
    await house.add(PYLONTECH_HV)
    connections = gateway.connections
    voltage_changes = house.watch("voltage")
    await house.set_options(publish_interval=2, invert_current=True)
    assert_values(house.states(), current=10)
    assert voltage_changes == []
    await house.reload()
    assert gateway.connections == connections


async def test_our_own_heartbeat_heard_through_a_new_adapter_is_no_other_host(house, gateway):
    gateway.answers = {QUERY: PYLONTECH_HV}
    await house.add(mode="poll")
    other = Gateway()
    other.frames = INVERTER_QUERY | PYLONTECH_HV
    await other.start()
    house.link = {"kind": "network", "link": other.link}
    step = await reconfigure(house)
    other.frames = {}
    other.answers = gateway.answers
    await house.answer(step, {})
    await asyncio.sleep(10)
    assert house.entry.options["mode"] == "poll"
    assert other.sent
    assert gateway.clients == {}
    await other.stop()


async def test_new_options_load_an_entry_that_had_failed(house, gateway):
    await house.add(NUVATION)
    await house.unload()
    house.hass.config_entries.async_update_entry(house.entry, options={"slot_map": "nonsense"})
    await house.set_options(slot_map="")
    assert house.entry.state is ConfigEntryState.LOADED


async def test_nothing_is_sent_beside_an_inverter_that_came_during_a_short_outage(house, gateway):
    gateway.answers = {QUERY: PYLONTECH_HV}
    await house.add(mode="poll")
    await gateway.stop()
    await asyncio.sleep(6)
    gateway.frames |= INVERTER_QUERY
    gateway.sent = []
    await gateway.start()
    await asyncio.sleep(10)
    assert gateway.sent == []


async def test_no_heartbeat_goes_to_a_new_base_id_that_already_has_a_host(house, gateway):
    await house.add(NUVATION, mode="poll", commands=True)
    await house.set_options(feed_watchdog=True)
    our_id, data = gateway.sent[-1].split("#")
    their_id = f"{int(our_id, 16) + 0x100:X}"
    battery_at_200 = {f"2{can_id[1:]}": payload for can_id, payload in NUVATION.items()}
    gateway.frames |= battery_at_200 | {their_id: data}
    await asyncio.sleep(5)
    await house.set_options(base_id="200")
    assert [frame for frame in gateway.sent if frame.startswith(their_id)] == []


async def test_the_heartbeat_goes_on_while_the_battery_sends_nothing(house, gateway, clock):
    await house.add(NUVATION, mode="poll", commands=True)
    await house.set_options(feed_watchdog=True)
    gateway.frames = {}
    await asyncio.sleep(60)
    assert longest_gap(gateway.sent_at, clock.now) < 1.3
