"""The devices behind one link."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from operator import attrgetter
from typing import Final

from ..settings import Settings
from ..tables.topology import Topology
from ..vocabulary import MAIN, Values
from . import derived, system
from .alarms import Alarms
from .attendance import Search
from .battery import Battery
from .rhythm import Rhythm

_UNIDENTIFIED: Final = "?"


def unidentified_address(place: int) -> str:
    """The address for a pack of which only the place in a master's list is known."""
    return f"{_UNIDENTIFIED}{place}"


def is_unidentified(address: str) -> bool:
    return address.startswith(_UNIDENTIFIED)


class Batteries(dict[str, Battery]):
    """The devices behind one link, by address."""

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self.error_guard: AbstractContextManager[None] = nullcontext()
        """What becomes of an exception in `on_change`."""
        self.on_change: Callable[[Battery], None] = lambda _: None
        self.topology = Topology.BATTERIES
        self.search = Search.LISTENING
        self.unidentified: dict[str, Battery] = {}
        """Packs that report, but cannot be told from others. They count in the bank, and are no devices."""
        self._settings = settings

    def apply(self, settings: Settings) -> None:
        self._settings = settings
        for battery in self.with_unidentified():
            battery.invert(settings.inverts(battery.address))

    def with_unidentified(self) -> list[Battery]:
        return [*self.values(), *self.unidentified.values()]

    def find(self, address: str) -> Battery | None:
        return self.get(address) or self.unidentified.get(address)

    def reset_unidentified(self) -> None:
        """Other packs have those places now. Energy that was counted stays until it is collected."""
        for battery in self.unidentified.values():
            battery.withdraw()
            battery.alarms = Alarms()

    def _add_unidentified(self, address: str) -> Battery:
        if address not in self.unidentified:
            # Listeners know only devices, so they hear of the change as one of the master.
            battery = Battery(address, lambda _: self._tell(self[min(self, key=int)]) if self else None)
            battery.invert(self._settings.invert_current)
            self.unidentified[address] = battery
        return self.unidentified[address]

    def add(self, address: str) -> Battery:
        if is_unidentified(address):
            return self._add_unidentified(address)
        if address not in self:
            self[address] = Battery(address, self._tell)
            self[address].invert(self._settings.inverts(address))
        return self[address]

    def _tell(self, battery: Battery) -> None:
        with self.error_guard:
            self.on_change(battery)
        self._tell_system(battery.address, battery.alarms.raised)
        if battery.address == MAIN and not battery.whole:  # its parts may have been heard first
            battery.alarms.keep_parts(parts := self.parts_of(MAIN))
            for part in parts:
                self._tell_system(part, self[part].alarms.raised)

    def _tell_system(self, address: str, raised: Iterable[str]) -> None:
        is_part = self.topology is Topology.SYSTEM and address != MAIN and MAIN in self
        if is_part and self[MAIN].alarms.hear_part(address, raised):
            self._tell(self[MAIN])

    def forget(self, address: str) -> None:
        if self.pop(address, None):
            self._tell_system(address, ())

    def flags_out_of_sight(self) -> dict[str, set[str]]:
        """By address. They include those of a part that is gone from a system that is there."""
        flags = {address: battery.flags_out_of_sight for address, battery in self.items()}
        if MAIN in self and self[MAIN].whole:
            flags |= {p: set(self[p].alarms.raised) for p in self.parts_of(MAIN) if not self[p].available}
        return {address: keys for address, keys in flags.items() if keys}

    def dismiss_flags_out_of_sight(self) -> None:
        for address, keys in self.flags_out_of_sight().items():
            self[address].alarms.dismiss(keys)
            self._tell(self[address])

    def parts_of(self, address: str) -> list[str]:
        return (
            sorted(self.keys() - {MAIN}, key=int)
            if self.topology is Topology.SYSTEM and address == MAIN
            else []
        )

    def with_parts(self, address: str, values: Values) -> Values:
        """A system's values, with what only its parts know."""
        if values and system.lacks_extremes(values) and (parts := self.parts_of(address)):
            system.add_extremes(values, {part: self[part].values() for part in parts})
            derived.complete(values)
        return values

    @property
    def rhythm(self) -> Rhythm:
        """That of the slowest battery."""
        return max((battery.rhythm for battery in self.values()), key=attrgetter("period"), default=Rhythm())

    def announce(self) -> None:
        for battery in self.with_unidentified():
            battery.announce()

    def finish(self) -> None:
        """No further round will come."""
        for battery in self.values():
            battery.finish()

    def known_values(self) -> dict[str, Values]:
        """The known values of each available battery, in order of address."""
        whole = {
            address: self.with_parts(address, self[address].values()) for address in sorted(self, key=int)
        }
        known: dict[str, Values] = {
            address: {key: value for key, value in values.items() if value is not None}
            for address, values in whole.items()
        }
        return {address: values for address, values in known.items() if values}
