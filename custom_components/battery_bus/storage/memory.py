"""Stores across a restart what a monitor, which reads the bus, knows about its batteries.

- *Alarms*: the raised flags (warnings, protections and faults), and their changes that are not yet announced
  as events. A flag's *sources* are what raised it: messages of the battery, or *parts* such as its packs.
- *Periods*: the seconds between a battery's messages, if it is so slow that it needs longer timeouts.
- *Decisions*: what was concluded from the traffic, such as the scale of the voltage or the order of packs.
- *Former* addresses: the batteries that were last heard under another protocol than the entry has now.
"""

import re
from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any, Final, TypedDict

from homeassistant.core import HomeAssistant, callback

from ..batterybus.buses.monitor import Monitor
from ..batterybus.settings import VOLTAGE_SCALES
from ..batterybus.state.alarms import Alarms, AlarmSource, OwnMessage, Part
from ..batterybus.state.batteries import Batteries
from ..batterybus.state.current_step import STEPS
from ..batterybus.state.rhythm import SLOWEST, Rhythm
from ..batterybus.state.shapes import checked, require
from ..batterybus.tables.decisions import Decisions
from ..batterybus.tables.topology import Topology
from ..batterybus.vocabulary import LEVELS, MAIN
from ..const import DOMAIN
from .checked_store import checked_store

# Never give this file a minor version: release 1.1.0 would take it for version 1, and drop the alarms.
VERSION: Final = 2

_FLAG_PATTERN: Final = re.compile(rf"({'|'.join(LEVELS)})_\w{{1,200}}")
_ADDRESS_PATTERN: Final = re.compile(r"[0-9]{1,3}")
_REFERENCE_READINGS: Final = {"first_35f", "first_379"}
"""Decisions that hold a capacity and a state of charge, by which later readings are divided."""


class _StoredAlarms(TypedDict):
    """The alarms of one battery in the file."""

    raised: dict[str, list[int]]
    """Each raised flag with its sources, as `_source_to_number` writes them."""
    untold: list[tuple[str, bool]]
    """The changes that have not been announced."""


class _Stored(TypedDict, total=False):
    """The content of the file. `alarms` and `periods` are by address."""

    protocol: str
    decisions: Decisions
    alarms: dict[str, _StoredAlarms]
    periods: dict[str, float]
    former: list[str]


def _source_to_number(source: AlarmSource) -> int:
    """Return a source as the file has it: the number of a message, or the negated address of a part."""
    if isinstance(source, Part):
        return -int(source.address)
    return source.number


def _source_from_number(number: int) -> AlarmSource:
    """Return the source for a stored number: a part's address if it is negative, or else a message."""
    if number < 0:
        return Part(str(-number))
    return OwnMessage(number)


def _dump_alarms(alarms: Alarms) -> _StoredAlarms:
    """Return a battery's alarms as the file has them."""
    raised = {key: sorted(map(_source_to_number, sources)) for key, sources in alarms.raised.items()}
    return {"raised": raised, "untold": list(alarms.pending)}


def _from_version_1(old: Any) -> dict[str, Any]:
    """Convert version 1, which listed the raised flags without their sources and had announced them all."""
    stored = checked(dict[str, Any], old)
    flags = checked(dict[str, list[str]], stored.pop("flags", {}))
    alarms = {address: {"raised": {key: [] for key in keys}, "untold": []} for address, keys in flags.items()}
    return stored | {"alarms": alarms}


def _parse(data: Any) -> _Stored:
    """Return the file's content. Raise ShapeError for a wrong type, or a value that would fail in use."""
    stored = checked(_Stored, data)
    for alarms in stored.get("alarms", {}).values():
        flags = list(alarms["raised"]) + [key for key, _ in alarms["untold"]]
        require(all(map(_FLAG_PATTERN.fullmatch, flags)), "an alarm has an impossible name")
    periods = stored.get("periods", {}).values()
    require(all(0 <= period <= SLOWEST for period in periods), "a period is impossible")
    _check_scales(stored.get("decisions", {}))
    _check_pack_order(stored.get("decisions", {}))
    return stored


def _check_scales(decisions: Mapping[str, object]) -> None:
    """Raise ShapeError if a decision by which readings are multiplied or divided is impossible."""
    require(decisions.get("voltage_scale") in (None, *VOLTAGE_SCALES), "the voltage scale is impossible")
    require(decisions.get("current_step") in (None, *STEPS), "the step of the current is impossible")
    for key in decisions.keys() & _REFERENCE_READINGS:  # each holds a capacity and a state of charge
        readings = checked(tuple[float, float], decisions[key])
        require(min(readings) > 0, f"{key} is impossible")


