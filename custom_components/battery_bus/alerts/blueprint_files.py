"""HACS installs only this folder, so the blueprints are copied to where Home Assistant looks for them."""

import re
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Final

from homeassistant.const import SERVICE_RELOAD
from homeassistant.core import CoreState, HomeAssistant
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers import entity_registry as er
from homeassistant.helpers import issue_registry as ir
from homeassistant.util import dt as dt_util
from homeassistant.util.file import WriteError, write_utf8_file_atomic

from ..const import DOMAIN, LOGGER
from ..storage.automation_memory import ACTION, AUTOMATION_MEMORY
from ..storage.delivered import DeliveredBlueprints
from ..storage.restored import restored_state

EDITED: Final = "blueprint_edited"

_SHIPPED: Final = Path(__file__).parents[1] / "blueprints"
# The SHA-256 of each earlier edition. A new edition also needs a higher revision in its first line.
_SUPERSEDED: Final = {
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
_REVISION: Final = re.compile(rb"# Battery Bus, revision (\d{1,4})\.")


def _folder(hass: HomeAssistant) -> Path:
    return Path(hass.config.path("blueprints", "automation", DOMAIN))


async def async_deliver_blueprints(hass: HomeAssistant) -> None:
    """Copy each blueprint that this installation has never had. One that the owner deleted stays deleted."""
    delivered = DeliveredBlueprints(hass)
    await delivered.async_load()
    await delivered.async_add(await hass.async_add_executor_job(_copy_new, _folder(hass), delivered.names))


def _copy_new(folder: Path, delivered: set[str]) -> set[str]:
    """Return the names of the new blueprints that are now in the folder. The next start tries the others."""
    copied = set()
    try:
        for name in sorted({source.name for source in _SHIPPED.glob("*.yaml")} - delivered):
            folder.mkdir(parents=True, exist_ok=True)
            if not (folder / name).exists():
                _copy(folder, name)
            copied.add(name)
    except (OSError, WriteError) as error:
        LOGGER.warning("The blueprints cannot be copied to %s: %s", folder, error)
    return copied


def _copy(folder: Path, name: str) -> None:
    write_utf8_file_atomic(str(folder / name), (_SHIPPED / name).read_text(encoding="utf-8"))


async def async_upgrade_blueprints(hass: HomeAssistant) -> None:
    """Replace each outdated copy that is as it was shipped, and tell the owner of each edited one."""
    untouched, edited = await hass.async_add_executor_job(_outdated, _folder(hass))
    if untouched:
        await async_replace_blueprints(hass, untouched, keep_old=False)
    for name in edited:
        ir.async_create_issue(
            hass,
            DOMAIN,
            f"{EDITED}_{name}",
            data={"kind": EDITED, "name": name},
            is_fixable=True,
            severity=ir.IssueSeverity.WARNING,
            translation_key=EDITED,
            translation_placeholders={"name": name},
        )


def _outdated(folder: Path) -> tuple[list[str], list[str]]:
    untouched, edited = [], []
    for name, editions in _SUPERSEDED.items():
        with suppress(OSError):  # a copy that was deleted stays deleted
            copy = (folder / name).read_bytes().replace(b"\r\n", b"\n")
            if sha256(copy).hexdigest() in editions:
                untouched.append(name)
            elif _revision(copy) < _revision((_SHIPPED / name).read_bytes()):
                edited.append(name)
    return untouched, edited


def _revision(blueprint: bytes) -> int:
    """Return the highest revision that a blueprint names. The first editions name none."""
    return max(map(int, _REVISION.findall(blueprint)), default=1)


def _keeps_no_memory(copy: Path) -> bool:
    """Whether this copy is from 1.0.0, which kept a request only in a run that waited for its end."""
    try:
        return f"{DOMAIN}.{ACTION}".encode() not in copy.read_bytes()
    except OSError:
        return False


async def async_replace_blueprints(hass: HomeAssistant, names: list[str], *, keep_old: bool) -> None:
    """Overwrite these copies with the shipped editions, and reload the automations."""
    forced_charge = _folder(hass) / "forced_charge.yaml"
    if forced_charge.name in names and await hass.async_add_executor_job(_keeps_no_memory, forced_charge):
        await hass.data[AUTOMATION_MEMORY].async_assume_active(_waiting_automations(hass))
    try:
        await hass.async_add_executor_job(_replace, _folder(hass), names, keep_old)
        if "automation" in hass.config.components:
            await hass.services.async_call("automation", SERVICE_RELOAD, blocking=True)
    except (OSError, WriteError, HomeAssistantError) as error:
        LOGGER.warning("The blueprints in %s cannot be brought up to date: %s", _folder(hass), error)


def _replace(folder: Path, names: list[str], keep_old: bool) -> None:
    for name in names:
        if keep_old:
            with suppress(FileNotFoundError):
                old = (folder / name).read_bytes()
                (folder / f"{name}.edited-{dt_util.utcnow():%Y%m%dT%H%M%S}").write_bytes(old)
        _copy(folder, name)


def _waiting_automations(hass: HomeAssistant) -> list[str]:
    """Those with a run under way, now or when Home Assistant last stopped."""
    if hass.state is CoreState.running:
        states = hass.states.async_all("automation")
    else:
        automations = (
            entity_id for entity_id in er.async_get(hass).entities if entity_id.startswith("automation.")
        )
        states = [stored.state for entity_id in automations if (stored := restored_state(hass, entity_id))]
    return [s.entity_id for s in states if s.domain == "automation" and s.attributes.get("current")]
