"""BATTERY_BUS_HOURS=24 counts a whole day."""

import asyncio
import os
import random
import struct

import pytest
from homeassistant.components.recorder.db_schema import StateAttributes, States
from homeassistant.components.recorder.util import session_scope
from pytest_homeassistant_custom_component.components.recorder.common import async_wait_recording_done

from tests.traffic import PYLONTECH_LV

HOURS = float(os.environ.get("BATTERY_BUS_HOURS", "1"))


@pytest.mark.timeout(120 * HOURS)
async def test_rows_a_day(recorder_mock, owner, gateway, hass):
    async def count():
        await async_wait_recording_done(hass)

        def query():
            with session_scope(hass=hass, read_only=True) as session:
                return session.query(States).count(), session.query(StateAttributes).count()

        return await recorder_mock.async_add_executor_job(query)

    await owner.add(PYLONTECH_LV)
    rows_before, attributes_before = await count()
    chance = random.Random(1)
    for second in range(int(HOURS * 3600)):
        # A new load every second, in either direction; a degree of warmth an hour; a percent every 3 minutes
        current = chance.randint(-600, 600)
        warmth = 200 + abs(second // 360 % 100 - 50)
        gateway.frames["356"] = struct.pack("<hhh", 5000 + current // 4, current, warmth).hex()
        gateway.frames["355"] = struct.pack("<HH", 20 + second // 180 % 80, 99).hex()
        await asyncio.sleep(1)
    rows, attributes = await count()
    rows_a_day = round((rows - rows_before) * 24 / HOURS)
    print(f"{rows_a_day} state rows a day")
    assert 25_000 < rows_a_day <= 35_000
    assert attributes == attributes_before
