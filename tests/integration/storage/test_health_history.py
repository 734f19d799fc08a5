"""Health through outages, other packs and a wrong clock, in a Home Assistant that restarts."""

import asyncio
import json
import time
from datetime import datetime

import pytest

from custom_components.battery_bus.diagnostics import async_get_config_entry_diagnostics
from tests.integration.test_health import DISCHARGING, FULL
from tests.traffic import holds

from .disk import edit, set_aside

DAY = 86400
THREE_MODULES = DISCHARGING | {"359": "0000000003504E"}
ESTIMATES = ("data", "0", "estimates")


def numbered(serial):
    return DISCHARGING | {"380": serial[:8].encode().hex(), "381": serial[8:].encode().hex()}


async def add_with_seven_cycles(house, frames):
    await house.add(frames)
    await asyncio.sleep(300)
    await house.stop()
    edit(house.stored("health"), [*ESTIMATES, "cycles", "discharged"], 695)
    await house.start()
    holds(house.states(), equivalent_cycles=7)


async def test_a_stack_that_is_switched_off_keeps_its_health(house, gateway):
    await add_with_seven_cycles(house, DISCHARGING)
    for frames, seconds in ((THREE_MODULES, 5), ({}, 900), (THREE_MODULES, 15), (DISCHARGING, 45)):
        gateway.frames = frames
        await asyncio.sleep(seconds)
    holds(house.states(), equivalent_cycles=7, module_count=4)


async def test_a_module_that_is_offline_through_a_restart(house, gateway):
    await add_with_seven_cycles(house, DISCHARGING)
    gateway.frames = THREE_MODULES
    await asyncio.sleep(1000)
    holds(house.states(), equivalent_cycles=0)
    await house.restart(then=DISCHARGING)
    holds(house.states(), equivalent_cycles=7)


async def test_a_replacement_pack_and_the_return_of_the_old_one(house):
    await add_with_seven_cycles(house, numbered("PPTBH02400710243"))
    await house.restart(then=numbered("PPTBH02400710999"))
    holds(house.states(), equivalent_cycles="unknown")
    await asyncio.sleep(400)
    holds(house.states(), equivalent_cycles=0)
    await house.restart(then=numbered("PPTBH02400710243"))
    holds(house.states(), equivalent_cycles=7)

    stored = [path.read_text() for path in house.folder.glob(".storage/battery_bus.*")]
    assert "PPTBH" not in str([stored, await async_get_config_entry_diagnostics(house.hass, house.entry)])


@pytest.mark.parametrize("value", [[], {"earlier": 5}, {"earlier": [{"estimates": {"modules": "four"}}]}])
async def test_damaged_earlier_histories_do_not_cost_the_present_one(house, value):
    await add_with_seven_cycles(house, DISCHARGING)
    await house.stop()
    content = edit(file := house.stored("health_history"), ["data", "0"], value)
    await house.start()
    holds(house.states(), equivalent_cycles=7)
    assert (set_aside(file), house.issues().keys()) == ([content], {"file_damaged"})


class WallClock:
    """Follows simulated time. `error` is how far it is from the truth."""

    def __init__(self, clock):
        self._clock, self._start = clock, time.time() - clock.now
        self.error = 0

    @property
    def truth(self):
        return self._start + self._clock.now

    def say(self, date):
        self.error = datetime.fromisoformat(f"{date}T00:00Z").timestamp() - self.truth


@pytest.fixture
def wall(clock, monkeypatch):
    wall = WallClock(clock)
    monkeypatch.setattr(time, "time", lambda: wall.truth + wall.error)
    monkeypatch.setattr(time, "monotonic", lambda: clock.now)
    return wall


async def charge_to_full(house, wall):
    """Return the true time at which the battery was last full."""
    house.gateway.frames = FULL
    await asyncio.sleep(200)
    house.gateway.frames, ended = DISCHARGING, wall.truth
    await asyncio.sleep(60)
    return pytest.approx(ended, abs=5)


def last_full(house):
    return datetime.fromisoformat(house.states()["last_full"]).timestamp()


