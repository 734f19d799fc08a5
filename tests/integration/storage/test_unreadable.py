"""A stored file that cannot be used is set aside, the owner is told, and reading goes on."""

import asyncio
import errno
import json
from pathlib import Path
from unittest.mock import patch

import pytest

from custom_components.battery_bus.batterybus.state.shapes import checked
from custom_components.battery_bus.storage.checked_store import checked_store
from tests.traffic import PYLONTECH_LV, assert_values

from .disk import edit, set_aside

TRIPPED = PYLONTECH_LV | {"359": "0400000004504E", "379": "6400"}
# Paths into the memory file and the health file
ALARMS = ("data", "alarms", "0")
ESTIMATES = ("data", "0", "estimates")


@pytest.fixture
async def stopped_house(house):
    """A house that was stopped with a protection tripped, so that a test can edit its files."""
    await house.add(TRIPPED)
    await house.stop()
    return house


async def assert_starts_with_issue(house, file, content, kind):
    """Start the house. Check that it reads the battery, keeps the file's content, and raises this one issue."""
    await house.start()
    assert_values(house.states(), voltage=50, problem="on", equivalent_cycles="unknown")
    assert set_aside(file) == [content]
    assert house.issues().keys() == {kind}
    copy_name = house.issues()[kind].translation_placeholders["copy"]
    assert (file.parent / copy_name).read_bytes() == content


@pytest.mark.parametrize("name", ["memory", "health"])
async def test_a_file_from_a_later_release_is_set_aside(stopped_house, name):
    house = stopped_house
    file = house.stored(name)
    await assert_starts_with_issue(house, file, edit(file, ["version"], 9), "file_too_new")
    await house.restart()
    assert house.issues().keys() == {"file_too_new"}
    await house.repair("file_too_new")
    await house.restart()
    assert (house.issues(), len(set_aside(file))) == ({}, 1)


@pytest.mark.parametrize(
    ("name", "path", "value"),
    [
        ("memory", ["data"], []),
        ("memory", ["version"], 0),
        ("memory", ["data", "former"], 5),
        ("memory", ALARMS, {"raised": {}}),
        ("memory", [*ALARMS, "raised"], {"voltage": [857]}),
        ("memory", [*ALARMS, "raised", "protection_under_voltage"], ["359"]),
        ("memory", [*ALARMS, "untold"], [["alarm_general"]]),
        ("memory", ["data", "periods"], {"0": 1e9}),
        ("memory", ["data", "decisions", "voltage_scale"], [0.01]),
        ("memory", ["data", "decisions", "voltage_scale"], 7),
        ("memory", ["data", "decisions", "first_35f"], [100, 0]),
        ("memory", ["data", "decisions", "first_379"], [100]),
        ("memory", ["data", "decisions", "current_step"], 7),
        ("memory", ["data", "decisions", "pack_order"], ["first"]),
        ("memory", ["data", "decisions", "fingerprints"], {"2": []}),
        ("health", ["data"], ["0"]),
        ("health", ["data", "0"], {"last": 5, "estimates": 7}),
        ("health", [*ESTIMATES, "cycles", "discharged"], "much"),
        ("health", [*ESTIMATES, "full", "watched_since"], 5e11),
    ],
    ids=str,
)
async def test_a_file_of_the_wrong_shape_is_set_aside(stopped_house, name, path, value):
    file = stopped_house.stored(name)
    await assert_starts_with_issue(stopped_house, file, edit(file, path, value), "file_damaged")


async def test_a_file_that_is_no_json_brings_no_deleted_blueprint_back(stopped_house):
    file = stopped_house.stored("health")
    content = b'{"version": 1, "da'
    file.write_bytes(content)
    blueprint = stopped_house.folder / "blueprints/automation/battery_bus/not_full.yaml"
    blueprint.unlink()
    await assert_starts_with_issue(stopped_house, file, content, "file_damaged")
    assert file.exists()  # or release 1.1.0 would bring it back
    assert not blueprint.exists()


async def test_a_damaged_record_costs_no_other_battery_its_health(stopped_house):
    file = stopped_house.stored("health")
    edit(file, [*ESTIMATES, "cycles", "discharged"], 700)
    content = edit(file, ["data", "7"], {"estimates": []})
    await stopped_house.start()
    await asyncio.sleep(400)
    assert (stopped_house.states()["equivalent_cycles"], set_aside(file)) == (7, [content])


async def test_a_record_that_fails_only_in_use_is_set_aside(stopped_house):
    """The stored charge loop has a depth, though no charge has flowed in it. Ending that loop raises an error."""
    file = stopped_house.stored("health")
    edit(file, [*ESTIMATES, "chemistry"], {"leader": 15, "votes": 500})
    content = edit(file, [*ESTIMATES, "loops", "closing"], {"depth": 50})
    await stopped_house.start()
    assert (set_aside(file), stopped_house.issues().keys()) == ([content], {"file_damaged"})
    await asyncio.sleep(1200)
    assert_values(stopped_house.states(), voltage=50, equivalent_cycles=0.1)


