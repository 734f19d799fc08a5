"""No energy total drops when the energy file is missing or out of date."""

import asyncio

import pytest
from homeassistant.components.recorder.models import StatisticMeanType
from homeassistant.components.recorder.statistics import async_import_statistics
from homeassistant.helpers import entity_registry as er
from homeassistant.util import dt as dt_util

from tests.traffic import PYLONTECH_HV, PYLONTECH_LV, at_address

IDLE = PYLONTECH_LV | {"356": "88130000D700"}


async def count_then_stop(house, unit="kWh"):
    """Count energy for some minutes and stop. Return an early version of the energy file, and the last total."""
    await house.add(PYLONTECH_LV)
    entity_id = house.entity_id("energy_discharged")
    er.async_get(house.hass).async_update_entity_options(entity_id, "sensor", {"unit_of_measurement": unit})
    await asyncio.sleep(60)
    early_file = house.stored("energy").read_bytes()
    await asyncio.sleep(300)
    house.gateway.frames = IDLE
    await asyncio.sleep(80)
    total = house.states()["energy_discharged"]
    house.gateway.frames = {}
    await asyncio.sleep(30)
    await house.stop()
    house.gateway.frames = IDLE
    return early_file, total


@pytest.mark.parametrize("file", ["missing", "older"])
async def test_counting_continues_from_the_restored_state(house, gateway, caplog, file):
    early_file, total = await count_then_stop(house)
    if file == "missing":
        house.stored("energy").unlink()
    else:
        house.stored("energy").write_bytes(early_file)
    await house.start()
    assert house.states()["energy_discharged"] == total > 0.09
    assert "missing or out of date" in caplog.text
    gateway.frames = PYLONTECH_LV
    await asyncio.sleep(100)
    assert total < house.states()["energy_discharged"] < total + 0.03


@pytest.mark.parametrize("with_recorder", [True])
@pytest.mark.parametrize("unit", ["kWh", "Wh"])
async def test_the_recorder_supplies_the_total_after_an_older_backup_is_restored(house, unit):
    early_file, total = await count_then_stop(house, unit)
    house.stored("energy").write_bytes(early_file)
    (house.folder / ".storage" / "core.restore_state").unlink()
    await house.start()
    assert house.states()["energy_discharged"] == pytest.approx(total)


@pytest.mark.parametrize("with_recorder", [True])
async def test_the_statistics_supply_the_total_when_the_states_are_purged(house):
    await house.add(IDLE)
    entity_id = house.entity_id("energy_discharged")
    house.gateway.frames = {}
    await asyncio.sleep(30)
    metadata = {"statistic_id": entity_id, "source": "recorder", "name": None, "unit_of_measurement": "Wh"}
    metadata |= {"has_sum": True, "mean_type": StatisticMeanType.NONE, "unit_class": "energy"}
    hour = dt_util.utcnow().replace(minute=0, second=0, microsecond=0)
    async_import_statistics(house.hass, metadata, [{"start": hour, "state": 1500, "sum": 1500}])
    await house.record()
    await house.hass.services.async_call(
        "recorder", "purge_entities", {"entity_id": entity_id}, blocking=True
    )
    await house.record()
    await house.record()
    await house.restart(IDLE)
    assert house.states()["energy_discharged"] == 1.5


async def test_the_bank_keeps_the_share_of_a_deleted_battery(house, gateway):
    await house.add(PYLONTECH_HV | at_address(PYLONTECH_HV, 2) | at_address(PYLONTECH_HV, 3))
    await asyncio.sleep(200)
    gateway.frames = PYLONTECH_HV | at_address(PYLONTECH_HV, 2)
    await asyncio.sleep(90)
    assert await house.delete_device("3")
    total = house.states("bank")["energy_discharged"]
    await house.stop()
    house.stored("energy").unlink()
    await house.start()
    assert total <= house.states("bank")["energy_discharged"] < total + 0.2


async def test_a_battery_that_was_added_anew_does_not_get_the_removed_total_back(house):
    await house.add(PYLONTECH_LV)
    await asyncio.sleep(300)
    await house.hass.config_entries.async_remove(house.entry.entry_id)
    await house.restart()
    await house.add(IDLE)
    await asyncio.sleep(200)  # until Home Assistant has saved its registries
    await house.cut_power()
    await house.start()
    assert house.states()["energy_discharged"] == 0
