"""Copies our blueprints into Home Assistant's blueprint folder, and replaces outdated copies.

HACS installs only the integration's own folder, where Home Assistant does not look for blueprints.

An *edition* is a blueprint as one release ships it, and carries a *revision* number in a comment. A *copy*
is the installed file, which the owner may have edited or deleted.
"""

import re
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Final

from homeassistant.const import SERVICE_RELOAD
from homeassistant.core import CoreState, HomeAssistant, State
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers import entity_registry as er
from homeassistant.util import dt as dt_util
from homeassistant.util.file import WriteError, write_utf8_file_atomic

from ..const import DOMAIN, LOGGER
from ..runtime.issue_registry import raise_issue
from ..storage.automation_memory import ACTION, AUTOMATION_MEMORY
from ..storage.delivered import DeliveredBlueprints
from ..storage.restored import restored_state

EDITED: Final = "blueprint_edited"
"""The kind of repair issue for an outdated copy that the owner has edited."""

_SHIPPED: Final = Path(__file__).parents[1] / "blueprints"
# The SHA-256 of each earlier edition, by which an unedited copy is recognised.
# A new edition also needs a higher revision in its first line, by which an edited copy is judged.
_EARLIER_EDITION_HASHES: Final = {
    "alarm.yaml": {"503349fe9aaef95bb5817d199cdbe40d6634659252d5bd6f403a47589b53d2df"},
    "cell_drift.yaml": {
        "24bb3fc3db3b19ac88ba895bd6450623698dc27034ead68c3702a892e738d16a",
        "ea894934c9b1c0b0eead0e50d7c0ad55210f7b9979ba455df8b9754a25ba56ab",
    },
    "forced_charge.yaml": {
        "c226934fd913444bad19df6e4c90ba34e7922a95895131679309ee3662172212",
        "8f55217393ac9ba89789250da92f60ef24773ab7ab074361db396143454dae2f",
    },
    "not_full.yaml": {"4596bb9af68e603c5ebe969319f78873bf07cf5960e6250791f73a54b45bcc8c"},
    "silent.yaml": {
        "b2f18f577be88248fc74bb034ab12de28384a6b03b9600f1fa3dd3f0657504af",
        "3b052ce4eb5866c7f4e8e49fdab28eb4c702d28aa411b500ea85f519f0ac8c80",
    },
}
_REVISION_LINE: Final = re.compile(rb"# Battery Bus, revision (\d{1,4})\.")


def _installed_folder(hass: HomeAssistant) -> Path:
    """Return the folder in which Home Assistant looks for our blueprints."""
    return Path(hass.config.path("blueprints", "automation", DOMAIN))


async def async_deliver_blueprints(hass: HomeAssistant) -> None:
    """Copy each blueprint that this installation has never had. One that the owner deleted stays deleted."""
    delivered = DeliveredBlueprints(hass)
    await delivered.async_load()
    installed = await hass.async_add_executor_job(_install_new, _installed_folder(hass), delivered.names)
    await delivered.async_add(installed)


def _install_new(folder: Path, delivered: set[str]) -> set[str]:
    """Copy the blueprints that are not in `delivered`, without overwriting any file. This blocks.

    Return the names of those that are now in the folder. After an error, the next start tries the rest.
    """
    installed = set()
    try:
        shipped = {path.name for path in _SHIPPED.glob("*.yaml")}
        for name in sorted(shipped - delivered):
            folder.mkdir(parents=True, exist_ok=True)
            if not (folder / name).exists():
                _install(folder, name)
            installed.add(name)
    except (OSError, WriteError) as error:
        LOGGER.warning("The blueprints cannot be copied to %s: %s", folder, error)
    return installed


def _install(folder: Path, name: str) -> None:
    """Write the shipped edition of one blueprint into the folder. This blocks."""
    content = (_SHIPPED / name).read_text(encoding="utf-8")
    write_utf8_file_atomic(str(folder / name), content)


