"""Counts and stores the energy totals.

A total must never go down, or the Energy dashboard books it again as a spike. A total is therefore
shown by its sensor only once it is safely on disk.

Each battery has a *pair* of totals: the kWh charged and discharged. The *bank* is the device that adds up
several batteries, its *members*. It shows the sum of all pairs. The pair at its own address holds only the
energy that belongs to no known member.
"""

import asyncio
import json
import os
import zlib
from collections.abc import Iterable, Mapping
from math import isfinite
from pathlib import Path
from typing import Final

from homeassistant.core import HomeAssistant
from homeassistant.helpers.storage import STORAGE_DIR
from homeassistant.util import dt as dt_util
from homeassistant.util.hass_dict import HassKey

from ..batterybus.state.batteries import is_unidentified
from ..batterybus.state.battery import Battery
from ..batterybus.vocabulary import Values
from ..const import BANK, DOMAIN, ENERGY_KEYS, LOGGER

VERSION: Final = 1

_MAX_FILE_SIZE: Final = 100_000  # bytes; far more than we write, so a larger file counts as damaged
_SHOWN_DECIMALS: Final = 6
_ROUNDING_ERROR: Final = 10**-_SHOWN_DECIMALS  # kWh by which a shown total may exceed the stored one

Totals = dict[str, list[float]]
"""The pair [kWh charged, kWh discharged], by address.

The bank's own address holds only the energy that belongs to none of its members.
"""

_UNSAVED: Final[HassKey[dict[str, Totals]]] = HassKey(f"{DOMAIN}_unsaved_totals")
"""The totals that could not be written, by entry ID. They are kept in `hass.data` to survive a reload."""


def dump(totals: Totals) -> bytes:
    """Return the content of the energy file: the totals as JSON, with a version and a checksum."""
    return json.dumps({"version": VERSION, "totals": totals, "crc32": _checksum(totals)}).encode()


def parse(content: bytes) -> Totals:
    """Return the totals in an energy file. Raise ValueError for anything that `dump` did not write."""
    try:
        document = json.loads(content)
        if document["version"] != VERSION:
            raise ValueError(f"format version {document['version']} is not known to this release")
        totals: Totals = document["totals"]
        if document["crc32"] != _checksum(totals):
            raise ValueError("the checksum does not match")
        if not all(_is_possible(pair) for pair in totals.values()):
            raise ValueError("a total is impossible")
    except (KeyError, TypeError, AttributeError, RecursionError, OverflowError) as error:
        raise ValueError("the content has the wrong shape") from error
    return totals


def _checksum(totals: object) -> int:
    return zlib.crc32(json.dumps(totals, sort_keys=True).encode())


def _is_possible(pair: list[float]) -> bool:
    """Return whether a stored pair consists of two finite numbers, neither of them negative."""
    return len(pair) == len(ENERGY_KEYS) and min(pair) >= 0 and isfinite(sum(pair))


def _raised_to_last_shown(saved: Totals, last_shown: Mapping[tuple[str, str], float]) -> Totals:
    """Return a copy of the saved totals in which no device has less than it last showed.

    `last_shown` has the kWh that each sensor last showed, by address and key. The bank is handled last, so
    that its own address gets only what its members do not account for.
    """
    totals = {address: list(pair) for address, pair in saved.items()}
    members = [(address, key) for address, key in last_shown if address != BANK]
    bank = [(address, key) for address, key in last_shown if address == BANK]
    for address, key in members + bank:
        index = ENERGY_KEYS.index(key)
        stored_kwh = sum(pair[index] for pair in _pairs_counted_for(totals, address))
        shortfall = last_shown[address, key] - stored_kwh
        if shortfall > _ROUNDING_ERROR:
            totals.setdefault(address, [0.0, 0.0])[index] += shortfall
    return totals


def _pairs_counted_for(totals: Totals, address: str) -> list[list[float]]:
    """Return the pairs that add up to a device's totals: a battery's own pair, or all pairs for the bank.

    The bank also counts batteries that have been deleted, or its totals would drop.
    """
    if address == BANK:
        return list(totals.values())
    if address in totals:
        return [totals[address]]
    return []


