"""Records which blueprints have been copied to this installation, so that a deleted one stays deleted."""

from pathlib import Path
from typing import Final, TypedDict

from homeassistant.core import HomeAssistant
from homeassistant.helpers import entity_registry as er
from homeassistant.helpers.storage import STORAGE_DIR

from ..batterybus.state.shapes import checked
from ..const import DOMAIN
from .checked_store import checked_store
from .health import health_file_key

VERSION: Final = 1

# These releases kept no record of what they delivered.
_DELIVERED_BY_1_0_0: Final = frozenset({"alarm.yaml", "cell_drift.yaml", "forced_charge.yaml", "silent.yaml"})
_DELIVERED_BY_1_1_0: Final = _DELIVERED_BY_1_0_0 | {"not_full.yaml"}


class _Stored(TypedDict):
    """The data in the file."""

    delivered: list[str]


def parse(stored: object) -> set[str]:
    """Return the file names in the stored data, or raise ShapeError."""
    return set(checked(_Stored, stored)["delivered"])


class DeliveredBlueprints:
    """Stores the file names of the delivered blueprints.

    No name is ever removed, so those that a later release has added survive a downgrade.
    """

    def __init__(self, hass: HomeAssistant) -> None:
        self.names: set[str] = set()
        self._hass = hass
        self._store = checked_store(hass, f"{DOMAIN}.blueprints", VERSION)
        self._has_file = False
        """Whether the names were read from the file or saved to it. If not, even no new name needs a save."""

    async def async_load(self) -> None:
        """Read the names from the file. Without a file, infer them from the release that ran before.

        Call this before any entry is set up, because the inference relies on what entries leave behind.
        """
        stored = await self._store.async_read(parse)
        if stored is None:
            self.names = set(await self._async_delivered_by_earlier_release())
        else:
            self.names = stored
            self._has_file = True

    async def async_add(self, names: set[str]) -> None:
        """Add names and save them.

        The file is created even if there are no names. Without it, the next start would infer that an
        earlier release had delivered its blueprints.
        """
        if not names and self._has_file:
            return
        self.names |= names
        await self._store.async_save({"delivered": sorted(self.names)})
        self._has_file = True

    async def _async_delivered_by_earlier_release(self) -> frozenset[str]:
        """Return the blueprints that the previous release delivered, or none on a new installation.

        The entries show which release that was: 1.1.0 left health files, and 1.0.0 left only entities.
        """
        hass = self._hass
        entry_ids = [entry.entry_id for entry in hass.config_entries.async_entries(DOMAIN)]
        for entry_id in entry_ids:
            health_file = Path(hass.config.path(STORAGE_DIR, health_file_key(entry_id)))
            if await hass.async_add_executor_job(health_file.exists):
                return _DELIVERED_BY_1_1_0
        entity_registry = er.async_get(hass)
        if any(er.async_entries_for_config_entry(entity_registry, entry_id) for entry_id in entry_ids):
            return _DELIVERED_BY_1_0_0
        return frozenset()
