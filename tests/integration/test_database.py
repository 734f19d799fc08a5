"""Rows in the real recorder. BATTERY_BUS_HOURS=2 counts for longer."""

import asyncio
import logging
import os
import random
import struct

import pytest
from homeassistant.components.recorder.db_schema import StateAttributes, States
from homeassistant.components.recorder.util import session_scope
from homeassistant.setup import async_setup_component
from pytest_homeassistant_custom_component.components.recorder.common import async_wait_recording_done

from tests.bms import nuvation
from tests.traffic import PYLONTECH_LV

from .serial.packs import add, connect

HOURS = float(os.environ.get("BATTERY_BUS_HOURS", "0"))
pytestmark = pytest.mark.timeout(120 + 300 * HOURS)

LEARNING = 400  # seconds in which the figures of health find out what they need

# Registers, and by how many of their steps they jitter either way
SYSTEM = {40081: 5, 40105: 5, 40106: 20, 40107: 20, 40119: 5, 40121: 5, 40123: 3, 40125: 3}
SYSTEM |= {40127: 3, 40128: 3, 40129: 3} | dict.fromkeys((40120, 40122, 40124, 40126), 1)
STACK = {1: 1, 2: 1, 3: 3, 4: 5, 5: 5, 7: 3, 8: 3}
STACK_PLACES = (6, 9)
# The keys of a pack that begin so, and by how much they jitter either way
PACK = {"cell_voltage": 0.005, "current": 0.3, "remaining_capacity": 2, "state_of_charge": 1}
PACK |= dict.fromkeys(("thermistor", "mosfet_temperature", "ambient_temperature"), 0.3)


@pytest.fixture
def rows_a_day(recorder_mock, hass, caplog):
    for chatty in ("sqlalchemy.engine", "pymodbus", "tmodbus"):
        caplog.set_level(logging.WARNING, chatty)

    def query():
        with session_scope(hass=hass, read_only=True) as session:
            return session.query(States).count(), session.query(StateAttributes).count()

    async def count():
        await async_wait_recording_done(hass)
        return await recorder_mock.async_add_executor_job(query)

    async def measure(each_second, minutes):
        seconds = int(HOURS * 3600) or minutes * 60
        rows_before, attributes_before = await count()
        for second in range(seconds):
            each_second(second)
            await asyncio.sleep(1)
        rows, attributes = await count()
        assert attributes == attributes_before
        print(f"{(result := round((rows - rows_before) * 86400 / seconds))} state rows a day")
        return result

    return measure


async def test_one_battery(rows_a_day, owner, gateway):
    def jitter(_):
        limits = near(532, 1), near(740, 3), near(740, 3), near(470, 1)
        gateway.frames["351"] = struct.pack("<4H", *limits).hex()
        gateway.frames["355"] = struct.pack("<HH", near(55, 1), near(98, 1)).hex()
        gateway.frames["356"] = struct.pack("<3h", near(5000, 5), near(-200, 3), near(215, 3)).hex()

    def near(middle, steps):
        return middle + chance.randint(-steps, steps)

    chance = random.Random(1)
    await owner.add(PYLONTECH_LV)
    await asyncio.sleep(LEARNING)
    assert 5_000 < await rows_a_day(jitter, minutes=10) <= 33_000


async def test_one_battery_under_a_wild_load(rows_a_day, owner, gateway):
    def swing(second):
        # A new load every second, in either direction; a degree of warmth an hour; a percent every 3 minutes
        current = chance.randint(-600, 600)
        warmth = 200 + abs(second // 360 % 100 - 50)
        gateway.frames["356"] = struct.pack("<hhh", 5000 + current // 4, current, warmth).hex()
        gateway.frames["355"] = struct.pack("<HH", 20 + second // 180 % 80, 99).hex()

    chance = random.Random(1)
    await owner.add(PYLONTECH_LV)
    await asyncio.sleep(LEARNING)
    for second in range(60):  # the first turns of the status all pass, which a short span would magnify
        swing(second)
        await asyncio.sleep(1)
    assert 25_000 < await rows_a_day(swing, minutes=20) <= 33_000


async def test_36_stacks(rows_a_day, owner, bms):
    def jitter(_):
        for register, steps in swings.items():
            bms.registers[register] = middle[register] + chance.randint(-steps, steps)
        for register in places:
            bms.registers[register] = chance.randint(1, 12) << 8 | chance.randint(1, 12)

    chance, middle, stacks = random.Random(1), nuvation(range(36), 36), range(40134, 40134 + 36 * 16, 16)
    swings = SYSTEM | {stack + at: steps for stack in stacks for at, steps in STACK.items()}
    places = [stack + at for stack in stacks for at in STACK_PLACES]
    bms.registers = dict(middle)
    await owner.add(kind="modbus_tcp", link=bms.link)
    await asyncio.sleep(LEARNING)
    assert 20_000 < await rows_a_day(jitter, minutes=5) <= 300_000


@pytest.mark.parametrize("protocol", ["pace", "pylontech_rs485"] if HOURS else ["pace"])
async def test_sixteen_packs(rows_a_day, owner, rs485, protocol):
    def jittering(place):
        values = usual(place)
        for part, swing in PACK.items():
            values |= {k: v + chance.uniform(-swing, swing) for k, v in values.items() if k.startswith(part)}
        return values and values | {"voltage": sum(values[f"cell_voltage_{n}"] for n in range(1, 16))}

    chance, packs = random.Random(1), connect(rs485, protocol, count=16)
    usual, packs.values = packs.values, jittering
    await add(owner, rs485)
    await asyncio.sleep(600)  # until every entity has appeared
    assert len(owner.devices()) == 17
    assert 20_000 < await rows_a_day(lambda _: None, minutes=5) <= 150_000


async def test_a_small_change_waits_unless_the_owner_asks(owner, gateway, hass):
    async def send(centivolts):
        gateway.frames["356"] = struct.pack("<3h", centivolts, -200, 215).hex()
        await asyncio.sleep(12)
        return owner.states()["voltage"]

    assert await async_setup_component(hass, "homeassistant", {})
    await owner.add(PYLONTECH_LV)
    assert [await send(5003), await send(5001)] == [50.03, 50.03]
    await hass.services.async_call(
        "homeassistant", "update_entity", {"entity_id": owner.entity_id("voltage")}, blocking=True
    )
    assert owner.states()["voltage"] == 50.01
    await owner.set_options(publish_interval=5)
    assert await send(5002) == 50.02
