"""What is remembered across a restart, apart from energy: the alarms, and decisions about the battery."""

from collections.abc import Iterable
from typing import Any, Final

from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.storage import Store

from ..batterybus.buses.monitor import Monitor
from ..batterybus.state.rhythm import Rhythm
from ..batterybus.vocabulary import MAIN
from ..const import DOMAIN

VERSION: Final = 2

Stored = dict[str, Any]


class _Store(Store[Stored]):
    async def _async_migrate_func(self, major: int, minor: int, old: Stored) -> Stored:
        """Version 1 listed the raised flags without their frames, and had told them all."""
        flags = old.pop("flags", {})
        alarms = {
            address: {"raised": {key: [] for key in keys}, "untold": []} for address, keys in flags.items()
        }
        return old | {"alarms": alarms}


class Memory:
    """Written only when something in it has changed, which is rare."""

    def __init__(self, hass: HomeAssistant, entry_id: str) -> None:
        self.former: set[str] = set()
        """Addresses last heard under another protocol. They are not waited for as members of the bank."""
        self._store = _Store(hass, VERSION, f"{DOMAIN}.{entry_id}.memory", atomic_writes=True)
        self._stored: Stored = {}
        self._protocol = ""
        self._unsaved = False

    async def async_load(self, protocol: str, addresses: Iterable[str]) -> None:
        self._stored, self._protocol = await self._store.async_load() or {}, protocol
        self.former = set(self._stored.get("former", ()) if self._is_same_protocol else addresses)

    @property
    def _is_same_protocol(self) -> bool:
        return self._stored.get("protocol") in (None, self._protocol)

    @callback
    def restore(self, monitor: Monitor, addresses: Iterable[str]) -> None:
        """Let a new monitor go on from where the last one stopped."""
        if self._is_same_protocol:
            monitor.decisions.update(self._stored.get("decisions", {}))
        for address in addresses:
            alarms = self._stored.get("alarms", {}).get(address, {"raised": {}, "untold": []})
            raised = alarms["raised"] if self._is_same_protocol else dict.fromkeys(alarms["raised"], ())
            battery = monitor.batteries.add(address)
            battery.alarms.restore(raised, map(tuple, alarms["untold"]))
            battery.rhythm = Rhythm(self._stored.get("periods", {}).get(address, 0))
        if (
            self._is_same_protocol
            and monitor.protocol
            and monitor.protocol.part
            and MAIN in monitor.batteries
        ):
            # Version 1 kept a part's flags from its system, to which they would now be news.
            for key in {key for battery in monitor.batteries.values() for key in battery.alarms.raised}:
                monitor.batteries[MAIN].alarms.raised.setdefault(key, set())

    @callback
    def keep(self, monitor: Monitor) -> None:
        alarms = {
            address: {
                "raised": {key: sorted(frames) for key, frames in battery.alarms.raised.items()},
                "untold": list(map(list, battery.alarms.untold)),
            }
            for address, battery in monitor.batteries.items()
        }
        stored = {
            "protocol": self._protocol,
            "decisions": dict(monitor.decisions),
            "alarms": alarms,
            "periods": {
                address: round(battery.rhythm.period)
                for address, battery in monitor.batteries.items()
                if battery.rhythm.is_slow
            },
            "former": sorted(self.former),
        }
        if stored != self._stored:
            self._stored, self._unsaved = stored, True
            self._store.async_delay_save(lambda: self._stored)

    async def async_flush(self) -> None:
        if self._unsaved:
            await self._store.async_save(self._stored)

    async def async_remove(self) -> None:
        await self._store.async_remove()
