"""Extends Home Assistant's Store so that neither bad content nor a full disk stops the integration."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Final, TypeVar

from homeassistant.core import HomeAssistant, callback
from homeassistant.exceptions import HomeAssistantError, UnsupportedStorageVersionError
from homeassistant.helpers.storage import Store
from homeassistant.util import dt as dt_util
from homeassistant.util.file import WriteError
from homeassistant.util.hass_dict import HassKey
from homeassistant.util.json import json_loads

from ..batterybus.state.shapes import ShapeError, require
from ..const import DOMAIN, LOGGER
from ..runtime.issue_registry import raise_issue, withdraw_issue

FILE_DAMAGED: Final = "file_damaged"
FILE_TOO_NEW: Final = "file_too_new"
ISSUES: Final = (FILE_DAMAGED, FILE_TOO_NEW)
"""The kinds of repair issue that a store raises."""

Stored = Mapping[str, Any]
Migrations = Mapping[int, Callable[[Any], Stored]]
"""For each earlier version, the function that converts its data to the current version."""

_T = TypeVar("_T")

_RETRY_DELAY: Final = 60  # seconds between attempts after a failed write
_MAX_CAUSE_LENGTH: Final = 200  # characters of an error's text that a repair issue shows
_STORES: Final[HassKey[dict[str, "CheckedStore"]]] = HassKey(f"{DOMAIN}_stores")


@callback
def checked_store(
    hass: HomeAssistant, key: str, version: int, migrations: Migrations | None = None
) -> "CheckedStore":
    """Return the store of the file named `key`, and create it on first use.

    Each file has a single store in `hass.data`, so data that is still unwritten survives a reload.
    """
    stores = hass.data.setdefault(_STORES, {})
    if key not in stores:
        stores[key] = CheckedStore(hass, key, version, migrations or {})
    return stores[key]


class CheckedStore(Store[Stored]):
    """A versioned JSON file in `.storage` whose content is checked when it is read.

    Reading never raises. A file that cannot be used is renamed, and a repair issue tells the owner.
    A write that fails is repeated every minute. Until it succeeds, reading returns the unwritten data.
    """

    def __init__(self, hass: HomeAssistant, key: str, version: int, migrations: Migrations) -> None:
        super().__init__(hass, version, key, atomic_writes=True)
        self._migrations = migrations
        self._unwritten: Stored | None = None
        """The latest data to be saved, until it has reached the disk."""
        self._pending_rename: Path | None = None
        """The path to which an unusable file must be renamed before it may be overwritten."""

    async def async_read(self, parse: Callable[[Any], _T]) -> _T | None:
        """Return the stored data as converted by `parse`, or None if there is no usable data.

        `parse` must raise ValueError for data of the wrong shape. The file then counts as unusable.
        """
        try:
            stored = self._unwritten
            if stored is None:
                stored = await self._async_read_file()
            if stored is None:
                return None
            return parse(stored)
        except (HomeAssistantError, OSError, ValueError, TypeError) as error:
            await self.async_set_aside(error)
            return None

    async def _async_read_file(self) -> Stored | None:
        """Return the file's data, migrated to the current version, or None if there is no file."""
        await self.hass.async_add_executor_job(self._check_envelope)
        return await _ReadOnlyStore(self, self._migrations).async_load()

    def _check_envelope(self) -> None:
        """Raise unless the file is a JSON object with data and a version that we can read. This blocks.

        Home Assistant's Store does not check this itself. A missing file is no error.
        """
        try:
            document: Any = json_loads(Path(self.path).read_bytes())
        except FileNotFoundError:
            return
        has_version = isinstance(document, dict) and isinstance(document.get("version"), int)
        require(has_version, "it has no version")
        if document["version"] > self.version:
            raise UnsupportedStorageVersionError(self.key, document["version"], self.version)
        require(document.get("data") is not None, "it has no data")

    async def async_set_aside(self, error: Exception) -> None:
        """Rename an unusable file, so that its content is kept, and raise a repair issue that says why."""
        backup = await self.hass.async_add_executor_job(self._unused_backup_path)
        self._pending_rename = backup
        with suppress(WriteError):  # the next write tries again
            await self._async_finish_rename()

        if isinstance(error, UnsupportedStorageVersionError):
            kind = FILE_TOO_NEW
            cause = f"its version {error.found_version} is from a later release"
        else:
            kind = FILE_DAMAGED
            cause = str(error)[:_MAX_CAUSE_LENGTH]
        LOGGER.warning("%s starts afresh, and the old file is kept as %s: %s", self.key, backup.name, cause)
        raise_issue(
            self.hass,
            kind,
            self.key,
            placeholders={"file": self.key, "copy": backup.name, "error": cause},
            is_persistent=True,  # the next start finds a good file, and would not raise the issue again
        )

    def _unused_backup_path(self) -> Path:
        """Return a path for the renamed file that is not in use. This blocks.

        The time alone does not make the name unique, because the clock may be wrong.
        """
        backup = Path(f"{self.path}.unreadable-{dt_util.utcnow():%Y%m%dT%H%M%S}")
        while backup.exists():
            backup = Path(f"{backup}-again")
        return backup

    async def _async_finish_rename(self) -> None:
        """Rename the unusable file if that is still to be done. Raise WriteError if it fails."""
        if self._pending_rename is None:
            return
        try:
            with suppress(FileNotFoundError):
                await self.hass.async_add_executor_job(Path(self.path).rename, self._pending_rename)
        except OSError as error:
            raise WriteError(error) from error
        self._pending_rename = None

    async def async_save(self, data: Stored) -> None:
        """Write the data now. If that fails, the error is logged and the write is repeated later."""
        self._unwritten = data
        await super().async_save(data)

    @callback
    def save_soon(self, data: Stored, delay: float = 0) -> None:
        """Write the data in the background, after `delay` seconds."""
        self._unwritten = data
        self.async_delay_save(lambda: data, delay)

    async def async_flush(self) -> None:
        """Write any unwritten data now."""
        if self._unwritten is not None:
            await self.async_save(self._unwritten)

    async def _async_write_data(self, data: dict[str, Any]) -> None:
        """Write the file, and schedule another attempt if that fails.

        Home Assistant's Store calls this for each write, and would only log a failure and drop the data.
        """
        being_written = self._unwritten
        try:
            await self._async_finish_rename()
            await super()._async_write_data(data)
        except WriteError:
            if self._unwritten is not None and not self.hass.is_stopping:
                self.save_soon(self._unwritten, _RETRY_DELAY)
            raise
        if self._unwritten is being_written:  # otherwise newer data arrived during the write
            self._unwritten = None

    async def async_remove(self) -> None:
        """Delete the file and withdraw its repair issues. An unusable file that was renamed is kept."""
        self._unwritten = None
        self.hass.data[_STORES].pop(self.key, None)
        for kind in ISSUES:
            withdraw_issue(self.hass, kind, self.key)
        await super().async_remove()


class _ReadOnlyStore(Store[Stored]):
    """Loads and migrates the file of a `CheckedStore` without writing to it.

    An ordinary Store saves after a migration, which would overwrite the file before its data is checked.
    """

    def __init__(self, store: CheckedStore, migrations: Migrations) -> None:
        super().__init__(store.hass, store.version, store.key, read_only=True)
        self._migrations = migrations

    async def _async_migrate_func(self, major: int, minor: int, old: Stored) -> Stored:
        """Convert the data of an earlier version. Raise ShapeError for a version that never existed."""
        if major == self.version:  # a minor version only adds keys
            return old
        if major not in self._migrations:
            raise ShapeError(f"no release has written version {major}")
        return self._migrations[major](old)
