"""Stored health survives outages, replaced packs, a wrong system clock and restarts."""

import asyncio
import json
import time
from datetime import datetime

import pytest

from custom_components.battery_bus.diagnostics import async_get_config_entry_diagnostics
from tests.integration.test_health import DISCHARGING, FULL
from tests.traffic import assert_values

from .disk import edit, set_aside

DAY = 86400
THREE_MODULES = DISCHARGING | {"359": "0000000003504E"}
ESTIMATES = ("data", "0", "estimates")


def with_serial_number(serial):
    """Return the frames of a discharging battery with this serial number of 16 characters."""
    return DISCHARGING | {"380": serial[:8].encode().hex(), "381": serial[8:].encode().hex()}


async def add_with_seven_cycles(house, frames):
    """Add a battery of 100 Ah, and edit its stored health so that it has done seven cycles."""
    await house.add(frames)
    await asyncio.sleep(300)
    await house.stop()
    edit(house.stored("health"), [*ESTIMATES, "cycles", "discharged"], 695)
    await house.start()
    assert_values(house.states(), equivalent_cycles=7)


async def test_a_stack_that_is_switched_off_keeps_its_health(house):
    await add_with_seven_cycles(house, DISCHARGING)
    for frames, seconds in ((THREE_MODULES, 5), ({}, 900), (THREE_MODULES, 15), (DISCHARGING, 45)):
        await house.broadcast(frames, seconds)
    assert_values(house.states(), equivalent_cycles=7, module_count=4)


async def test_health_returns_with_a_module_that_was_offline_through_a_restart(house, gateway):
    await add_with_seven_cycles(house, DISCHARGING)
    gateway.frames = THREE_MODULES
    await asyncio.sleep(1000)
    assert_values(house.states(), equivalent_cycles=0)
    await house.restart(then=DISCHARGING)
    assert_values(house.states(), equivalent_cycles=7)


async def test_a_replacement_pack_starts_afresh_and_the_old_pack_resumes_its_history(house):
    await add_with_seven_cycles(house, with_serial_number("PPTBH02400710243"))
    await house.restart(then=with_serial_number("PPTBH02400710999"))
    assert_values(house.states(), equivalent_cycles="unknown")
    await asyncio.sleep(400)
    assert_values(house.states(), equivalent_cycles=0)
    await house.restart(then=with_serial_number("PPTBH02400710243"))
    assert_values(house.states(), equivalent_cycles=7)

    stored = [path.read_text() for path in house.folder.glob(".storage/battery_bus.*")]
    diagnostics = await async_get_config_entry_diagnostics(house.hass, house.entry)
    assert "PPTBH" not in str([stored, diagnostics])


@pytest.mark.parametrize("value", [[], {"earlier": 5}, {"earlier": [{"estimates": {"modules": "four"}}]}])
async def test_damaged_earlier_histories_do_not_cost_the_present_one(house, value):
    await add_with_seven_cycles(house, DISCHARGING)
    await house.stop()
    file = house.stored("health_history")
    content = edit(file, ["data", "0"], value)
    await house.start()
    assert_values(house.states(), equivalent_cycles=7)
    assert (set_aside(file), house.issues().keys()) == ([content], {"file_damaged"})


class SystemClock:
    """A system clock that follows simulated time, and is wrong by `error` seconds."""

    def __init__(self, clock):
        self._clock = clock
        self._start = time.time() - clock.now
        self.error = 0

    @property
    def true_time(self):
        """The Unix time that a correct clock would show."""
        return self._start + self._clock.now

    def set_date(self, date):
        """Make the clock show the start of this date."""
        self.error = datetime.fromisoformat(f"{date}T00:00Z").timestamp() - self.true_time


@pytest.fixture
def system_clock(clock, monkeypatch):
    """A `SystemClock` that stands in for the real one."""
    system_clock = SystemClock(clock)
    monkeypatch.setattr(time, "time", lambda: system_clock.true_time + system_clock.error)
    monkeypatch.setattr(time, "monotonic", lambda: clock.now)
    return system_clock


async def charge_to_full(house, system_clock):
    """Let the battery be full for a while, and return the approximate true time at which that ended."""
    house.gateway.frames = FULL
    await asyncio.sleep(200)
    house.gateway.frames = DISCHARGING
    ended = system_clock.true_time
    await asyncio.sleep(60)
    return pytest.approx(ended, abs=5)