class EnergyTotals:
    """Holds one entry's energy totals, and writes them to its energy file.

    The file is written directly, because Home Assistant's Store does not say whether a write succeeded.
    """

    def __init__(self, hass: HomeAssistant, entry_id: str) -> None:
        self.path = Path(hass.config.path(STORAGE_DIR, f"{DOMAIN}.{entry_id}.energy"))
        self.read_error: str | None = None
        """Why the file could not be read. While this is set, the file is left alone and no total is shown."""
        self.write_error: str | None = None
        """Why the latest write failed. While this is set, the shown totals stand still."""
        self._hass = hass
        self._entry_id = entry_id
        self._unsaved_by_entry = hass.data.setdefault(_UNSAVED, {})
        self._in_file: Totals = {}
        """The totals that were last read from the file or written to it."""
        self._safe_to_show: Totals = {}
        """The totals that a restart would find again, in the file or in Home Assistant's own records."""
        self._counted: Totals = {}
        """The latest totals, which may not be on disk yet."""
        self._write_lock = asyncio.Lock()

    async def async_load(self, last_shown: Mapping[tuple[str, str], float]) -> None:
        """Read the file, and take over any totals that could not be written before a reload.

        `last_shown` has the kWh that the sensors last showed, by address and key. If the file is missing
        or has less, counting continues from those values.
        """
        try:
            self._in_file = await self._hass.async_add_executor_job(self._read_file)
        except (OSError, ValueError) as error:
            self.read_error = str(error)
            LOGGER.error("The energy totals in %s cannot be read: %s", self.path, error)
        self._safe_to_show = {} if self.read_error else _raised_to_last_shown(self._in_file, last_shown)

        self._counted = dict(self._safe_to_show)
        for address, unsaved_pair in self._unsaved_by_entry.get(self._entry_id, {}).items():
            safe_pair = self._safe_to_show.get(address, unsaved_pair)
            self._counted[address] = [
                max(unsaved, safe) for unsaved, safe in zip(unsaved_pair, safe_pair, strict=True)
            ]
        if self._safe_to_show != self._in_file:
            LOGGER.warning("%s is missing or out of date; going on from the totals last shown", self.path)

    def _read_file(self) -> Totals:
        """Return the totals in the file, which are empty if there is no file. This blocks."""
        try:
            with self.path.open("rb") as file:
                return parse(file.read(_MAX_FILE_SIZE))
        except FileNotFoundError:
            return {}

    def shown(self, address: str, *, sampled: bool) -> Values:
        """Return the kWh that a device's energy sensors may show, by key, or nothing if they are unknown.

        `sampled` says whether the device's power has been measured yet. If so, a device without stored
        totals shows zero.
        """
        pairs = _pairs_counted_for(self._safe_to_show, address)
        if self.read_error or not (pairs or sampled):
            return {}
        values: Values = {}
        for index, key in enumerate(ENERGY_KEYS):
            kwh = sum(pair[index] for pair in pairs)
            values[key] = round(kwh, _SHOWN_DECIMALS)
        return values

    def collect(self, batteries: Iterable[Battery]) -> None:
        """Move the energy that each battery's meter has counted since the last call into the totals."""
        for battery in batteries:
            increase = battery.meter.take()
            if not any(increase):
                continue
            # The energy of a pack whose address is not known yet counts for the bank only.
            address = BANK if is_unidentified(battery.address) else battery.address
            before = self._counted.get(address, (0, 0))
            self._counted[address] = [total + added for total, added in zip(before, increase, strict=True)]

    async def async_save(self) -> None:
        """Write the totals if they have changed, and then let them be shown. A failure sets `write_error`."""
        async with self._write_lock:
            totals = dict(self._counted)
            if totals == self._in_file:
                return
            self._unsaved_by_entry[self._entry_id] = totals
            if self.read_error:  # an unreadable file is not overwritten until the owner gives it up
                return
            try:
                # This bypasses `async_add_executor_job`. Home Assistant stops waiting for such jobs when
                # it shuts down, and the next write would then overlap this one.
                await self._hass.loop.run_in_executor(None, self._write_file, dump(totals))
            except OSError as error:
                if self.write_error is None:
                    LOGGER.error("The energy totals cannot be saved, so they stand still: %s", error)
                self.write_error = str(error)
                return
            self._in_file = totals
            self._safe_to_show = totals
            self.write_error = None
            self._unsaved_by_entry.pop(self._entry_id, None)

    def _write_file(self, content: bytes) -> None:
        """Replace the file so that a power cut leaves either the old or the new content. This blocks."""
        self.path.parent.mkdir(exist_ok=True)
        temporary = self.path.with_name(f"{self.path.name}.new")
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(self.path)
        folder = os.open(self.path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)  # without this, a power cut could undo the rename
        finally:
            os.close(folder)

    async def async_start_afresh(self) -> None:
        """Rename the damaged file, and continue with the energy counted since the damage was found."""
        backup = self.path.with_name(f"{self.path.name}.damaged-{dt_util.utcnow():%Y%m%dT%H%M%S}")
        if await self._hass.async_add_executor_job(self.path.exists):
            await self._hass.async_add_executor_job(self.path.rename, backup)
        self.read_error = None

    async def async_remove(self) -> None:
        """Delete the file and any unsaved totals, because the entry is being removed."""
        self._unsaved_by_entry.pop(self._entry_id, None)
        await self._hass.async_add_executor_job(lambda: self.path.unlink(missing_ok=True))
