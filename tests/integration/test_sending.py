"""The safety rules for sending on CAN: what may go onto the bus, and when."""

import asyncio
from itertools import pairwise

import pytest
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers import entity_registry as er

from tests.traffic import (
    CEGASA,
    NUVATION,
    PYLONTECH_HV,
    PYLONTECH_HV_EQUIPMENT,
    PYLONTECH_LV,
    assert_values,
    at_address,
)

QUERY = "00004200#0000000000000000"
EQUIPMENT_QUERY = "00004200#0200000000000000"
KEEP_ALIVE = "305#0000000000000000"
MASK = "00008243#AA00000000000000"
COMMANDS = {
    "sleep": "00008203#5500000000000000",
    "wake": "00008203#AA00000000000000",
    "charge": "00008213#AA00000000000000",
    "discharge": "00008213#00AA000000000000",
    "mask_communication_fault": MASK,
}
BATTERY_3 = at_address(PYLONTECH_HV, 3)


def buttons(owner):
    """Return what has disabled each button of the battery, by key. An enabled button has None."""
    return {key: entity.disabled_by for key, entity in owner.entities().items() if entity.domain == "button"}


@pytest.mark.parametrize("frames", [PYLONTECH_LV, PYLONTECH_HV])
@pytest.mark.parametrize("commands", [False, True])
async def test_listen_sends_nothing_from_set_up_to_removal(owner, gateway, hass, frames, commands):
    await owner.add(frames, commands=commands)
    await owner.reload()
    gateway.frames = {}
    await asyncio.sleep(120)
    await hass.config_entries.async_remove(owner.entry.entry_id)
    await asyncio.sleep(1)
    assert gateway.sent == []
    was_opened_for_sending = "O" in gateway.commands
    assert was_opened_for_sending == commands
    assert not gateway.clients


async def test_buttons_exist_only_with_commands(owner):
    await owner.add(PYLONTECH_HV)
    assert buttons(owner) == {}
    await owner.set_options(commands=True)
    assert buttons(owner) == dict.fromkeys(COMMANDS, "integration") | {"wake": None}
    await owner.set_options(commands=False)
    assert buttons(owner) == {}


async def test_cegasa_has_no_commands(owner):
    await owner.add(CEGASA, commands=True)
    assert buttons(owner) == {}


async def test_the_bytes_of_every_command(owner, gateway):
    await owner.add(BATTERY_3, commands=True)
    await owner.enable(*COMMANDS)
    gateway.answers[MASK] = {"00008253": "AA00000000000000"}
    for key in COMMANDS:
        await owner.press(key)
    await asyncio.sleep(30)
    assert gateway.sent == list(COMMANDS.values())


@pytest.mark.parametrize(
    ("reply", "error"),
    [({"00008253": "00"}, "refused"), ({}, "did not confirm"), ({"00008254": "AA"}, "did not confirm")],
)
async def test_a_refusal_or_no_reply_is_an_error_and_is_not_retried(owner, gateway, reply, error):
    await owner.add(BATTERY_3, commands=True)
    await owner.enable("mask_communication_fault")
    gateway.answers[MASK] = reply
    with pytest.raises(HomeAssistantError, match=error):
        await owner.press("mask_communication_fault")
    await asyncio.sleep(30)
    assert gateway.sent == [MASK]


async def test_a_command_does_not_wait_for_a_later_connection(owner, gateway):
    await owner.add(BATTERY_3, commands=True)
    await gateway.stop()
    await asyncio.sleep(0.1)
    assert_values(owner.states(), wake="unavailable")
    await owner.press("wake")
    await gateway.start()
    await asyncio.sleep(30)
    assert gateway.sent == []


