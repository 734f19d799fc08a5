"""Which blueprints this installation has been given, whether or not the owner has kept them."""

from pathlib import Path
from typing import Final, TypedDict

from homeassistant.core import HomeAssistant
from homeassistant.helpers import entity_registry as er
from homeassistant.helpers.storage import STORAGE_DIR

from ..batterybus.state.shapes import checked
from ..const import DOMAIN
from .checked_store import checked_store

VERSION: Final = 1

# These releases kept no record of what they delivered.
_DELIVERED_BY_1_0_0: Final = frozenset({"alarm.yaml", "cell_drift.yaml", "forced_charge.yaml", "silent.yaml"})
_DELIVERED_BY_1_1_0: Final = _DELIVERED_BY_1_0_0 | {"not_full.yaml"}


class _Stored(TypedDict):
    delivered: list[str]


def parse(stored: object) -> set[str]:
    """Return the file names in the stored record."""
    return set(checked(_Stored, stored)["delivered"])


class DeliveredBlueprints:
    """The file names of the delivered blueprints, including those that only a later release knows."""

    def __init__(self, hass: HomeAssistant) -> None:
        self.names: set[str] = set()
        self._hass = hass
        self._store = checked_store(hass, f"{DOMAIN}.blueprints", VERSION)
        self._is_stored = False

    async def async_load(self) -> None:
        """Read the record, or else work it out. Call this before any entry is set up."""
        stored = await self._store.async_read(parse)
        if stored is None:
            self.names = set(await self._async_delivered_by_earlier_release())
        else:
            self.names = stored
            self._is_stored = True

    async def async_add(self, names: set[str]) -> None:
        """Record these. Even an empty record is saved, or the next start would assume an earlier release."""
        if names or not self._is_stored:
            self.names |= names
            await self._store.async_save({"delivered": sorted(self.names)})
            self._is_stored = True

    async def _async_delivered_by_earlier_release(self) -> frozenset[str]:
        """Tell the release by what its entries left: health files since 1.1.0, and entities since 1.0.0."""
        hass = self._hass
        entry_ids = [entry.entry_id for entry in hass.config_entries.async_entries(DOMAIN)]
        for entry_id in entry_ids:
            health_file = Path(hass.config.path(STORAGE_DIR, f"{DOMAIN}.{entry_id}.health"))
            if await hass.async_add_executor_job(health_file.exists):
                return _DELIVERED_BY_1_1_0
        if any(er.async_entries_for_config_entry(er.async_get(hass), entry_id) for entry_id in entry_ids):
            return _DELIVERED_BY_1_0_0
        return frozenset()
