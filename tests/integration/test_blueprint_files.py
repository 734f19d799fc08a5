"""Which blueprints an installation is given, which are replaced, and what a rollback finds."""

import asyncio
import shutil
from pathlib import Path

import pytest
from homeassistant.helpers import issue_registry as ir

from custom_components.battery_bus.alerts import blueprint_files
from custom_components.battery_bus.alerts.retries import Retries
from tests.gateway import Gateway
from tests.traffic import PYLONTECH_LV

from .house import write_message

FIXTURES = Path(__file__).parents[1] / "fixtures"
EDITIONS = {"1.0.0": FIXTURES / "1.0.0/installation/blueprints", "1.1.0": FIXTURES / "1.1.0/blueprints"}
SHIPPED = Path(blueprint_files.__file__).parents[1] / "blueprints"
ALL_BLUEPRINTS = {"alarm.yaml", "cell_drift.yaml", "forced_charge.yaml", "not_full.yaml", "silent.yaml"}


@pytest.fixture
def folder(house):
    """The folder into which the blueprints are installed."""
    return house.folder / "blueprints/automation/battery_bus"


def contents(folder):
    """Return the text of each file in a folder, by name."""
    return {path.name: path.read_text() for path in folder.iterdir()}


def reported_as_edited(house):
    """Return the names of the blueprints that have a repair issue."""
    issues = ir.async_get(house.hass).issues.values()
    edited = [issue for issue in issues if issue.translation_key == "blueprint_edited"]
    return {issue.translation_placeholders["name"] for issue in edited}


async def stop_as_release(release, house, folder):
    """Stop Home Assistant, and leave the files as the given release would have left them."""
    await house.stop()
    (house.folder / ".storage/battery_bus.blueprints").unlink()
    if release == "1.0.0":
        house.stored("health").unlink()
    shutil.rmtree(folder)
    shutil.copytree(EDITIONS[release], folder)


async def add_second_battery(house):
    """Add another entry, on a gateway of its own."""
    second = Gateway()
    second.frames = dict(PYLONTECH_LV)
    await second.start()
    await house.add(link=second.link)
    await second.stop()


async def test_a_deleted_blueprint_stays_deleted(house, folder):
    await house.add(PYLONTECH_LV)
    assert contents(folder) == contents(SHIPPED)
    (folder / "silent.yaml").unlink()
    await house.stop()
    house.stored("health").unlink()
    await house.start()
    await add_second_battery(house)
    await house.restart()
    assert contents(folder).keys() == ALL_BLUEPRINTS - {"silent.yaml"}


async def test_a_blueprint_of_a_later_release_is_delivered_once(house, folder, monkeypatch):
    await house.add(PYLONTECH_LV)
    later = Path(shutil.copytree(SHIPPED, house.folder / "later release"))
    shutil.copy(later / "alarm.yaml", later / "new.yaml")
    monkeypatch.setattr(blueprint_files, "_SHIPPED", later)
    await house.restart()
    assert contents(folder) == contents(later)
    (folder / "new.yaml").unlink()
    for release in (SHIPPED, later):  # back, and forward again
        monkeypatch.setattr(blueprint_files, "_SHIPPED", release)
        await house.restart()
    assert contents(folder).keys() == ALL_BLUEPRINTS


async def test_blueprints_that_could_not_be_copied_come_at_the_next_start(house, folder):
    folder.parent.mkdir(parents=True, exist_ok=True)
    folder.touch()
    await house.add(PYLONTECH_LV)
    folder.unlink()
    await house.restart()
    assert contents(folder) == contents(SHIPPED)


@pytest.mark.parametrize(
    ("release", "deleted"),
    [
        ("1.0.0", set()),
        ("1.0.0", {"silent.yaml"}),
        ("1.1.0", set()),
        ("1.1.0", {"not_full.yaml"}),
        ("1.1.0", ALL_BLUEPRINTS),
    ],
)
async def test_an_upgrade_renews_what_the_owner_has_kept(house, folder, release, deleted):
    await house.add(PYLONTECH_LV)
    await stop_as_release(release, house, folder)
    for name in deleted:
        (folder / name).unlink()
    await house.start()
    await add_second_battery(house)
    assert contents(folder) == {name: (SHIPPED / name).read_text() for name in ALL_BLUEPRINTS - deleted}
    assert reported_as_edited(house) == set()


@pytest.mark.parametrize("release", EDITIONS)
async def test_edited_copies_of_an_earlier_edition_are_kept_and_reported(house, folder, release):
    await house.add(PYLONTECH_LV)
    await stop_as_release(release, house, folder)
    edited = {name: text + "# mine\n" for name, text in contents(folder).items()}
    for name, text in edited.items():
        (folder / name).write_text(text)
    await house.start()
    assert edited.items() <= contents(folder).items()
    assert reported_as_edited(house) == edited.keys()


async def test_edited_copies_of_this_edition_or_a_later_one_are_not_reported(house, folder):
    await house.add(PYLONTECH_LV)
    (folder / "alarm.yaml").write_text((SHIPPED / "alarm.yaml").read_text() + "# mine\n")
    later = (SHIPPED / "silent.yaml").read_text().replace("revision 3.", "revision 12.")
    (folder / "silent.yaml").write_text(later)
    await house.restart()
    assert (reported_as_edited(house), (folder / "silent.yaml").read_text()) == (set(), later)


async def test_an_upgrade_from_1_1_0_does_not_take_a_waiting_run_for_a_sent_message(house, folder):
    await house.add(PYLONTECH_LV)
    connected = house.entity_id("connected")
    await house.automate("silent", connected=connected, delay={"minutes": 20}, notify=write_message("silent"))
    # Home Assistant saves the states, with the waiting run, every 15 minutes.
    await house.restart({}, up=1000)
    await house.cut_power()
    shutil.copytree(EDITIONS["1.1.0"], folder, dirs_exist_ok=True)
    await house.start()
    await asyncio.sleep(1300)
    assert house.messages == ["silent"]


@pytest.mark.parametrize("name", ["cell_drift.yaml", "forced_charge.yaml", "silent.yaml"])
def test_release_1_1_0_finds_the_line_by_which_it_knows_a_current_copy(name):
    first_line = (EDITIONS["1.1.0"] / name).read_text().splitlines()[0]
    assert first_line in (SHIPPED / name).read_text()


async def test_the_blueprints_work_where_nothing_retries(house, gateway, monkeypatch):
    """This is the case after a rollback to 1.1.0, whose `remember` action has the same three fields."""
    monkeypatch.setattr(Retries, "start", lambda self: None)
    await house.add(PYLONTECH_LV)
    await house.on_alarm()
    await house.on_forced_charge()
    await house.automate("silent", connected=house.entity_id("connected"), notify=write_message("silent"))
    for frames in ({"35C": "D000"}, {"359": "0200000004504E"}):
        gateway.frames = PYLONTECH_LV | frames
        await asyncio.sleep(3)
        await house.reload_automations()
    await house.restart({}, up=100)
    await house.restart(up=100)
    assert sorted(house.messages) == ["Pylontech: High voltage protection", "ended", "requested", "silent"]
