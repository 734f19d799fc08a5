"""What is remembered across a restart, apart from energy: the alarms, and decisions about the battery."""

import re
from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any, Final, TypedDict

from homeassistant.core import HomeAssistant, callback

from ..batterybus.buses.monitor import Monitor
from ..batterybus.settings import VOLTAGE_SCALES
from ..batterybus.state.current_step import STEPS
from ..batterybus.state.rhythm import SLOWEST, Rhythm
from ..batterybus.state.shapes import checked, require
from ..batterybus.tables.survey import Decisions
from ..batterybus.tables.topology import Topology
from ..batterybus.vocabulary import LEVELS, MAIN
from ..const import DOMAIN
from .checked_store import checked_store

# Never give this file a minor version: release 1.1.0 would take it for version 1, and drop the alarms.
VERSION: Final = 2

_FLAG: Final = re.compile(rf"({'|'.join(LEVELS)})_\w{{1,200}}")
_ADDRESS: Final = re.compile(r"[0-9]{1,3}")
_REFERENCE_READINGS: Final = {"first_35f", "first_379"}
"""Decisions that hold a capacity and a state of charge, by which later readings are divided."""


class _StoredAlarms(TypedDict):
    raised: dict[str, list[int]]
    untold: list[tuple[str, bool]]


class _Stored(TypedDict, total=False):
    protocol: str
    decisions: Decisions
    alarms: dict[str, _StoredAlarms]
    periods: dict[str, float]
    former: list[str]


def _from_version_1(old: Any) -> dict[str, Any]:
    """Version 1 listed the raised flags without their frames, and had told them all."""
    stored = checked(dict[str, Any], old)
    flags = checked(dict[str, list[str]], stored.pop("flags", {}))
    alarms = {address: {"raised": {key: [] for key in keys}, "untold": []} for address, keys in flags.items()}
    return stored | {"alarms": alarms}


def _parse(data: Any) -> _Stored:
    """Check the types, and then the values that would fail once they are used."""
    stored = checked(_Stored, data)
    for alarms in stored.get("alarms", {}).values():
        flags = [*alarms["raised"], *dict(alarms["untold"])]
        require(all(map(_FLAG.fullmatch, flags)), "an alarm has an impossible name")
    periods = stored.get("periods", {}).values()
    require(all(0 <= period <= SLOWEST for period in periods), "a period is impossible")
    decisions: Mapping[str, object] = stored.get("decisions", {})
    require(decisions.get("voltage_scale") in (None, *VOLTAGE_SCALES), "the voltage scale is impossible")
    require(decisions.get("current_step") in (None, *STEPS), "the step of the current is impossible")
    for key in decisions.keys() & _REFERENCE_READINGS:
        require(min(checked(tuple[float, float], decisions[key])) > 0, f"{key} is impossible")
    _check_pack_order(stored.get("decisions", {}))
    return stored


def _check_pack_order(decisions: Decisions) -> None:
    addresses = [*decisions.get("own_addresses", ()), *decisions.get("pack_order", ())]
    require(all(map(_ADDRESS.fullmatch, addresses)), "a pack has an impossible address")
    require(all(decisions.get("fingerprints", {}).values()), "a pack's fingerprint is empty")


class Memory:
    """Written only when something in it has changed, which is rare."""

    def __init__(self, hass: HomeAssistant, entry_id: str) -> None:
        self.former: set[str] = set()
        """Addresses last heard under another protocol. They are not waited for as members of the bank."""
        self._store = checked_store(hass, f"{DOMAIN}.{entry_id}.memory", VERSION, {1: _from_version_1})
        self._stored: _Stored = {}
        self._protocol = ""

    async def async_load(self, protocol: str, addresses: Iterable[str]) -> None:
        self._stored, self._protocol = await self._store.async_read(_parse) or {}, protocol
        self.former = set(self._stored.get("former", ()) if self._is_same_protocol else addresses)

    @property
    def _is_same_protocol(self) -> bool:
        return self._stored.get("protocol") in (None, self._protocol)

    @callback
    def restore(self, monitor: Monitor, addresses: Iterable[str]) -> None:
        """Let a new monitor go on from where the last one stopped."""
        if self._is_same_protocol:
            monitor.decisions.update(deepcopy(self._stored.get("decisions", {})))
        for address in addresses:
            alarms = self._stored.get("alarms", {}).get(address, {"raised": {}, "untold": []})
            raised = alarms["raised"] if self._is_same_protocol else dict.fromkeys(alarms["raised"], ())
            battery = monitor.batteries.add(address)
            battery.alarms.restore(raised, alarms["untold"])
            battery.rhythm = Rhythm(self._stored.get("periods", {}).get(address, 0))
        if (
            self._is_same_protocol
            and monitor.protocol
            and monitor.protocol.topology is Topology.SYSTEM
            and MAIN in monitor.batteries
        ):
            # Version 1 kept a part's flags from its system, to which they would now be news.
            for key in {key for battery in monitor.batteries.values() for key in battery.alarms.raised}:
                monitor.batteries[MAIN].alarms.raised.setdefault(key, set())

    @callback
    def keep(self, monitor: Monitor) -> None:
        alarms: dict[str, _StoredAlarms] = {
            address: {
                "raised": {key: sorted(frames) for key, frames in battery.alarms.raised.items()},
                "untold": list(battery.alarms.pending),
            }
            for address, battery in monitor.batteries.items()
        }
        stored: _Stored = {
            "protocol": self._protocol,
            "decisions": deepcopy(monitor.decisions),  # or a list that changes would equal itself
            "alarms": alarms,
            "periods": {
                address: round(battery.rhythm.period)
                for address, battery in monitor.batteries.items()
                if battery.rhythm.is_slow
            },
            "former": sorted(self.former),
        }
        if stored != self._stored:
            self._stored = stored
            self._store.save_soon(stored)

    async def async_flush(self) -> None:
        await self._store.async_flush()

    async def async_remove(self) -> None:
        await self._store.async_remove()