async def async_upgrade_blueprints(hass: HomeAssistant) -> None:
    """Replace each outdated copy that is unedited, and raise a repair issue for each edited one."""
    unedited, edited = await hass.async_add_executor_job(_find_outdated, _installed_folder(hass))
    if unedited:
        await async_replace_blueprints(hass, unedited, keep_old=False)
    for name in edited:
        raise_issue(hass, EDITED, name, placeholders={"name": name}, fix_data={"name": name})


def _find_outdated(folder: Path) -> tuple[list[str], list[str]]:
    """Return the names of the outdated copies in two lists: the unedited and the edited. This blocks."""
    unedited = []
    edited = []
    for name, earlier_hashes in _EARLIER_EDITION_HASHES.items():
        with suppress(OSError):  # a copy that was deleted stays deleted
            # Windows line endings do not count as an edit.
            copy = (folder / name).read_bytes().replace(b"\r\n", b"\n")
            if sha256(copy).hexdigest() in earlier_hashes:
                unedited.append(name)
            elif _revision(copy) < _revision((_SHIPPED / name).read_bytes()):
                edited.append(name)
    return unedited, edited


def _revision(blueprint: bytes) -> int:
    """Return the highest revision that a blueprint names, or 1 for the first editions, which name none."""
    revisions = [int(number) for number in _REVISION_LINE.findall(blueprint)]
    return max(revisions, default=1)


def _lacks_remember_action(copy: Path) -> bool:
    """Return whether a copy never calls `battery_bus.remember`, as in release 1.0.0. This blocks."""
    try:
        return f"{DOMAIN}.{ACTION}".encode() not in copy.read_bytes()
    except OSError:
        return False


async def async_replace_blueprints(hass: HomeAssistant, names: list[str], *, keep_old: bool) -> None:
    """Overwrite the named copies with the shipped editions, and reload the automations.

    With `keep_old`, each copy is backed up first. A failure is logged and not raised.
    """
    folder = _installed_folder(hass)
    forced_charge = folder / "forced_charge.yaml"
    if forced_charge.name in names and await hass.async_add_executor_job(
        _lacks_remember_action, forced_charge
    ):
        # The old edition stores nothing: after starting a forced charge, its automation keeps running until
        # it is time to stop the charge. The reload below ends that run. So mark the running automations as
        # active in the memory that the new edition reads, and it will stop the charge.
        await hass.data[AUTOMATION_MEMORY].async_assume_active(_automations_with_a_run(hass))
    try:
        await hass.async_add_executor_job(_overwrite, folder, names, keep_old)
        if "automation" in hass.config.components:
            await hass.services.async_call("automation", SERVICE_RELOAD, blocking=True)
    except (OSError, WriteError, HomeAssistantError) as error:
        LOGGER.warning("The blueprints in %s cannot be brought up to date: %s", folder, error)


def _overwrite(folder: Path, names: list[str], keep_old: bool) -> None:
    """Write the shipped editions into the folder, after making backups if `keep_old` is set. This blocks."""
    for name in names:
        if keep_old:
            with suppress(FileNotFoundError):
                old_content = (folder / name).read_bytes()
                backup = folder / f"{name}.edited-{dt_util.utcnow():%Y%m%dT%H%M%S}"
                backup.write_bytes(old_content)
        _install(folder, name)


def _automations_with_a_run(hass: HomeAssistant) -> list[str]:
    """Return the automations that have a run under way or, during start-up, had one at the last stop."""
    if hass.state is CoreState.running:
        states = hass.states.async_all("automation")
    else:
        states = _restored_automation_states(hass)
    # The attribute `current` is the number of runs under way.
    return [state.entity_id for state in states if state.attributes.get("current")]


def _restored_automation_states(hass: HomeAssistant) -> list[State]:
    """Return the state that each automation had when Home Assistant last stopped."""
    states = []
    for entity_id in er.async_get(hass).entities:
        if not entity_id.startswith("automation."):
            continue
        if stored := restored_state(hass, entity_id):
            states.append(stored.state)
    return states
