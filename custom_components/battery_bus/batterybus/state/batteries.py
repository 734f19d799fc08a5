"""The batteries behind one link, by address. The buses fill this table, and the device tree reads it.

- A *system* is a battery at the address MAIN that reports the totals of its *parts*, which are the batteries
  at the other addresses.
- A *master* is a pack that answers for all packs with one list. A pack in that list is *unidentified* while
  only its place in the list is known, and not its address.
- A *flag* is a warning, a protection or a fault.
- A *round* is one cycle in which a battery sends each of its messages once.
"""

from collections.abc import Iterable
from operator import attrgetter
from typing import Final

from ..settings import Settings
from ..tables.topology import Topology
from ..vocabulary import MAIN, Values
from . import derived, system
from .alarms import Alarms
from .attendance import Search
from .battery import Battery
from .listeners import Listeners
from .rhythm import Rhythm

_UNIDENTIFIED_PREFIX: Final = "?"


def unidentified_address(place: int) -> str:
    """Return the address for a pack of which only the place in a master's list is known."""
    return f"{_UNIDENTIFIED_PREFIX}{place}"


def is_unidentified(address: str) -> bool:
    """Return whether an address was made by `unidentified_address`."""
    return address.startswith(_UNIDENTIFIED_PREFIX)


class Batteries(dict[str, Battery]):
    """The batteries behind one link, by address. The flags of a system's parts are passed on to it."""

    def __init__(self, settings: Settings) -> None:
        """`settings` say which batteries have the sign of their current inverted."""
        super().__init__()
        self.changes: Listeners[[Battery]] = Listeners()
        """Notified with each battery that has a change which cannot wait for the next interval."""
        self.topology = Topology.BATTERIES
        self.search = Search.LISTENING
        self.unidentified: dict[str, Battery] = {}
        """Packs that report, but cannot be told from others. They count in the bank, and are no devices."""
        self._settings = settings

    @property
    def rhythm(self) -> Rhythm:
        """The sending period and the time limits of the battery that sends least often."""
        rhythms = (battery.rhythm for battery in self.values())
        return max(rhythms, key=attrgetter("period"), default=Rhythm())

    def apply(self, settings: Settings) -> None:
        """Continue with other settings, which may invert the current of some batteries."""
        self._settings = settings
        for battery in self.with_unidentified():
            battery.invert(settings.inverts(battery.address))

    def with_unidentified(self) -> list[Battery]:
        """Return all batteries, including the unidentified packs."""
        return [*self.values(), *self.unidentified.values()]

    def find(self, address: str) -> Battery | None:
        """Return the battery or the unidentified pack at an address, if there is one."""
        return self.get(address) or self.unidentified.get(address)

    def add(self, address: str) -> Battery:
        """Return the battery or the unidentified pack at an address, creating it if it is new."""
        if battery := self.find(address):
            return battery
        if is_unidentified(address):
            battery = Battery(address, self._on_unidentified_change)
            battery.invert(self._settings.invert_current)
            self.unidentified[address] = battery
        else:
            battery = Battery(address, self._on_change)
            battery.invert(self._settings.inverts(address))
            self[address] = battery
        return battery

    def forget(self, address: str) -> None:
        """Remove a battery. If it is a part, the flags that it has raised in its system end."""
        if self.pop(address, None):
            self._pass_flags_to_system(address, raised=())

    def reset_unidentified(self) -> None:
        """Drop the values and flags of the unidentified packs, because other packs have their places now.

        The energy that they have counted stays until it is collected.
        """
        for battery in self.unidentified.values():
            battery.withdraw()
            battery.alarms = Alarms()

    def announce(self) -> None:
        """Notify the listeners of each battery that has changed."""
        for battery in self.with_unidentified():
            battery.announce()

    def finish(self) -> None:
        """Accept the first numbers that wait for a second round to confirm them, as none will come."""
        for battery in self.values():
            battery.finish()

    def parts_of(self, address: str) -> list[str]:
        """Return the addresses of a system's parts, in order. Any other battery has none."""
        if self.topology is Topology.SYSTEM and address == MAIN:
            return sorted(self.keys() - {MAIN}, key=int)
        return []

    def add_values_from_parts(self, address: str, values: Values) -> None:
        """Add to a system's `values` the highest and lowest cell values that only its parts report.

        What follows from those, such as the spread of the cell voltages, is added too. The values of a
        battery that has no parts stay as they are.
        """
        if not values or not system.lacks_extremes(values):
            return
        if parts := self.parts_of(address):
            system.add_extremes(values, {part: self[part].values() for part in parts})
            derived.complete(values)

    def known_values(self) -> dict[str, Values]:
        """Return each available battery's values that are not None, by address. No bank is added up."""
        by_address: dict[str, Values] = {}
        for address in sorted(self, key=int):
            values = self[address].values()
            self.add_values_from_parts(address, values)
            known: Values = {key: value for key, value in values.items() if value is not None}
            if known:
                by_address[address] = known
        return by_address

    def flags_out_of_sight(self) -> dict[str, set[str]]:
        """Return, by address, the raised flags that are no longer reported and so cannot end by themselves.

        They include the flags of a part that is gone from a system that still reports.
        """
        flags = {address: battery.flags_out_of_sight for address, battery in self.items()}
        if MAIN in self and self[MAIN].has_full_round:
            for address in self.parts_of(MAIN):
                if not self[address].available:
                    flags[address] = set(self[address].alarms.raised)
        return {address: keys for address, keys in flags.items() if keys}

    def dismiss_flags_out_of_sight(self) -> None:
        """Clear the raised flags that are no longer reported, because the owner says that they are over."""
        for address, keys in self.flags_out_of_sight().items():
            self[address].alarms.dismiss(keys)
            self._on_change(self[address])

    def _on_change(self, battery: Battery) -> None:
        """Notify the listeners, and bring a system's flags in line with those of its parts."""
        self.changes.notify(battery)
        self._pass_flags_to_system(battery.address, battery.alarms.raised)
        if battery.address == MAIN and not battery.has_full_round:
            # The system has just appeared, and its parts may have reported before it.
            parts = self.parts_of(MAIN)
            battery.alarms.forget_other_parts(parts)
            for part in parts:
                self._pass_flags_to_system(part, self[part].alarms.raised)

    def _on_unidentified_change(self, _: Battery) -> None:
        """Report an unidentified pack's change as a change of the master, which has the lowest address.

        The listeners know only the batteries that have an address.
        """
        if self:
            master = min(self, key=int)
            self._on_change(self[master])

    def _pass_flags_to_system(self, address: str, raised: Iterable[str]) -> None:
        """If `address` is a part of a system, record there that it has raised exactly these flags."""
        is_part = self.topology is Topology.SYSTEM and address != MAIN and MAIN in self
        if is_part and self[MAIN].alarms.update_from_part(address, raised):
            self._on_change(self[MAIN])
