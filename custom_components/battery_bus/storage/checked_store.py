"""A versioned file in `.storage` that survives bad content and a full disk."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Final, TypeVar

from homeassistant.core import HomeAssistant, callback
from homeassistant.exceptions import HomeAssistantError, UnsupportedStorageVersionError
from homeassistant.helpers import issue_registry as ir
from homeassistant.helpers.storage import Store
from homeassistant.util import dt as dt_util
from homeassistant.util.file import WriteError
from homeassistant.util.hass_dict import HassKey
from homeassistant.util.json import json_loads

from ..batterybus.state.shapes import ShapeError, require
from ..const import DOMAIN, LOGGER

FILE_DAMAGED: Final = "file_damaged"
FILE_TOO_NEW: Final = "file_too_new"
ISSUES: Final = (FILE_DAMAGED, FILE_TOO_NEW)

Stored = Mapping[str, Any]
Migrations = Mapping[int, Callable[[Any], Stored]]
"""For each earlier version, the function that turns its data into today's."""

_T = TypeVar("_T")

_RETRY_DELAY: Final = 60
_STORES: Final[HassKey[dict[str, "CheckedStore"]]] = HassKey(f"{DOMAIN}_stores")


@callback
def checked_store(
    hass: HomeAssistant, key: str, version: int, migrations: Migrations | None = None
) -> "CheckedStore":
    """Return the one store of a file. It outlasts a reload, and so does what it has yet to write."""
    stores = hass.data.setdefault(_STORES, {})
    if key not in stores:
        stores[key] = CheckedStore(hass, key, version, migrations or {})
    return stores[key]


class CheckedStore(Store[Stored]):
    """Reading never raises: a file that cannot be used is renamed, and a repair issue tells the owner.

    A write that fails is repeated every minute. Until it succeeds, reading gives the unwritten data.
    """

    def __init__(self, hass: HomeAssistant, key: str, version: int, migrations: Migrations) -> None:
        super().__init__(hass, version, key, atomic_writes=True)
        self._migrations = migrations
        self._unwritten: Stored | None = None
        self._move_to: Path | None = None
        """Where an unusable file has to go before it may be overwritten."""

    async def async_read(self, parse: Callable[[Any], _T]) -> _T | None:
        """Return what `parse` makes of the data, or None if there is none that can be used.

        `parse` raises ValueError for data of the wrong shape.
        """
        try:
            stored = self._unwritten if self._unwritten is not None else await self._async_read_file()
            return None if stored is None else parse(stored)
        except (HomeAssistantError, OSError, ValueError, TypeError) as error:
            await self.async_set_aside(error)
            return None

    async def _async_read_file(self) -> Stored | None:
        await self.hass.async_add_executor_job(self._check_envelope)
        return await _Reader(self, self._migrations).async_load()

    def _check_envelope(self) -> None:
        """Check what surrounds the data, which Home Assistant's Store takes on trust. This blocks."""
        try:
            document: Any = json_loads(Path(self.path).read_bytes())
        except FileNotFoundError:
            return
        require(isinstance(document, dict) and isinstance(document.get("version"), int), "it has no version")
        if document["version"] > self.version:
            raise UnsupportedStorageVersionError(self.key, document["version"], self.version)
        require(document.get("data") is not None, "it has no data")

    async def async_set_aside(self, error: Exception) -> None:
        """Rename the file, so that its content is kept, and tell the owner why."""
        copy = self._move_to = await self.hass.async_add_executor_job(self._unused_name)
        with suppress(WriteError):  # the next write tries again
            await self._async_move()
        kind, cause = FILE_DAMAGED, str(error)[:200]
        if isinstance(error, UnsupportedStorageVersionError):
            kind, cause = FILE_TOO_NEW, f"its version {error.found_version} is from a later release"
        LOGGER.warning("%s starts afresh, and the old file is kept as %s: %s", self.key, copy.name, cause)
        ir.async_create_issue(
            self.hass,
            DOMAIN,
            f"{kind}_{self.key}",
            data={"kind": kind},
            is_fixable=True,
            is_persistent=True,  # the next start finds a good file
            severity=ir.IssueSeverity.WARNING,
            translation_key=kind,
            translation_placeholders={"file": self.key, "copy": copy.name, "error": cause},
        )

    def _unused_name(self) -> Path:
        """Find a name for the copy. The time alone is not enough, as the clock may be wrong. This blocks."""
        copy = Path(f"{self.path}.unreadable-{dt_util.utcnow():%Y%m%dT%H%M%S}")
        while copy.exists():
            copy = Path(f"{copy}-again")
        return copy

    async def _async_move(self) -> None:
        if self._move_to:
            try:
                with suppress(FileNotFoundError):
                    await self.hass.async_add_executor_job(Path(self.path).rename, self._move_to)
            except OSError as error:
                raise WriteError(error) from error
            self._move_to = None

    async def async_save(self, data: Stored) -> None:
        self._unwritten = data
        await super().async_save(data)

    @callback
    def save_soon(self, data: Stored, delay: float = 0) -> None:
        """Save in the background."""
        self._unwritten = data
        self.async_delay_save(lambda: data, delay)

    async def async_flush(self) -> None:
        """Write now what is still waiting to be written."""
        if self._unwritten is not None:
            await self.async_save(self._unwritten)

    async def _async_write_data(self, data: dict[str, Any]) -> None:
        """Notice a failed write, which Home Assistant's Store would log and then forget."""
        writing = self._unwritten
        try:
            await self._async_move()
            await super()._async_write_data(data)
        except WriteError:
            if self._unwritten is not None and not self.hass.is_stopping:
                self.save_soon(self._unwritten, _RETRY_DELAY)
            raise
        if self._unwritten is writing:
            self._unwritten = None

    async def async_remove(self) -> None:
        """Remove the file and its repair issues. A copy that was set aside stays."""
        self._unwritten = None
        self.hass.data[_STORES].pop(self.key, None)
        for kind in ISSUES:
            ir.async_delete_issue(self.hass, DOMAIN, f"{kind}_{self.key}")
        await super().async_remove()


class _Reader(Store[Stored]):
    """Loads and migrates a file. It is read-only, or a migration would overwrite it before it is checked."""

    def __init__(self, store: CheckedStore, migrations: Migrations) -> None:
        super().__init__(store.hass, store.version, store.key, read_only=True)
        self._migrations = migrations

    async def _async_migrate_func(self, major: int, minor: int, old: Stored) -> Stored:
        if major == self.version:  # a minor version only adds keys
            return old
        if major not in self._migrations:
            raise ShapeError(f"no release has written version {major}")
        return self._migrations[major](old)
