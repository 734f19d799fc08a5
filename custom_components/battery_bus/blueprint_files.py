"""HACS installs only this folder, so the blueprints are copied to where Home Assistant looks for them."""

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

from .const import DOMAIN, LOGGER
from .storage.restored import restored_state
from .storage.told import TOLD

EDITED: Final = "blueprint_edited"

_SHIPPED: Final = Path(__file__).parent / "blueprints"
# The SHA-256 of each earlier edition. A blueprint that has one begins with a line that names its revision.
_SUPERSEDED: Final = {
    "cell_drift.yaml": {"24bb3fc3db3b19ac88ba895bd6450623698dc27034ead68c3702a892e738d16a"},
    "forced_charge.yaml": {"c226934fd913444bad19df6e4c90ba34e7922a95895131679309ee3662172212"},
    "silent.yaml": {"b2f18f577be88248fc74bb034ab12de28384a6b03b9600f1fa3dd3f0657504af"},
}


def _folder(hass: HomeAssistant) -> Path:
    return Path(hass.config.path("blueprints", "automation", DOMAIN))


def install_blueprints(hass: HomeAssistant, pattern: str) -> None:
    """Copy those that are not there. This blocks."""
    folder = _folder(hass)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for source in _SHIPPED.glob(pattern):
            with suppress(FileExistsError), (folder / source.name).open("xb") as copy:
                copy.write(source.read_bytes())
    except OSError as error:
        LOGGER.warning("The blueprints cannot be copied to %s: %s", folder, error)


async def async_upgrade_blueprints(hass: HomeAssistant) -> None:
    """Replace each outdated copy that is as it was shipped, and tell the owner of each edited one."""
    untouched, edited = await hass.async_add_executor_job(_outdated, _folder(hass))
    if untouched:
        await async_replace(hass, untouched, keep_old=False)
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
            elif (_SHIPPED / name).read_bytes().splitlines()[0] not in copy:
                edited.append(name)
    return untouched, edited


async def async_replace(hass: HomeAssistant, names: list[str], *, keep_old: bool) -> None:
    if "forced_charge.yaml" in names:
        await hass.data[TOLD].async_assume_active(_waiting_automations(hass))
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
        write_utf8_file_atomic(str(folder / name), (_SHIPPED / name).read_text(encoding="utf-8"))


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