def last_full(house):
    """Return the state of the sensor `last_full` in Unix seconds."""
    return datetime.fromisoformat(house.states()["last_full"]).timestamp()


@pytest.mark.parametrize("date", ["1970-01-01", "2016-11-03", "2099-01-01"])
async def test_a_full_charge_gets_its_true_time_when_the_clock_is_set(system_clock, house, date):
    system_clock.set_date(date)
    await house.add(DISCHARGING)
    await asyncio.sleep(300)
    full_at = await charge_to_full(house, system_clock)
    assert not house.states()["last_full"].startswith("1970")
    system_clock.error = 0
    await asyncio.sleep(45)
    assert last_full(house) == full_at
    await house.restart()
    assert last_full(house) == full_at


async def test_times_are_corrected_if_the_clock_started_behind_the_stored_times(system_clock, house):
    await house.add(DISCHARGING)
    await asyncio.sleep(300)
    await house.stop()
    system_clock.error = -3 * DAY
    await house.start()
    full_at = await charge_to_full(house, system_clock)
    system_clock.error = 0
    await asyncio.sleep(45)
    assert last_full(house) == full_at


@pytest.mark.parametrize("errors", [[-1.7e9, 0], [-DAY, 0], [400 * DAY, 0], [20 * DAY]], ids=str)
async def test_a_time_that_was_right_stays(system_clock, house, errors):
    """The last case is a machine that was suspended."""
    await house.add(DISCHARGING)
    await asyncio.sleep(300)
    full_at = await charge_to_full(house, system_clock)
    for error in errors:
        system_clock.error = error
        await asyncio.sleep(100)
    assert last_full(house) == full_at


async def test_a_full_charge_whose_time_is_never_learned_is_not_stored(system_clock, house):
    await house.add(DISCHARGING)
    await asyncio.sleep(300)
    await charge_to_full(house, system_clock)
    await house.stop()
    system_clock.set_date("1970-01-01")
    await house.start()
    await charge_to_full(house, system_clock)
    assert house.states()["last_full"] == "unknown"
    assert "watched_since" not in house.state("last_full").attributes
    await house.stop()
    estimates = json.loads(house.stored("health").read_text())["data"]["0"]["estimates"]
    assert not any(estimates["full"].values())


async def test_times_in_1970_that_an_earlier_release_stored_are_dropped(system_clock, house):
    await add_with_seven_cycles(house, DISCHARGING)
    await house.stop()
    file = house.stored("health")
    edit(file, [*ESTIMATES, "capacity", "results"], [[900, 88]])
    edit(file, [*ESTIMATES, "full"], {"latest": [900, 0.03], "shown": [900, 0.03], "watched_since": 300})
    await house.start()
    await asyncio.sleep(45)
    assert_values(house.states(), last_full="unknown", measured_capacity=88)
    since = house.state("last_full").attributes["watched_since"]
    assert datetime.fromisoformat(since).timestamp() == pytest.approx(system_clock.true_time, abs=70)


def without_module_count(modules):
    """Return the frames of a battery that states the capacity of its working modules, but not their number."""
    return DISCHARGING | {"359": "0000000000504E", "379": (100 * modules).to_bytes(2, "little").hex()}


async def test_a_stack_that_is_switched_off_module_by_module_keeps_its_health(house):
    await house.add(without_module_count(6))
    await asyncio.sleep(300)
    await house.stop()
    edit(house.stored("health"), [*ESTIMATES, "cycles", "discharged"], 7 * 600)
    await house.start()
    assert_values(house.states(), equivalent_cycles=7)
    for modules in (5, 4, 3, 2, 1):
        await house.broadcast(without_module_count(modules), seconds=10)
    await house.broadcast({}, seconds=900)
    await house.broadcast(without_module_count(6), seconds=1200)
    assert_values(house.states(), equivalent_cycles=7)


async def test_last_full_does_not_go_back_when_a_module_returns(system_clock, house):
    await house.add(DISCHARGING)
    await asyncio.sleep(300)
    await charge_to_full(house, system_clock)
    await house.broadcast(THREE_MODULES, seconds=1000)
    await house.broadcast(FULL | {"359": THREE_MODULES["359"]}, seconds=200)
    await house.broadcast(THREE_MODULES, seconds=60)
    latest = last_full(house)
    await house.broadcast(DISCHARGING, seconds=60)
    assert last_full(house) == latest
