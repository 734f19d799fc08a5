"""What each device has to show: a battery's values, or the bank's, with their energy and time left."""

from collections.abc import Mapping

from ..batterybus.buses.monitor import Monitor
from ..batterybus.state import derived
from ..batterybus.state.attendance import Attendance
from ..batterybus.state.bank import Bank, Member
from ..batterybus.state.battery import Battery
from ..batterybus.state.throttle import Throttle
from ..batterybus.tables.topology import Topology
from ..batterybus.vocabulary import Values
from ..const import BANK
from ..registry.known_entities import KnownEntities
from ..storage.entry_storage import EntryStorage


class DeviceValues:
    """The bank is made of what its members show, so that the two agree."""

    def __init__(
        self, monitor: Monitor, storage: EntryStorage, entities: KnownEntities, shown: Mapping[str, Throttle]
    ) -> None:
        self._monitor, self._storage, self._entities, self._shown = monitor, storage, entities, shown
        self._attendance = Attendance(is_new_bank=BANK not in entities.keys)

    def take_attendance(self) -> bool:
        """Work out which members the bank goes on without, and say whether that has changed."""
        batteries = self._monitor.batteries
        members = [batteries[member] for member in self._members()]
        return self._attendance.update(members, batteries.search, len(self._unidentified()))

    def _unidentified(self) -> list[Battery]:
        return [pack for pack in self._monitor.batteries.unidentified.values() if pack.has_measurements]

    def absent_members(self, address: str) -> list[str]:
        """The addresses of the members that a bank lacks while others report. Other devices have none."""
        members = self.parts_of(BANK) if address == BANK else []
        absent = [m for m in members if m in self._attendance.missing or not self._shown[m].values]
        return absent if len(absent) < len(members) else []

    def welcome(self, address: str) -> bool:
        """Note that a battery is there, and say whether it has just joined."""
        former = self._storage.memory.former
        has_joined = address not in self._shown or address in former
        former.discard(address)
        return has_joined

    @property
    def has_bank(self) -> bool:
        return BANK in self._shown or len(self._members()) > 1

    @property
    def has_packs(self) -> bool:
        """Packs are published at a slower pace than their bank, which therefore cannot wait for them."""
        return (
            bool(self._monitor.protocol and self._monitor.protocol.topology is Topology.PACKS)
            and self.has_bank
        )

    def is_complete(self, address: str) -> bool:
        if address == BANK:
            return self._bank().is_complete
        is_blank = (
            address in self._attendance.missing and not self._monitor.batteries[address].has_measurements
        )
        return bool(self._shown[address].values) and not is_blank

    def parts_of(self, address: str) -> list[str]:
        return (
            sorted(self._members(), key=int) if address == BANK else self._monitor.batteries.parts_of(address)
        )

    def fresh(self, address: str, *, live: bool = False) -> tuple[Values, set[str]]:
        """A device's values, and its raised flags. A `live` bank does not wait for its members' entities."""
        if address == BANK:
            bank = self._bank(live=live or self.has_packs)
            reporting = (member for member in self._members() if member not in self._attendance.missing)
            batteries = [self._monitor.batteries[member] for member in reporting] + self._unidentified()
            values, raised, present = bank.values(), bank.raised, bank.is_present
        else:
            batteries = [battery := self._monitor.batteries[address]]
            values = self._monitor.batteries.with_parts(address, battery.settled_values())
            if "voltage" in values and "current" in values:
                values |= {key: figure.value for key, figure in self._storage.health.figures(address).items()}
            # A flapping flag that a part holds on stays on in its system too.
            held_on = (self._shown[p].active_flags for p in self.parts_of(address) if p in self._shown)
            raised, present = set(battery.alarms.raised).union(*held_on), bool(values)
        if present:
            values |= derived.time_left(values, sum(battery.trend.current for battery in batteries))
            values |= self._storage.totals.shown(address, sampled=any(b.meter.has_sampled for b in batteries))
        return values, raised

    def _members(self) -> list[str]:
        if (
            self._monitor.protocol and self._monitor.protocol.topology is Topology.SYSTEM
        ) or self._monitor.decisions.get("partial_bank"):
            return []
        return sorted(self._shown.keys() - self._storage.memory.former - {BANK})

    def _bank(self, *, live: bool = False) -> Bank:
        def member(address: str) -> Member:
            shown = self._shown[address]
            values = self._monitor.batteries[address].settled_values() if live else shown.values
            is_missing = address in self._attendance.missing
            return Member(values, self._entities.keys[address], shown.active_flags, is_missing)

        members = list(map(member, self._members()))
        members += [
            Member(pack.settled_values(), ("problem",), pack.alarms.raised)
            for pack in self._monitor.batteries.unidentified.values()
            if pack.available or pack.alarms.raised
        ]
        return Bank(members, is_finding_members=self._attendance.is_finding_members)
