"""How many rows a day Battery Bus adds to the real recorder. BATTERY_BUS_HOURS=2 counts for two hours."""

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

from .serial.packs import add_gateway_entry, connect_packs

HOURS = float(os.environ.get("BATTERY_BUS_HOURS", "0"))
pytestmark = pytest.mark.timeout(120 + 300 * HOURS)

# Seconds after set-up in which the health sensors still change their attribute `missing`.
HEALTH_SETTLING_TIME = 400

# The registers of a Nuvation system that jitter, each with the largest change in either direction.
SYSTEM_JITTER = {40081: 5, 40105: 5, 40106: 20, 40107: 20, 40119: 5, 40121: 5, 40123: 3, 40125: 3}
SYSTEM_JITTER |= {40127: 3, 40128: 3, 40129: 3, 40120: 1, 40122: 1, 40124: 1, 40126: 1}
# Each stack has a block of registers. The same table for one stack is by offset in its block.
FIRST_STACK_REGISTER = 40134
REGISTERS_PER_STACK = 16
STACK_JITTER = {1: 1, 2: 1, 3: 3, 4: 5, 5: 5, 7: 3, 8: 3}
# The offsets of the registers that hold the location of an extreme, as two numbers of one byte each.
STACK_LOCATION_OFFSETS = (6, 9)
# The values of a pack that jitter, by the start of their keys, each with the largest change.
PACK_JITTER = {
    "cell_voltage": 0.005,
    "current": 0.3,
    "remaining_capacity": 2,
    "state_of_charge": 1,
    "thermistor": 0.3,
    "mosfet_temperature": 0.3,
    "ambient_temperature": 0.3,
}


@pytest.fixture
def rows_a_day(recorder_mock, hass, caplog):
    """A function that calls `each_second` for some minutes, and returns the new state rows scaled to a day.

    It also checks that no row of attributes was added in that time.
    """
    for logger in ("sqlalchemy.engine", "pymodbus", "tmodbus"):
        caplog.set_level(logging.WARNING, logger)

    def query():
        with session_scope(hass=hass, read_only=True) as session:
            return session.query(States).count(), session.query(StateAttributes).count()

    async def count_rows():
        await async_wait_recording_done(hass)
        return await recorder_mock.async_add_executor_job(query)

    async def measure(each_second, minutes):
        seconds = int(HOURS * 3600) or minutes * 60
        rows_before, attributes_before = await count_rows()
        for second in range(seconds):
            each_second(second)
            await asyncio.sleep(1)
        rows, attributes = await count_rows()
        assert attributes == attributes_before
        daily_rows = round((rows - rows_before) * 86400 / seconds)
        print(f"{daily_rows} state rows a day")
        return daily_rows

    return measure


async def test_one_battery_with_jittering_values(rows_a_day, owner, gateway):
    rng = random.Random(1)

    def near(middle, steps):
        return middle + rng.randint(-steps, steps)

    def jitter(_):
        limits = near(532, 1), near(740, 3), near(740, 3), near(470, 1)
        gateway.frames["351"] = struct.pack("<4H", *limits).hex()
        gateway.frames["355"] = struct.pack("<HH", near(55, 1), near(98, 1)).hex()
        gateway.frames["356"] = struct.pack("<3h", near(5000, 5), near(-200, 3), near(215, 3)).hex()

    await owner.add(PYLONTECH_LV)
    await asyncio.sleep(HEALTH_SETTLING_TIME)
    assert 5_000 < await rows_a_day(jitter, minutes=10) <= 33_000


async def test_one_battery_under_a_wildly_changing_load(rows_a_day, owner, gateway):
    rng = random.Random(1)

    def swing(second):
        """Set a random current. The temperature moves 1 °C an hour, and the charge 1 % in 3 minutes."""
        current = rng.randint(-600, 600)
        temperature = 200 + abs(second // 360 % 100 - 50)
        gateway.frames["356"] = struct.pack("<hhh", 5000 + current // 4, current, temperature).hex()
        gateway.frames["355"] = struct.pack("<HH", 20 + second // 180 % 80, 99).hex()

    await owner.add(PYLONTECH_LV)
    await asyncio.sleep(HEALTH_SETTLING_TIME)
    # The first changes of the status are all published. Skip them, or scaling to a day would magnify them.
    for second in range(60):
        swing(second)
        await asyncio.sleep(1)
    assert 25_000 < await rows_a_day(swing, minutes=20) <= 33_000


async def test_36_stacks(rows_a_day, owner, bms):
    rng = random.Random(1)
    steady_registers = nuvation(range(36), 36)
    jitter_by_register = dict(SYSTEM_JITTER)
    location_registers = []
    for stack in range(36):
        block = FIRST_STACK_REGISTER + stack * REGISTERS_PER_STACK
        jitter_by_register |= {block + offset: steps for offset, steps in STACK_JITTER.items()}
        location_registers += [block + offset for offset in STACK_LOCATION_OFFSETS]

    def jitter(_):
        for register, steps in jitter_by_register.items():
            bms.registers[register] = steady_registers[register] + rng.randint(-steps, steps)
        for register in location_registers:
            bms.registers[register] = rng.randint(1, 12) << 8 | rng.randint(1, 12)

    bms.registers = dict(steady_registers)
    await owner.add(kind="modbus_tcp", link=bms.link)
    await asyncio.sleep(HEALTH_SETTLING_TIME)
    assert 20_000 < await rows_a_day(jitter, minutes=5) <= 300_000


@pytest.mark.parametrize("protocol", ["pace", "pylontech_rs485"] if HOURS else ["pace"])
async def test_sixteen_packs(rows_a_day, owner, rs485, protocol):
    rng = random.Random(1)
    packs = connect_packs(rs485, protocol, count=16)
    steady_values = packs.values

    def jittering_values(pack):
        values = dict(steady_values(pack))
        if not values:  # there is no such pack
            return values
        for prefix, jitter in PACK_JITTER.items():
            for key in values:
                if key.startswith(prefix):
                    values[key] += rng.uniform(-jitter, jitter)
        return values | {"voltage": sum(values[f"cell_voltage_{n}"] for n in range(1, 16))}

    packs.values = jittering_values
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(600)  # until every entity has appeared
    assert len(owner.devices()) == 17
    assert 20_000 < await rows_a_day(lambda _: None, minutes=5) <= 150_000


async def test_a_small_change_is_held_back_unless_the_owner_asks_for_updates(owner, gateway, hass):
    async def shown_after_sending(centivolts):
        """Send a voltage for longer than the publishing interval, and return the sensor's state."""
        gateway.frames["356"] = struct.pack("<3h", centivolts, -200, 215).hex()
        await asyncio.sleep(12)
        return owner.states()["voltage"]

    assert await async_setup_component(hass, "homeassistant", {})
    await owner.add(PYLONTECH_LV)
    assert await shown_after_sending(5003) == 50.03
    assert await shown_after_sending(5001) == 50.03
    await hass.services.async_call(
        "homeassistant", "update_entity", {"entity_id": owner.entity_id("voltage")}, blocking=True
    )
    assert owner.states()["voltage"] == 50.01
    await owner.set_options(publish_interval=5)
    assert await shown_after_sending(5002) == 50.02