async def test_high_voltage_polling_asks_every_second_and_for_equipment_data_every_minute(
    owner, gateway, clock
):
    gateway.answers = {QUERY: PYLONTECH_HV, EQUIPMENT_QUERY: PYLONTECH_HV_EQUIPMENT}
    await owner.add(mode="poll")
    assert_values(owner.states(), voltage=400, capacity=50)
    await owner.unload_and_set_up(0)
    gateway.sent = []
    gateway.sent_at = []
    opened_at = clock.now
    await asyncio.sleep(124.5)
    assert gateway.sent_at[0] - opened_at >= 3
    assert gateway.sent[:2] == [EQUIPMENT_QUERY, QUERY]
    assert gateway.sent.count(QUERY) == 122
    assert gateway.sent.count(EQUIPMENT_QUERY) == 3
    assert len(gateway.sent) == 125


async def test_the_heartbeat_goes_on_with_all_entities_and_home_assistants_polling_disabled(
    owner, gateway, hass
):
    await owner.add(PYLONTECH_LV, mode="poll")
    for entity in owner.entities().values():
        er.async_get(hass).async_update_entity(entity.entity_id, disabled_by=er.RegistryEntryDisabler.USER)
    hass.config_entries.async_update_entry(owner.entry, pref_disable_polling=True)
    await asyncio.sleep(40)
    await owner.reload()
    gateway.sent = []
    gateway.sent_at = []
    await asyncio.sleep(20)
    assert gateway.sent == [KEEP_ALIVE] * 20
    assert all(later - earlier == pytest.approx(1, abs=0.01) for earlier, later in pairwise(gateway.sent_at))


@pytest.mark.parametrize("echoes", [False, True])
async def test_a_poller_yields_to_another_host_for_good(owner, gateway, echoes):
    gateway.echoes = echoes
    await owner.add(PYLONTECH_LV, mode="poll")
    await asyncio.sleep(30)
    assert not owner.issues()
    assert len(gateway.sent) > 30
    gateway.emit({"305": "00" * 8})
    gateway.sent = []
    await asyncio.sleep(5)
    assert owner.entry.options["mode"] == "listen"
    await owner.reload()
    await asyncio.sleep(30)
    assert gateway.sent == []
    await owner.repair("other_host")
    assert not owner.issues()


@pytest.mark.parametrize("delay", [0.01, 0.5, 0.95])
async def test_a_host_that_starts_in_step_with_us_is_no_echo(owner, gateway, delay):
    await owner.add(PYLONTECH_LV, mode="poll")
    await owner.unload_and_set_up(0)
    gateway.sent = []
    await asyncio.sleep(3.002 + delay)  # our first heartbeat follows the quiet check of 3 s
    for _ in range(5):
        gateway.emit({"305": "00" * 8})
        await asyncio.sleep(1)
    assert gateway.sent == [KEEP_ALIVE]


@pytest.mark.parametrize(
    "frames", [PYLONTECH_LV | {"305": "00" * 8}, PYLONTECH_HV | {"00004200": "00000000000000E8"}]
)
async def test_poll_beside_an_inverter_becomes_listen(owner, gateway, frames):
    await owner.add(frames, mode="poll")
    assert (owner.entry.options["mode"], gateway.sent) == ("listen", [])


async def test_the_bytes_of_nuvations_commands_and_of_its_watchdog(owner, gateway):
    await owner.add(NUVATION | {"140": "E40C0000"}, mode="poll", commands=True)
    assert buttons(owner) == dict.fromkeys(("clear_alarms", "connect", "disconnect"), "integration")
    assert owner.entities()["cell_voltage_1"].disabled_by == "integration"
    await owner.enable(*buttons(owner), "cell_voltage_1")
    assert owner.state("cell_voltage_1").name == "Nuvation CAN Cell 1 voltage"
    for key in ("clear_alarms", "connect", "disconnect"):
        await owner.press(key)
    assert gateway.sent == ["113#01", "114#01", "114#00"]
    await owner.set_options(feed_watchdog=True)
    assert set(gateway.sent[3:]) == {"115#01000000"}


async def test_no_command_goes_onto_a_bus_that_has_gone_quiet(owner, gateway):
    await owner.add(BATTERY_3, commands=True)
    gateway.frames = {}
    await asyncio.sleep(6.5)
    with pytest.raises(HomeAssistantError, match="was not sent"):
        await owner.press("wake")
    assert gateway.sent == []