async def test_what_a_later_release_adds_is_tolerated(stopped_house):
    house = stopped_house
    memory = house.stored("memory")
    health = house.stored("health")
    added = {"packs": ["1", "2"], "step": 0.1, "is_known": True, "seen": {"1": [2]}}
    places_by_file = {
        memory: [["data"], ["data", "decisions"], ALARMS],
        health: [["data", "0"], ESTIMATES, [*ESTIMATES, "cycles"]],
    }
    for file, places in places_by_file.items():
        edit(file, ["minor_version"], 7)
        for place in places:
            edit(file, [*place, "added_later"], added)
    edit(health, [*ESTIMATES, "cycles", "discharged"], 700)
    await house.start()
    await asyncio.sleep(400)
    assert_values(house.states(), problem="on", alarm="unknown", equivalent_cycles=7)
    assert not house.issues()
    assert json.loads(memory.read_text())["data"]["decisions"]["added_later"] == added


async def test_a_decision_that_changes_in_place_is_saved(house):
    await house.add(TRIPPED)
    packs = ["1"]
    house.entry.runtime_data.monitor.decisions["packs"] = packs
    await asyncio.sleep(60)
    packs.append("2")
    await asyncio.sleep(60)
    assert json.loads(house.stored("memory").read_text())["data"]["decisions"]["packs"] == ["1", "2"]


async def test_removing_the_entry_withdraws_the_issue(stopped_house):
    file = stopped_house.stored("memory")
    edit(file, ["version"], 9)
    await stopped_house.start()
    await stopped_house.hass.config_entries.async_remove(stopped_house.entry.entry_id)
    assert not stopped_house.issues()
    assert [path.read_bytes() for path in file.parent.glob(f"*{stopped_house.entry.entry_id}*")] == set_aside(
        file
    )


def parse_lists_by_name(stored):
    """Check stored data for the shape that `standalone_file` is meant to have."""
    return checked(dict[str, list[str]], stored)


@pytest.fixture
def standalone_file(house):
    """The path of a file in `.storage` that belongs to no config entry."""
    (house.folder / ".storage").mkdir(exist_ok=True)
    return house.folder / ".storage" / "battery_bus.notes"


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b'{"version": 2, "data": {}}', "file_too_new"),
        (b'{"version": 2}', "file_too_new"),
        (b'{"version": 0, "data": {}}', "file_damaged"),
        (b'{"version": "1", "data": {}}', "file_damaged"),
        (b'{"version": 1, "data": null}', "file_damaged"),
        (b'{"version": 1, "data": {"a": "text"}}', "file_damaged"),
        (b'{"version": 1, "data": {"a": [["b"]]}}', "file_damaged"),
        (b'{"version": 1}', "file_damaged"),
        (b"{}", "file_damaged"),
        (b"[1]", "file_damaged"),
        (b"", "file_damaged"),
        (b"\xff\x00" * 9, "file_damaged"),
        pytest.param(b"[" * 100_000, "file_damaged", id="endless"),
    ],
)
async def test_an_unusable_file_that_belongs_to_no_entry_is_set_aside(house, standalone_file, content, kind):
    standalone_file.write_bytes(content)
    store = checked_store(house.hass, standalone_file.name, 1)
    assert await store.async_read(parse_lists_by_name) is None
    assert (set_aside(standalone_file), house.issues().keys()) == ([content], {kind})
    await store.async_save({"a": ["b"]})
    assert await store.async_read(parse_lists_by_name) == {"a": ["b"]}
    await house.repair(kind)
    assert not house.issues()


async def test_no_copy_replaces_another(house, standalone_file):
    for content in (b"first", b"second"):
        standalone_file.write_bytes(content)
        await checked_store(house.hass, standalone_file.name, 1).async_read(parse_lists_by_name)
    assert sorted(set_aside(standalone_file)) == [b"first", b"second"]


async def test_a_file_is_not_overwritten_until_it_could_be_moved(house, standalone_file, caplog):
    standalone_file.write_bytes(b"precious")
    store = checked_store(house.hass, standalone_file.name, 1)
    with patch.object(Path, "rename", side_effect=OSError(errno.ENOSPC, "No space left on device")):
        assert await store.async_read(parse_lists_by_name) is None
        await store.async_save({"a": ["b"]})
    assert standalone_file.read_bytes() == b"precious"
    caplog.clear()
    await asyncio.sleep(61)
    assert set_aside(standalone_file) == [b"precious"]
    assert json.loads(standalone_file.read_text())["data"] == {"a": ["b"]}


@pytest.mark.parametrize("kwh", ["much", [1], "inf"])
async def test_a_restored_total_of_the_wrong_shape_is_ignored(stopped_house, kwh):
    file = stopped_house.folder / ".storage" / "core.restore_state"
    for place, state in enumerate(json.loads(file.read_text())["data"]):
        if "kwh" in (state["extra_data"] or {}):
            edit(file, ["data", place, "extra_data", "kwh"], kwh)
    await stopped_house.start()
    assert 0 < stopped_house.states()["energy_discharged"] < 0.01


@pytest.mark.parametrize("name", ["told", "blueprints"])
@pytest.mark.parametrize(
    ("content", "kind"),
    [(b'{"version": 2, "data": {}}', "file_too_new"), (b'{"version": 1, "data": {"a": 5}}', "file_damaged")],
)
async def test_an_unusable_file_that_all_entries_share_is_set_aside(stopped_house, name, content, kind):
    file = stopped_house.folder / ".storage" / f"battery_bus.{name}"
    file.write_bytes(content)
    await assert_starts_with_issue(stopped_house, file, content, kind)
