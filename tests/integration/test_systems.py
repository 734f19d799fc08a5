"""The entities and alarms of a system that reports for its packs, modules or stacks."""

import asyncio
import json

import pytest

from tests.bms import NO_STACK, nuvation
from tests.traffic import DEYE, DEYE_IN_VICTRON_MODE, PYLONTECH_LV, SOL_ARK, assert_values, without

DYNESS = PYLONTECH_LV | {
    "35E": b"DYNESS-L".hex(),
    "18F21121": "13880FA00D050064",
    "18F21122": "0D0A010D00020064",
    "18F21124": "0000030000000000",
}
MODULE_TRIPPED = DYNESS | {"18F21124": "0100030000000000"}
PACK_TRIPPED = DEYE | {"110": "0100000000000031"}
RAISED = "raised protection_cell_over_voltage"
CLEARED = "cleared protection_cell_over_voltage"


async def send(house, frames, seconds=5):
    """Let the battery send these frames for some seconds."""
    house.gateway.frames = dict(frames)
    await asyncio.sleep(seconds)


async def test_a_flapping_flag_that_only_a_module_has_stays_on_in_its_system(house, gateway):
    await house.add(DYNESS)
    await house.on_every_event()
    problem = house.watch("problem")
    gateway.period = 0.5
    for frames in [MODULE_TRIPPED, DYNESS] * 60:
        await send(house, frames, 0.5)
    assert house.messages[-1] == RAISED
    assert problem[-1].state == "on"
    await asyncio.sleep(10)
    assert house.messages == [RAISED, CLEARED] * (len(problem) // 2)
    assert len(problem) < 20


async def test_the_alarm_of_a_pack_that_was_taken_out_can_be_cleared(house):
    await house.add(DEYE)
    await house.on_every_event()
    await send(house, PACK_TRIPPED)
    await send(house, without(DEYE, "110", "150", "200"), 600)
    assert house.states()["problem"] == "on"
    assert house.issues() == {}
    await asyncio.sleep(30)
    await house.repair("alarm_out_of_sight")
    await house.restart()
    assert house.states()["problem"] == "off"
    assert house.issues() == {}
    assert house.messages == [RAISED, CLEARED]


async def test_the_alarm_of_a_pack_can_be_cleared_after_its_battery_is_replaced(house):
    await house.add(DEYE)
    await send(house, PACK_TRIPPED)
    await send(house, {}, 60)
    await send(house, SOL_ARK, 30)
    await house.repair("wrong_protocol")
    await asyncio.sleep(610)
    await house.repair("alarm_out_of_sight")
    assert_values(house.states(), problem="off")


@pytest.mark.parametrize("state_at_deletion", ["unreachable", "unloaded"])
async def test_the_alarm_of_a_deleted_stack_ends(house, bms, state_at_deletion):
    bms.registers = nuvation(installed=(0, 1), slots=2) | {40102: 0, 40145: 0, 40161: 2}
    bms.registers |= dict.fromkeys((40101, 40144, 40160), 0)
    await house.add(kind="modbus_tcp", link=bms.link)
    assert_values(house.states(), problem="on")
    bms.registers.update(enumerate(NO_STACK, start=40150))
    bms.silent = True
    if state_at_deletion == "unreachable":
        await house.restart()
    else:
        await house.unload()
    assert await house.delete_device("2")
    bms.silent = False
    await house.restart()
    assert_values(house.states(), problem="off")


async def test_the_repair_inverts_the_stacks_of_a_backwards_system_too(house, bms):
    bms.registers = nuvation(installed=(0, 1), slots=2) | {40082: 4}  # it says that it charges
    await house.add(kind="modbus_tcp", link=bms.link)
    await asyncio.sleep(35)
    await house.repair("backwards_current")
    assert [house.states(address)["current"] for address in "012"] == [36, 12, 12]


async def test_an_alarm_of_a_module_that_1_0_0_has_announced_is_not_repeated_by_its_system(house):
    await house.add(MODULE_TRIPPED)
    await house.on_every_event()
    await house.stop()
    memory = json.loads(house.stored("memory").read_text())
    data = {"protocol": "pylontech_lv", "flags": {"1": ["protection_cell_over_voltage"]}}
    house.stored("memory").write_text(json.dumps(memory | {"version": 1, "data": data}))
    await house.start()
    await asyncio.sleep(10)
    assert house.states()["problem"] == "on"
    assert house.messages == []
    await send(house, DYNESS)
    assert house.messages == [CLEARED]


@pytest.mark.parametrize("frames", [DEYE, DEYE_IN_VICTRON_MODE], ids=["native", "Victron mode"])
@pytest.mark.parametrize("period", [4, 14, 30])
async def test_a_slow_deye_keeps_its_dialect(house, gateway, frames, period):
    await house.add(frames)
    await house.on_every_event()
    gateway.period = period
    gateway.spacing = 0.3
    await asyncio.sleep(6 * period)
    current = house.watch("current", "0")
    await send(house, frames | {"110": PACK_TRIPPED["110"]}, 3 * period)
    await send(house, frames, 3 * period)
    assert current == []
    assert house.states("0")["current"] == 20
    assert house.messages == [RAISED, CLEARED]


async def test_the_sources_of_an_alarm_are_stored_as_numbers(house):
    """Release 1.1.0 reads them so: a frame as its ID, and a part as its negated address."""
    await house.add(DYNESS)
    await send(house, MODULE_TRIPPED | {"359": "0400000004504E"})
    await house.restart()
    await house.stop()
    memory = json.loads(house.stored("memory").read_text())
    assert memory["data"]["alarms"]["0"]["raised"] == {
        "protection_under_voltage": [0x359],
        "protection_cell_over_voltage": [-1],
    }
