"""Upgrading an installation that an earlier release left with a protection tripped and a forced charge under way."""

import asyncio
import json
import shutil
from pathlib import Path

import pytest
from homeassistant.helpers import entity_registry as er

from custom_components.battery_bus.alerts import blueprint_files
from tests.traffic import PYLONTECH_LV, assert_values

FIXTURES = Path(__file__).parents[1] / "fixtures"
INSTALLATION_1_0_0 = FIXTURES / "1.0.0" / "installation"
SHIPPED = Path(blueprint_files.__file__).parents[1] / "blueprints"
CALM = PYLONTECH_LV | {"373": "E40C0D0D28012901"}
TRIPPED = CALM | {"359": "0400000004504E"}
TRIPPED_AND_REQUESTING = TRIPPED | {"35C": "D000"}


@pytest.fixture
async def blueprints(house, gateway):
    """Stop the house, put the files of release 1.0.0 in its folder, and return the folder of its blueprints."""
    await house.stop()
    shutil.copytree(INSTALLATION_1_0_0 / "storage", house.folder / ".storage", dirs_exist_ok=True)
    shutil.copy(INSTALLATION_1_0_0 / "configuration.yaml", house.folder)
    path = house.folder / ".storage" / "core.config_entries"
    entries = json.loads(path.read_text())
    entries["data"]["entries"][0]["data"]["port"] = gateway.port
    path.write_text(json.dumps(entries))
    gateway.spacing = 0.1
    return Path(
        shutil.copytree(INSTALLATION_1_0_0 / "blueprints", house.folder / "blueprints/automation/battery_bus")
    )


async def test_entities_totals_and_automations_continue(house, gateway, blueprints):
    gateway.frames = TRIPPED_AND_REQUESTING
    await house.start()
    await asyncio.sleep(60)
    before = json.loads((INSTALLATION_1_0_0 / "storage" / "core.entity_registry").read_text())["data"][
        "entities"
    ]
    registry = er.async_get(house.hass).entities
    assert all(registry[entity["entity_id"]].unique_id == entity["unique_id"] for entity in before)
    assert all(house.hass.states.get(entity["entity_id"]).state != "unavailable" for entity in before)
    assert 0.171388 < house.states()["energy_discharged"] < 0.2
    assert_values(house.states(), problem="on", force_charge_requested="on")
    assert (house.messages, house.issues()) == ([], {})
    assert all(copy.read_text() == (SHIPPED / copy.name).read_text() for copy in blueprints.iterdir())
    await house.restart(TRIPPED)
    assert house.messages == ["ended"]


async def test_an_alarm_and_a_request_that_ended_during_the_upgrade_are_reported(house, gateway, blueprints):
    gateway.frames = CALM
    await house.start()
    await asyncio.sleep(5)
    await house.restart()
    assert house.messages == ["ended"]
    assert_values(house.state("alarm").attributes, event_type="cleared", key="protection_under_voltage")


async def test_an_edited_or_deleted_copy_is_left_alone(house, gateway, blueprints):
    edited = (blueprints / "forced_charge.yaml").read_text().replace("max: 10", "max: 11")
    (blueprints / "forced_charge.yaml").write_text(edited)
    (blueprints / "alarm.yaml").write_text((SHIPPED / "alarm.yaml").read_text() + "# mine\n")
    unedited = (INSTALLATION_1_0_0 / "blueprints/cell_drift.yaml").read_bytes()
    (blueprints / "cell_drift.yaml").write_bytes(unedited.replace(b"\n", b"\r\n"))
    (blueprints / "silent.yaml").unlink()
    configuration = json.loads((house.folder / "configuration.yaml").read_text())
    configuration["automation"] = [
        automation for automation in configuration["automation"] if automation["id"] != "silent"
    ]
    (house.folder / "configuration.yaml").write_text(json.dumps(configuration))
    gateway.frames = TRIPPED_AND_REQUESTING
    await house.start()
    await asyncio.sleep(1)
    assert (blueprints / "forced_charge.yaml").read_text() == edited
    assert (blueprints / "cell_drift.yaml").read_text() == (SHIPPED / "cell_drift.yaml").read_text()
    assert not (blueprints / "silent.yaml").exists()
    assert [issue.translation_placeholders for issue in house.issues().values()] == [
        {"name": "forced_charge.yaml"}
    ]

    house.messages.clear()
    await house.repair("blueprint_edited")
    assert [kept.read_text() for kept in blueprints.glob("*.edited-*")] == [edited]
    await house.restart(TRIPPED)
    assert (house.messages, house.issues()) == (["ended"], {})


async def test_a_copy_that_cannot_be_replaced_does_not_stop_the_start(
    house, gateway, blueprints, monkeypatch, caplog
):
    def refuse(*_):
        raise PermissionError("read-only")

    monkeypatch.setattr(blueprint_files, "write_utf8_file_atomic", refuse)
    gateway.frames = CALM
    await house.start()
    assert_values(house.states(), voltage=50)
    assert "cannot be brought up to date" in caplog.text


async def test_the_same_installation_as_1_1_0_stored_it_continues(house, gateway, blueprints):
    shutil.copytree(FIXTURES / "1.1.0" / "storage", house.folder / ".storage", dirs_exist_ok=True)
    shutil.copytree(FIXTURES / "1.1.0" / "blueprints", blueprints, dirs_exist_ok=True)
    gateway.frames = TRIPPED
    await house.start()
    await asyncio.sleep(10)
    assert (house.messages, house.issues()) == (["ended"], {})
    assert 0.19 < house.states()["energy_discharged"] < 0.25


async def test_the_same_installation_as_1_2_0_stored_it_continues(house, gateway, blueprints):
    """Release 1.2.0 was stopped with a module offline, so it had put the history of all four modules aside."""
    shutil.copytree(FIXTURES / "1.2.0" / "storage", house.folder / ".storage", dirs_exist_ok=True)
    shutil.rmtree(blueprints)
    shutil.copytree(SHIPPED, blueprints)
    gateway.frames = TRIPPED | {"379": "6400", "380": b"PPTBH024".hex(), "381": b"00710243".hex()}
    await house.start()
    await asyncio.sleep(10)
    assert (house.messages, house.issues()) == (["ended"], {})
    assert_values(house.states(), problem="on", equivalent_cycles=0.1, cell_voltage_spread_at_full=0.03)
    assert 0.9 < house.states()["energy_discharged"] < 0.95
