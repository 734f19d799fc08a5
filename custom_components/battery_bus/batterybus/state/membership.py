"""Decides which addresses are devices, and which of them belong to a bank or a system.

A *bank* is a device that we make by adding up two or more batteries, its *members*. A *system* is a battery
that reports the totals of its parts itself. A member is *missing* if it has stopped reporting while others go
on. An *unidentified* pack is one whose address is not known.
"""

from collections.abc import Iterable
from typing import Final

from ..tables.decisions import Decisions
from ..tables.topology import Topology
from ..vocabulary import MAIN
from .attendance import Attendance
from .batteries import Batteries
from .battery import Battery

BANK: Final = "bank"
"""The address of the device that adds up several batteries."""


class Membership:
    """The shape of the device tree. Nothing else decides what belongs to a bank."""

    def __init__(
        self,
        batteries: Batteries,
        topology: Topology,
        decisions: Decisions,
        known: Iterable[str],
        former: set[str],
    ) -> None:
        """`topology` says whether the addresses are batteries, packs or the parts of a system.

        `decisions` are the stored conclusions about the link. `known` are the addresses of the devices from
        before a restart. `former` are those among them that were last heard under another protocol, which the
        bank leaves out until they report again.
        """
        self.batteries = batteries
        self.topology = topology
        self.addresses = dict.fromkeys(known)
        """The addresses of the devices, in the order in which they appeared."""
        self.attendance = Attendance(is_new_bank=BANK not in self.addresses)
        self._decisions = decisions
        self._former = former

    @property
    def has_bank(self) -> bool:
        """Whether there are two or more members, or a bank from earlier that has not been deleted."""
        return BANK in self.addresses or len(self._bank_members()) > 1

    @property
    def has_packs(self) -> bool:
        """Whether there is a bank whose members are packs, rather than complete batteries."""
        return self.topology is Topology.PACKS and self.has_bank

    def admit(self, address: str) -> bool:
        """Make a reporting battery a device. Return True if it is new, or was left out of the bank so far.

        A battery is left out, as a *former* member, while it was last heard under another protocol.
        """
        has_joined = address not in self.addresses or address in self._former
        self.addresses[address] = None
        self._former.discard(address)
        return has_joined

    def parts_of(self, address: str) -> list[str]:
        """Return the addresses of the parts of a bank or system, in order. Other devices have none."""
        if address == BANK:
            return self._bank_members()
        return [part for part in self.batteries.parts_of(address) if part in self.addresses]

    def parent_of(self, address: str) -> str | None:
        """Return the address of the bank or system that has this device as a part, if there is one."""
        for candidate in (BANK, MAIN):
            if candidate in self.addresses and address in self.parts_of(candidate):
                return candidate
        return None

    def counted_batteries(self) -> list[Battery]:
        """Return the batteries whose current counts in the bank, including unidentified packs."""
        missing = self.attendance.missing
        members = [self.batteries[address] for address in self._bank_members() if address not in missing]
        return members + self._reporting_unidentified()

    def update_attendance(self) -> bool:
        """Work out which members are missing, and whether more may be found. Return True on a change."""
        members = [self.batteries[address] for address in self._bank_members()]
        return self.attendance.update(members, self.batteries.search, len(self._reporting_unidentified()))

    def _bank_members(self) -> list[str]:
        """Return the addresses that are added up, in order.

        A system has its own totals. The decision "partial_bank" says that only some of the packs can be
        heard, so that their sum would be a wrong number.
        """
        if self.topology is Topology.SYSTEM or self._decisions.get("partial_bank"):
            return []
        return sorted(self.addresses.keys() - self._former - {BANK}, key=int)

    def _reporting_unidentified(self) -> list[Battery]:
        return [pack for pack in self.batteries.unidentified.values() if pack.has_measurements]
