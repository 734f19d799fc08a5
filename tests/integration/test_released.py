"""What a release has stored or offered keeps working. Never edit the fixtures; add new ones beside them."""

import asyncio
import json
import shutil
from pathlib import Path

import pytest
from homeassistant.helpers import entity_registry as er
from pytest_homeassistant_custom_component.common import MockConfigEntry

from tests.surface import RELEASED, surface
from tests.traffic import PYLONTECH_HV, PYLONTECH_HV_EQUIPMENT, assert_values, at_address

STORED = Path(__file__).parents[1] / "fixtures" / "1.0.0"
BATTERY = PYLONTECH_HV | PYLONTECH_HV_EQUIPMENT | {"00004251": "02D6000001000000"}
TRAFFIC = BATTERY | at_address(BATTERY, 2)


def read_fixture(name):
    """Return the content of a JSON file that release 1.0.0 stored."""
    return json.loads((STORED / name).read_text())


def test_nothing_public_has_gone(socket_enabled):
    assert set(RELEASED.read_text().splitlines()) - set(surface()) == set()


def test_nothing_public_is_unlisted(socket_enabled):
    assert set(surface()) - set(RELEASED.read_text().splitlines()) == set(), "run python -m tests.surface"


async def test_everything_that_1_0_0_stored_is_loaded(owner, gateway, hass, hass_storage, tmp_path):
    entry = read_fixture("config_entry.json")
    entities = read_fixture("entity_registry.json")
    kept = {
        field: entry[field]
        for field in ("domain", "entry_id", "title", "options", "version", "minor_version")
    }
    owner.entry = MockConfigEntry(**kept, data=entry["data"] | {"port": gateway.port})
    owner.entry.add_to_hass(hass)
    for entity in entities:
        platform, name = entity["entity_id"].split(".")
        disabled_by = entity["disabled_by"] and er.RegistryEntryDisabler(entity["disabled_by"])
        er.async_get(hass).async_get_or_create(
            platform,
            "battery_bus",
            entity["unique_id"],
            config_entry=owner.entry,
            suggested_object_id=name,
            disabled_by=disabled_by,
        )
    hass_storage[f"battery_bus.{entry['entry_id']}.memory"] = read_fixture("memory.json")
    folder = tmp_path / ".storage"
    folder.mkdir(exist_ok=True)
    shutil.copy(STORED / "energy.json", folder / f"battery_bus.{entry['entry_id']}.energy")

    gateway.frames = TRAFFIC
    await hass.config_entries.async_setup(owner.entry.entry_id)
    await asyncio.sleep(3)
    ids_before = {entity["unique_id"]: entity["entity_id"] for entity in entities}
    ids_now = {entity.unique_id: entity.entity_id for entity in er.async_get(hass).entities.values()}
    assert ids_before.items() <= ids_now.items()
    enabled = [entity["entity_id"] for entity in entities if not entity["disabled_by"]]
    assert all(hass.states.get(entity_id).state != "unavailable" for entity_id in enabled)
    _, discharged = read_fixture("energy.json")["totals"]["1"]
    assert owner.states("1")["energy_discharged"] == pytest.approx(discharged, abs=1e-6)
    assert_values(owner.states("1"), voltage=400, alarm_cell_under_voltage="on", alarm="unknown")
    assert not owner.issues()
