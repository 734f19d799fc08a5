"""What an owner sees of a BMS that restarts, or sends nonsense for a round."""

import asyncio

from tests.traffic import PYLONTECH_LV, holds

# 78 % of 100 Ah; 4000 kWh charged and 3500 kWh discharged
USUAL = PYLONTECH_LV | {"355": "4E006300", "379": "6400", "378": "409C0000B8880000"}
COUNTER = "lifetime_energy_charged"


async def one_round(gateway, frames):
    usual, gateway.frames = gateway.frames, {}
    await asyncio.sleep(1)
    gateway.emit(frames)
    await asyncio.sleep(0.9)
    gateway.frames = usual


async def test_a_bms_restarts_with_one_round_of_zero_percent(house, gateway):
    await house.add(USUAL)
    await asyncio.sleep(900)
    charges, gateway.frames = house.watch_all("state_of_charge", "0"), {}
    await asyncio.sleep(30)
    gateway.frames = USUAL
    await one_round(gateway, USUAL | {"355": "00006300"})
    await asyncio.sleep(120)
    assert charges == ["unavailable", "unknown", "78"]
    holds(house.states(), equivalent_cycles=0.1)


async def test_a_counter_does_not_dip_while_home_assistant_starts(house, gateway):
    await house.add(USUAL)
    await asyncio.sleep(30)
    usual = house.states()[COUNTER]
    await house.restart(USUAL | {"378": "0100000001000000"}, up=60)
    assert house.states()[COUNTER] == "unknown"
    await house.restart(up=60)
    assert house.states()[COUNTER] == "unknown"
    gateway.frames = USUAL
    await asyncio.sleep(15)
    assert house.states()[COUNTER] == usual > 0
