"""Energy totals that never go down: a total is shown only once it is safely on disk."""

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

_MAX_SIZE: Final = 100_000
_DECIMALS: Final = 6
_ROUNDING: Final = 10**-_DECIMALS

Totals = dict[str, list[float]]
"""kWh charged and discharged, by address."""

_UNSAVED: Final[HassKey[dict[str, Totals]]] = HassKey(f"{DOMAIN}_unsaved_totals")
"""By entry, the totals that are not on disk. They wait here through a reload."""


def _checksum(totals: object) -> int:
    return zlib.crc32(json.dumps(totals, sort_keys=True).encode())


def dump(totals: Totals) -> bytes:
    return json.dumps({"version": VERSION, "totals": totals, "crc32": _checksum(totals)}).encode()


def parse(content: bytes) -> Totals:
    """Raise ValueError for anything but what `dump` wrote."""
    try:
        document = json.loads(content)
        if document["version"] != VERSION:
            raise ValueError(f"format version {document['version']} is not known to this release")
        totals: Totals = document["totals"]
        if document["crc32"] != _checksum(totals):
            raise ValueError("the checksum does not match")
        if not all(
            len(pair) == len(ENERGY_KEYS) and min(pair) >= 0 and isfinite(sum(pair))
            for pair in totals.values()
        ):
            raise ValueError("a total is impossible")
    except (KeyError, TypeError, AttributeError, RecursionError, OverflowError) as error:
        raise ValueError("the content has the wrong shape") from error
    return totals


def _at_least(saved: Totals, shown: Mapping[tuple[str, str], float]) -> Totals:
    """The bank comes last. What it had beyond its members is booked to its own address."""
    totals = {address: list(pair) for address, pair in saved.items()}
    for (address, key), kwh in sorted(shown.items(), key=lambda item: item[0][0] == BANK):
        place = ENERGY_KEYS.index(key)
        lacking = kwh - sum(pair[place] for pair in _shares(totals, address))
        if lacking > _ROUNDING:
            totals.setdefault(address, [0.0, 0.0])[place] += lacking
    return totals


def _shares(totals: Totals, address: str) -> list[list[float]]:
    """The bank keeps the share of a battery that was deleted, or its total would drop."""
    return [pair for owner, pair in totals.items() if address in (owner, BANK)]


def store_path(hass: HomeAssistant, entry_id: str) -> Path:
    return Path(hass.config.path(STORAGE_DIR, f"{DOMAIN}.{entry_id}.energy"))


class EnergyTotals:
    """Home Assistant's Store does not say whether a write succeeded, so this has a file of its own."""

    def __init__(self, hass: HomeAssistant, entry_id: str) -> None:
        self.path = store_path(hass, entry_id)
        self.damage: str | None = None
        """Why the file cannot be read. It is then left alone, and no total is shown."""
        self.write_error: str | None = None
        self._hass = hass
        self._entry_id = entry_id
        self._unsaved = hass.data.setdefault(_UNSAVED, {})
        self._saved: Totals = {}
        self._safe: Totals = {}
        """What a start would find, in the file or in Home Assistant's own records."""
        self._counted: Totals = {}
        self._writing = asyncio.Lock()

    async def async_load(self, last_shown: Mapping[tuple[str, str], float]) -> None:
        """`last_shown` has kWh by address and key. A file that is missing or older is brought up to them."""
        try:
            self._saved = await self._hass.async_add_executor_job(self._read)
        except (OSError, ValueError) as error:
            self.damage = str(error)
            LOGGER.error("The energy totals in %s cannot be read: %s", self.path, error)
        self._safe = {} if self.damage else _at_least(self._saved, last_shown)
        self._counted = dict(self._safe)
        for address, unsaved in self._unsaved.get(self._entry_id, {}).items():
            self._counted[address] = list(map(max, unsaved, self._safe.get(address, unsaved)))
        if self._safe != self._saved:
            LOGGER.warning("%s is missing or out of date; going on from the totals last shown", self.path)

    def _read(self) -> Totals:
        try:
            with self.path.open("rb") as file:
                return parse(file.read(_MAX_SIZE))
        except FileNotFoundError:
            return {}

    def shown(self, address: str, *, sampled: bool) -> Values:
        pairs = _shares(self._safe, address)
        if self.damage or not (pairs or sampled):
            return {}
        return {key: round(sum(pair[i] for pair in pairs), _DECIMALS) for i, key in enumerate(ENERGY_KEYS)}

    def collect(self, batteries: Iterable[Battery]) -> None:
        for battery in batteries:
            if any(counted := battery.meter.take()):
                address = BANK if is_unidentified(battery.address) else battery.address
                before = self._counted.get(address, (0, 0))
                self._counted[address] = [old + new for old, new in zip(before, counted, strict=True)]

    async def async_save(self) -> None:
        async with self._writing:
            if (totals := dict(self._counted)) == self._saved:
                return
            self._unsaved[self._entry_id] = totals
            if self.damage:
                return
            try:
                # Home Assistant cancels its own jobs at a stop, and the next write would overlap this one.
                await self._hass.loop.run_in_executor(None, self._write, dump(totals))
            except OSError as error:
                if self.write_error is None:
                    LOGGER.error("The energy totals cannot be saved, so they stand still: %s", error)
                self.write_error = str(error)
            else:
                self._saved, self._safe, self.write_error = totals, totals, None
                self._unsaved.pop(self._entry_id, None)

    def _write(self, content: bytes) -> None:
        self.path.parent.mkdir(exist_ok=True)
        draft = self.path.with_name(f"{self.path.name}.new")
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.path)
        folder = os.open(self.path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)  # or a power cut could undo the rename
        finally:
            os.close(folder)

    async def async_start_afresh(self) -> None:
        """Set the damaged file aside, and go on with what was counted since it was found."""
        aside = self.path.with_name(f"{self.path.name}.damaged-{dt_util.utcnow():%Y%m%dT%H%M%S}")
        if await self._hass.async_add_executor_job(self.path.exists):
            await self._hass.async_add_executor_job(self.path.rename, aside)
        self.damage = None

    async def async_remove(self) -> None:
        self._unsaved.pop(self._entry_id, None)
        await self._hass.async_add_executor_job(self.path.unlink, True)
