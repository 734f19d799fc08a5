"""The energy totals: how they are counted and stored, and the values that are derived with them."""

import asyncio
import errno
import os
from datetime import timedelta
from pathlib import Path

import pytest
from homeassistant.util import dt as dt_util

from tests.traffic import PYLONTECH_HV, PYLONTECH_HV_EQUIPMENT, PYLONTECH_LV, assert_values, at_address

IDLE = PYLONTECH_LV | {"356": "88130000D700"}
KWH_A_MINUTE = 1 / 60  # at the 1000 W of PYLONTECH_LV


def energy_file(owner):
    """Return the path of the entry's energy file."""
    return Path(owner.hass.config.path(".storage", f"battery_bus.{owner.entry.entry_id}.energy"))


def as_numbers(states):
    """Return the values of the states that are available."""
    return [float(state.state) for state in states if state.state != "unavailable"]


async def test_a_pulsed_load_gets_its_true_energy(owner, gateway):
    await owner.add(IDLE)
    await asyncio.sleep(0.5)
    for current in ("18FC", "E803"):  # 100 A out and then in, at 50 V, for 1 s in every 5
        for second in range(600):
            current_now = current if second % 5 == 0 else "0000"
            gateway.frames["356"] = f"8813{current_now}D700"
            await asyncio.sleep(1)
    await asyncio.sleep(70)
    for key in ("energy_discharged", "energy_charged"):
        assert owner.states()[key] == pytest.approx(5000 * 120 / 3_600_000, rel=0.001)


@pytest.mark.parametrize("cut", ["battery", "link"])
async def test_a_gap_is_not_bridged(owner, gateway, cut):
    await owner.add(IDLE)
    await asyncio.sleep(0.5)
    gateway.frames = PYLONTECH_LV
    await asyncio.sleep(60)
    if cut == "link":
        await gateway.stop()
        await asyncio.sleep(5)
        await gateway.start()
    gateway.frames = {}
    await asyncio.sleep(12)
    gateway.frames = IDLE
    await asyncio.sleep(80)
    assert owner.states()["energy_discharged"] == pytest.approx(59.5 / 3600, rel=0.001)


async def test_writes_are_few_and_none_while_idle(owner, gateway, monkeypatch):
    await owner.add(PYLONTECH_LV)
    await asyncio.sleep(100)
    writes = []
    real_replace = Path.replace
    monkeypatch.setattr(Path, "replace", lambda *paths: writes.append(real_replace(*paths)))
    await asyncio.sleep(600)
    assert 10 <= len(writes) <= 11
    gateway.frames = IDLE
    await asyncio.sleep(60)
    writes.clear()
    await asyncio.sleep(600)
    assert not writes


async def test_no_total_goes_down_on_a_reload_a_clock_change_or_a_full_disk(owner, monkeypatch, caplog):
    await owner.add(PYLONTECH_LV)
    seen = owner.watch("energy_discharged")
    await asyncio.sleep(120)
    await owner.reload()
    two_days_ago = dt_util.utcnow() - timedelta(days=2)
    with monkeypatch.context() as patch:
        patch.setattr(dt_util, "utcnow", lambda: two_days_ago)
        await asyncio.sleep(120)

    def fail_for_lack_of_space(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fail_for_lack_of_space)
        await asyncio.sleep(200)
        assert "energy_unsaved" in owner.issues()
        assert caplog.text.count("cannot be saved") == 1
        await owner.reload()
    await asyncio.sleep(120)
    assert not owner.issues()
    assert as_numbers(seen) == sorted(as_numbers(seen))
    assert 8.5 * KWH_A_MINUTE < as_numbers(seen)[-1] < 9.7 * KWH_A_MINUTE


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: content[:20],
        lambda content: b"",
        lambda content: b"[]",
        lambda content: content.replace(b"0.0", b"9.0"),
        lambda content: content.replace(b'"version": 1', b'"version": 2'),
    ],
    ids=["cut", "empty", "other JSON", "a changed digit", "a later version"],
)
async def test_a_damaged_store_is_kept_and_makes_no_spike(owner, hass, damage):
    await owner.add(PYLONTECH_LV)
    await asyncio.sleep(600)
    await hass.config_entries.async_unload(owner.entry.entry_id)
    damaged = damage(energy_file(owner).read_bytes())
    energy_file(owner).write_bytes(damaged)
    await hass.config_entries.async_setup(owner.entry.entry_id)
    await asyncio.sleep(60)
    assert_values(owner.states(), energy_discharged="unavailable", voltage=50)
    assert energy_file(owner).read_bytes() == damaged

    seen = owner.watch("energy_discharged")
    await owner.repair("energy_damaged")
    await asyncio.sleep(60)
    assert [path.read_bytes() for path in energy_file(owner).parent.glob("*.damaged-*")] == [damaged]
    assert as_numbers(seen)[0] == 0
    assert KWH_A_MINUTE < as_numbers(seen)[-1] < 2.5 * KWH_A_MINUTE


async def test_removing_the_entry_removes_its_totals(owner, hass):
    await owner.add(PYLONTECH_LV)
    assert energy_file(owner).exists()
    await hass.config_entries.async_remove(owner.entry.entry_id)
    assert not energy_file(owner).exists()


async def test_time_to_empty_and_to_full(owner, gateway):
    await owner.add(PYLONTECH_LV)
    assert_values(owner.states(), time_to_empty=None, stored_energy=None)
    gateway.frames["379"] = "C800"
    await asyncio.sleep(12)
    assert_values(owner.states(), time_to_empty=5.5, time_to_full="unknown", stored_energy=5.28)
    gateway.frames["356"] = "88132C01D700"
    await asyncio.sleep(25)
    assert_values(owner.states(), time_to_empty="unknown", time_to_full=3)
    gateway.frames |= IDLE
    await asyncio.sleep(25)
    assert_values(owner.states(), time_to_empty="unknown", time_to_full="unknown")


async def test_the_bank_adds_up_its_members_and_keeps_the_energy_of_a_deleted_one(owner, gateway):
    first = PYLONTECH_HV | PYLONTECH_HV_EQUIPMENT
    # 402.0 V, -20.0 A, 85 %, 100 Ah
    second = at_address(first | {"00004211": "B40F6874E2045563", "00007321": "7800080F80016400"}, 2)
    await owner.add(first)
    assert "bank" not in owner.devices()
    gateway.frames |= second
    await asyncio.sleep(130)
    bank = owner.states("bank")
    assert_values(
        bank, voltage=401, current=-30, output_power=12040, state_of_charge=75, capacity=150, problem="off"
    )
    members_total = sum(owner.states(address)["energy_discharged"] for address in "12")
    assert bank["energy_discharged"] == pytest.approx(members_total, abs=2e-6)

    gateway.emit({"00004252": "0200000001000000"})
    await asyncio.sleep(0.001)
    assert owner.state("problem", "bank").attributes["active_flags"] == ["alarm_cell_under_voltage"]

    gateway.frames = first | at_address(first, 3)
    await asyncio.sleep(25)
    assert_values(owner.states("bank"), current=-20, connected="off")
    await owner.reload()
    assert_values(owner.states("bank"), current=-20, connected="off")
    assert await owner.delete_device("2")
    await asyncio.sleep(1)
    assert_values(owner.states("bank"), current=-20, connected="on")
    assert owner.states("bank")["energy_discharged"] > bank["energy_discharged"]