def _check_pack_order(decisions: Decisions) -> None:
    """Raise ShapeError if a decision about the identity of packs is impossible."""
    addresses = [*decisions.get("own_addresses", ()), *decisions.get("pack_order", ())]
    require(all(map(_ADDRESS_PATTERN.fullmatch, addresses)), "a pack has an impossible address")
    require(all(decisions.get("fingerprints", {}).values()), "a pack's fingerprint is empty")


def _copy_flags_of_parts_to_system(batteries: Batteries) -> None:
    """Raise each part's flags in its system too, without an announcement.

    The system is the battery at `MAIN`, which reports for all parts. Version 1 of the file stored the flags
    only with the part, so the system would otherwise announce them as new.
    """
    if MAIN not in batteries:
        return
    for part in batteries.values():
        for key in list(part.alarms.raised):
            batteries[MAIN].alarms.raised.setdefault(key, set())


class Memory:
    """The memory file of one entry. It is written only when its content has changed, which is rare."""

    def __init__(self, hass: HomeAssistant, entry_id: str) -> None:
        self.former: set[str] = set()
        """The addresses last heard under another protocol. The device tree keeps this set up to date."""
        self._store = checked_store(hass, f"{DOMAIN}.{entry_id}.memory", VERSION, {1: _from_version_1})
        self._stored: _Stored = {}
        """What was last read from the file, or handed over to be saved."""
        self._protocol = ""
        """The ID of the entry's present protocol. It is empty until `async_load`."""

    async def async_load(self, protocol: str, addresses: Iterable[str]) -> None:
        """Read the file. If it was written under another protocol, all `addresses` become former ones."""
        self._stored = await self._store.async_read(_parse) or {}
        self._protocol = protocol
        if self._is_same_protocol:
            self.former = set(self._stored.get("former", ()))
        else:
            self.former = set(addresses)

    @property
    def _is_same_protocol(self) -> bool:
        """Whether the stored data was written under the entry's present protocol, or names none."""
        return self._stored.get("protocol") in (None, self._protocol)

    @callback
    def restore(self, monitor: Monitor, addresses: Iterable[str]) -> None:
        """Add a battery with its stored period and alarms to a new monitor, for each of these addresses.

        The decisions are restored too, unless they were made under another protocol.
        """
        for address in addresses:
            battery = monitor.batteries.add(address)
            battery.rhythm = Rhythm(self._stored.get("periods", {}).get(address, 0))
            self._restore_alarms(address, battery.alarms)
        if self._is_same_protocol:
            monitor.decisions.update(deepcopy(self._stored.get("decisions", {})))
            if monitor.protocol and monitor.protocol.topology is Topology.SYSTEM:
                _copy_flags_of_parts_to_system(monitor.batteries)

    def _restore_alarms(self, address: str, alarms: Alarms) -> None:
        """Restore one battery's alarms. Under another protocol the flags stay, but lose their sources."""
        stored = self._stored.get("alarms", {}).get(address, {"raised": {}, "untold": []})
        raised: dict[str, list[AlarmSource]] = {}
        for key, numbers in stored["raised"].items():
            raised[key] = list(map(_source_from_number, numbers)) if self._is_same_protocol else []
        alarms.restore(raised, stored["untold"])

    @callback
    def keep(self, monitor: Monitor) -> None:
        """Schedule a write of the monitor's present state, if that differs from the stored one."""
        batteries = monitor.batteries
        stored: _Stored = {
            "protocol": self._protocol,
            # Without a copy, a list in the decisions would change here too, and always compare as equal.
            "decisions": deepcopy(monitor.decisions),
            "alarms": {address: _dump_alarms(battery.alarms) for address, battery in batteries.items()},
            "periods": {
                address: round(battery.rhythm.period)
                for address, battery in batteries.items()
                if battery.rhythm.is_slow
            },
            "former": sorted(self.former),
        }
        if stored != self._stored:
            self._stored = stored
            self._store.save_soon(stored)

    async def async_flush(self) -> None:
        """Carry out a scheduled write now."""
        await self._store.async_flush()

    async def async_remove(self) -> None:
        """Delete the file."""
        await self._store.async_remove()