@pytest.mark.parametrize("date", ["1970-01-01", "2016-11-03", "2099-01-01"])
async def test_a_full_charge_gets_its_true_time_when_the_clock_is_set(wall, house, date):
    wall.say(date)
    await house.add(DISCHARGING)
    await asyncio.sleep(300)
    full_at = await charge_to_full(house, wall)
    assert not house.states()["last_full"].startswith("1970")
    wall.error = 0
    await asyncio.sleep(45)
    assert last_full(house) == full_at
    await house.restart()
    assert last_full(house) == full_at


async def test_a_clock_that_starts_behind_what_was_stored(wall, house):
    await house.add(DISCHARGING)
    await asyncio.sleep(300)
    await house.stop()
    wall.error = -3 * DAY
    await house.start()
    full_at = await charge_to_full(house, wall)
    wall.error = 0
    await asyncio.sleep(45)
    assert last_full(house) == full_at


@pytest.mark.parametrize("errors", [[-1.7e9, 0], [-DAY, 0], [400 * DAY, 0], [20 * DAY]], ids=str)
async def test_a_time_that_was_right_stays(wall, house, errors):
    """The last case is a machine that was suspended."""
    await house.add(DISCHARGING)
    await asyncio.sleep(300)
    full_at = await charge_to_full(house, wall)
    for wall.error in errors:
        await asyncio.sleep(100)
    assert last_full(house) == full_at


async def test_a_full_charge_whose_time_is_never_learned_is_not_stored(wall, house):
    await house.add(DISCHARGING)
    await asyncio.sleep(300)
    await charge_to_full(house, wall)
    await house.stop()
    wall.say("1970-01-01")
    await house.start()
    await charge_to_full(house, wall)
    assert house.states()["last_full"] == "unknown"
    assert "watched_since" not in house.state("last_full").attributes
    await house.stop()
    assert not any(json.loads(house.stored("health").read_text())["data"]["0"]["estimates"]["full"].values())


async def test_times_in_1970_that_an_earlier_release_stored(wall, house):
    await add_with_seven_cycles(house, DISCHARGING)
    await house.stop()
    edit(file := house.stored("health"), [*ESTIMATES, "capacity", "results"], [[900, 88]])
    edit(file, [*ESTIMATES, "full"], {"latest": [900, 0.03], "shown": [900, 0.03], "watched_since": 300})
    await house.start()
    await asyncio.sleep(45)
    holds(house.states(), last_full="unknown", measured_capacity=88)
    since = house.state("last_full").attributes["watched_since"]
    assert datetime.fromisoformat(since).timestamp() == pytest.approx(wall.truth, abs=70)


async def send(house, frames, seconds):
    house.gateway.frames = dict(frames)
    await asyncio.sleep(seconds)


def uncounted(modules):
    """A battery that states the capacity of its working modules, but not their number."""
    return DISCHARGING | {"359": "0000000000504E", "379": (100 * modules).to_bytes(2, "little").hex()}


async def test_a_stack_that_is_switched_off_module_by_module_keeps_its_health(house):
    await house.add(uncounted(6))
    await asyncio.sleep(300)
    await house.stop()
    edit(house.stored("health"), [*ESTIMATES, "cycles", "discharged"], 7 * 600)
    await house.start()
    holds(house.states(), equivalent_cycles=7)
    for modules in (5, 4, 3, 2, 1):
        await send(house, uncounted(modules), 10)
    await send(house, {}, 900)
    await send(house, uncounted(6), 1200)
    holds(house.states(), equivalent_cycles=7)


async def test_last_full_does_not_go_back_when_a_module_returns(wall, house):
    await house.add(DISCHARGING)
    await asyncio.sleep(300)
    await charge_to_full(house, wall)
    await send(house, THREE_MODULES, 1000)
    await send(house, FULL | {"359": THREE_MODULES["359"]}, 200)
    await send(house, THREE_MODULES, 60)
    latest = last_full(house)
    await send(house, DISCHARGING, 60)
    assert last_full(house) == latest
