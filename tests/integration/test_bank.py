"""The entities of a bank, as its members come, go and are deleted."""

import asyncio
from itertools import pairwise

import pytest

from tests.traffic import CEGASA, PYLONTECH_HV, assert_values, at_address

ONE = PYLONTECH_HV
TWO = at_address(PYLONTECH_HV, 2)


@pytest.fixture(autouse=True)
def frames_come_one_by_one(gateway):
    """Spread each round over time, as on a real bus, so that a partial sum would show."""
    gateway.spacing = 0.05


async def test_energy_goes_on_while_a_member_is_away(house, gateway):
    await house.add(ONE | TWO)
    await asyncio.sleep(120)
    gateway.frames = dict(ONE)
    await house.restart()
    seen = house.watch("energy_discharged", "bank")
    await asyncio.sleep(1800)
    assert_values(house.states("bank"), current=-10, connected="off")
    gateway.frames |= TWO
    await asyncio.sleep(120)
    totals = [float(state.state) for state in seen]
    assert totals[-1] - totals[0] == pytest.approx(4 * (1800 + 2 * 120) / 3600, abs=0.2)
    assert all(0 < later - earlier < 8 / 60 for earlier, later in pairwise(totals))


async def test_the_numbers_go_on_without_a_member_and_the_reason_names_it(house, gateway):
    await house.add(ONE | TWO | {"00004212": "A00FCC74E2044B63"})  # 55 % and 75 %
    seen = [house.watch(key, "bank") for key in ("state_of_charge", "output_power")]
    complete = gateway.frames
    gateway.frames = dict(ONE)
    await asyncio.sleep(25)
    assert_values(
        house.states("bank"), state_of_charge=55, output_power=4000, connected="off", problem="unavailable"
    )
    reason = f"No data from {house.devices()['2'].name}"
    assert_values(house.state("connected", "bank").attributes, reason=reason, missing=["2"])
    gateway.frames = complete
    await asyncio.sleep(8)
    assert [[float(state.state) for state in states] for states in seen] == [[55, 65], [4000, 8000]]
    assert house.state("connected", "bank").state == "on"
    assert_values(house.state("connected", "bank").attributes, reason=None, missing=None)


async def test_no_partial_sum_shows_while_the_whole_bank_starts_or_stops(house, gateway):
    frames = ONE | TWO | at_address(PYLONTECH_HV, 3)
    gateway.period = 4
    gateway.spacing = 0.14
    currents = house.watch_all("current", "bank")
    await house.add(frames)
    await house.set_options(publish_interval=1)
    for outage in (60, 18, 19, 20, 21):
        gateway.frames = {"305": "00"}
        await asyncio.sleep(outage)
        gateway.frames = dict(frames)
        await asyncio.sleep(30)
    await house.unload_and_set_up(30)
    assert set(currents) == {"-30.0", "unavailable"}


async def test_a_signal_is_on_if_any_member_has_it_on_and_off_only_when_all_have_it_off(house, gateway):
    await house.add(ONE | TWO)
    await house.on_forced_charge("bank")
    await house.restart(ONE)
    assert_values(house.states("bank"), problem="unavailable", force_charge_requested="unavailable")
    gateway.frames["00004251"] = "0AD6000000000800"
    await asyncio.sleep(2)
    assert_values(house.states("bank"), problem="on", force_charge_requested="on")
    gateway.frames = dict(ONE)
    await asyncio.sleep(2)
    assert_values(house.states("bank"), problem="unavailable", force_charge_requested="unavailable")
    gateway.frames |= TWO
    await asyncio.sleep(10)
    assert_values(house.states("bank"), problem="off", force_charge_requested="off")
    assert house.messages == ["requested", "ended"]


async def test_the_active_flags_follow_each_member(house, gateway):
    await house.add(ONE | TWO | {"00004251": "0200000001000000", "00004252": "0200000000000800"})
    await house.restart()
    gateway.frames |= ONE
    await asyncio.sleep(2)
    assert house.state("problem", "bank").attributes["active_flags"] == ["protection_over_voltage"]


async def test_a_member_that_cannot_request_charge_does_not_hide_one_that_does(house, gateway):
    await house.add(CEGASA | ONE)
    await house.on_forced_charge("bank")
    gateway.frames["00004251"] = "0AD6000000000000"
    await asyncio.sleep(2)
    await house.restart(CEGASA | ONE)
    assert house.messages == ["requested", "ended"]


async def test_the_repair_inverts_only_the_battery_that_is_backwards(house):
    await house.add(ONE | TWO | {"00004252": "01D6000000000000"})
    await asyncio.sleep(35)
    await house.repair("backwards_current")
    await house.restart(up=90)
    assert [house.states(address)["current"] for address in "12"] == [-10, 10]
    assert house.issues() == {}
    await house.set_options(invert_addresses=[])
    assert_values(house.states("2"), current=-10)


async def test_the_bank_goes_on_after_one_of_two_members_is_deleted(house):
    await house.add(PYLONTECH_HV | at_address(PYLONTECH_HV, 2))
    await house.on_forced_charge("bank")
    house.gateway.frames = ONE | {"00004251": "0AD6000000000000"}
    await asyncio.sleep(60)
    house.gateway.frames = ONE
    await asyncio.sleep(10)
    assert await house.delete_device("2")
    await asyncio.sleep(70)
    assert house.messages == ["requested", "ended"]
    assert house.states("bank")["energy_discharged"] != "unavailable"


async def test_a_bank_of_one_can_be_deleted(house, gateway):
    await house.add(ONE | TWO)
    gateway.frames = ONE
    await asyncio.sleep(30)
    assert not await house.delete_device("bank")
    assert await house.delete_device("2")
    assert await house.delete_device("bank")
    await house.restart()
    assert house.devices().keys() == {"1"}
