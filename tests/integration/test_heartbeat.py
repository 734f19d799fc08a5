"""A battery may depend on our heartbeat, so nothing short of switching it off interrupts it."""

import asyncio
from itertools import pairwise

import pytest
from homeassistant.config_entries import ConfigEntryDisabler, ConfigEntryState

from tests.gateway import Gateway
from tests.traffic import NUVATION, PYLONTECH_HV, holds

from .owner import DOMAIN

QUERY = "00004200#0000000000000000"


@pytest.fixture(params=["HV", "Nuvation CAN", "Nuvation Modbus"])
async def beats(request, house, gateway, bms):
    """The times of the heartbeats, from when the battery has come to depend on them."""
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
    del times[:-1]
    return times


async def reconfigure(house, **choices):
    context = {"source": "reconfigure", "entry_id": house.entry.entry_id}
    step = await house.hass.config_entries.flow.async_init(DOMAIN, context=context)
    return await house.look(step=step, **(house.link | choices))


async def test_nothing_that_the_owner_does_interrupts_it(house, beats, clock):
    await house.set_options(publish_interval=3)
    await house.enable(next(key for key, entity in house.entities().items() if entity.disabled))
    await house.reload()
    assert (await house.answer(await reconfigure(house), {}))["reason"] == "reconfigure_successful"
    await asyncio.sleep(5)
    other = "sunspec" if house.link["link"] else "sol_ark"
    assert (await reconfigure(house, protocol=other))["errors"] == {"base": "wrong_protocol"}
    assert (await reconfigure(house, kind="serial", link={"device": "/dev/no-such-adapter"}))["errors"]
    await asyncio.sleep(5)
    assert max(later - earlier for earlier, later in pairwise([*beats, clock.now])) < 1.3
    holds(house.states(), connected="on")
    assert not house.issues()


async def test_a_link_that_drops_for_a_moment_needs_no_second_quiet_check(house, beats, gateway, bms, clock):
    await asyncio.sleep(0.4)
    bms.drop_connections()
    for client in gateway.clients:
        client.close()
    await asyncio.sleep(10)
    assert max(later - earlier for earlier, later in pairwise([*beats, clock.now])) <= 2


@pytest.mark.parametrize("how", ["switch off", "disable", "remove", "unload", "stop"])
async def test_it_stops_at_once(house, beats, gateway, clock, how):
    entries, entry_id, start = house.hass.config_entries, house.entry.entry_id, clock.now
    off = {"feed_watchdog": False} if "feed_watchdog" in house.entry.options else {}
    await {
        "switch off": lambda: house.set_options(**off, **({} if house.link["link"] else {"mode": "listen"})),
        "disable": lambda: entries.async_set_disabled_by(entry_id, ConfigEntryDisabler.USER),
        "remove": lambda: entries.async_remove(entry_id),
        "unload": lambda: entries.async_unload(entry_id),
        "stop": house.stop,
    }[how]()
    await asyncio.sleep(30)
    assert beats[-1] <= start + 0.01
    assert how == "switch off" or not gateway.clients


async def test_a_new_slot_map_applies_without_a_gap(house, gateway, clock):
    await house.add(NUVATION, mode="poll", commands=True)
    await house.set_options(feed_watchdog=True)
    await house.set_options(slot_map="standard\n3 unused")
    holds(house.states(), state_of_charge="unavailable", voltage=51.2)
    assert max(later - earlier for earlier, later in pairwise([*gateway.sent_at, clock.now])) < 1.1


async def test_a_long_outage_and_switching_it_on_bring_the_quiet_check(house, gateway, clock):
    await house.add(PYLONTECH_HV, commands=True)
    start = clock.now
    await house.set_options(mode="poll")
    assert gateway.sent_at[0] >= start + 3
    await gateway.stop()
    await asyncio.sleep(15)
    gateway.frames["00004200"], gateway.sent = "00" * 8, []
    await gateway.start()
    await asyncio.sleep(10)
    assert (gateway.sent, house.entry.options["mode"]) == ([], "listen")
    assert gateway.commands[-1] == "O"
    await house.set_options(commands=False)
    assert gateway.commands[-1] == "L"


async def test_options_that_need_no_new_link_apply_in_place(house, gateway):
    await house.add(PYLONTECH_HV)
    connections, voltage = gateway.connections, house.watch("voltage")
    await house.set_options(publish_interval=2, invert_current=True)
    holds(house.states(), current=10)
    assert voltage == []
    await house.reload()
    assert gateway.connections == connections


async def test_our_own_heartbeat_heard_through_a_new_adapter_is_no_other_host(house, gateway):
    gateway.answers = {QUERY: PYLONTECH_HV}
    await house.add(mode="poll")
    other = Gateway()
    other.frames = {"00004200": "00" * 8} | PYLONTECH_HV
    await other.start()
    house.link = {"kind": "network", "link": other.link}
    step = await reconfigure(house)
    other.frames, other.answers = {}, gateway.answers
    await house.answer(step, {})
    await asyncio.sleep(10)
    assert (house.entry.options["mode"], bool(other.sent), gateway.clients) == ("poll", True, {})
    await other.stop()


async def test_new_options_load_an_entry_that_had_failed(house, gateway):
    await house.add(NUVATION)
    await house.unload()
    house.hass.config_entries.async_update_entry(house.entry, options={"slot_map": "nonsense"})
    await house.set_options(slot_map="")
    assert house.entry.state is ConfigEntryState.LOADED


async def test_an_inverter_that_came_during_a_short_outage(house, gateway):
    gateway.answers = {QUERY: PYLONTECH_HV}
    await house.add(mode="poll")
    await gateway.stop()
    await asyncio.sleep(6)
    gateway.frames["00004200"], gateway.sent = "00" * 8, []
    await gateway.start()
    await asyncio.sleep(10)
    assert gateway.sent == []


async def test_a_new_base_id_with_a_host_of_its_own(house, gateway):
    await house.add(NUVATION, mode="poll", commands=True)
    await house.set_options(feed_watchdog=True)
    can_id, data = gateway.sent[-1].split("#")
    theirs = f"{int(can_id, 16) + 0x100:X}"
    gateway.frames |= {f"2{i[1:]}": d for i, d in NUVATION.items()} | {theirs: data}
    await asyncio.sleep(5)
    await house.set_options(base_id="200")
    assert [f for f in gateway.sent if f.startswith(theirs)] == []


async def test_it_goes_on_while_the_battery_sends_nothing(house, gateway, clock):
    await house.add(NUVATION, mode="poll", commands=True)
    await house.set_options(feed_watchdog=True)
    gateway.frames = {}
    await asyncio.sleep(60)
    assert max(later - earlier for earlier, later in pairwise([*gateway.sent_at, clock.now])) < 1.3
