"""The device tree of one link. The entities, the cards and the terminal all read it.

A *monitor* reads the batteries of the link, and *ticks* every second. Its *decisions* are its stored
conclusions about them. A bank's *attendance* says which of its batteries are left out of its totals because
they have stopped reporting.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple, Self

from ..tables.decisions import Decisions
from ..tables.topology import Topology
from ..vocabulary import MAIN
from .batteries import Batteries
from .battery import Battery
from .devices import BankDevice, BatteryDevice, Device, SystemDevice
from .listeners import Listeners, Unsubscribe
from .membership import BANK, Membership


class DeviceChange(NamedTuple):
    """A device has appeared, or has a change that cannot wait for the next interval."""

    device: Device
    has_new_members: bool = False
    """True if a bank now adds up other members, so that all its earlier numbers are out of date."""


class DeviceTree(Mapping[str, Device]):
    """The devices of one link, by address.

    A top-level device is a single battery, a bank that we add up, or a system with its own totals.
    A battery becomes a device when it first reports, and stays one until `forget` is called.
    """

    def __init__(
        self,
        batteries: Batteries,
        topology: Topology,
        decisions: Decisions,
        *,
        known: Iterable[str] = (),
        former: set[str] | None = None,
    ) -> None:
        """Build the tree over a monitor's batteries and decisions.

        `topology` says whether the addresses are batteries, packs or the parts of a system. `known` are
        the addresses of the devices from before a restart. `former` are those among them that were last
        heard under another protocol, and that the bank does not wait for. The tree removes an address
        from that set when it reports again.
        """
        error_guard = batteries.changes.error_guard
        self.changes: Listeners[[DeviceChange]] = Listeners(error_guard)
        """Notified of each urgent change: first for the battery, and then for its bank or system."""
        self.samples: Listeners[[]] = Listeners(error_guard)
        """Notified every second, once stale values have expired, and when the link comes or goes."""
        if former is None:
            former = set()
        self._membership = Membership(batteries, topology, decisions, known, former)
        self._subscriptions: list[Unsubscribe] = []
        """The functions with which `disconnect` ends what `connect` has subscribed to."""

    @classmethod
    def snapshot(cls, batteries: Batteries, topology: Topology, decisions: Decisions) -> Self:
        """Return a tree of all batteries as they are now, for a reader that does not follow changes."""
        tree = cls(batteries, topology, decisions, known=sorted(batteries, key=int))
        # A new bank has no totals while it waits for more batteries, and a snapshot cannot wait.
        tree._membership.attendance.is_finding_members = False
        tree._update_bank()
        return tree

    def __getitem__(self, address: str) -> Device:
        """Return a new view of the device at an address: a bank, a system or a single battery."""
        if address not in self._membership.addresses:
            raise KeyError(address)
        if address == BANK:
            return BankDevice(address, self._membership)
        if address == MAIN and self._membership.topology is Topology.SYSTEM:
            return SystemDevice(address, self._membership)
        return BatteryDevice(address, self._membership)

    def __iter__(self) -> Iterator[str]:
        return iter(self._membership.addresses)

    def __len__(self) -> int:
        return len(self._membership.addresses)

    def top_level(self) -> list[Device]:
        """Return the devices that are no part of another."""
        return [device for device in self.values() if device.parent is None]

    def connect(self, ticks: Listeners[[]]) -> None:
        """Follow the batteries' changes, and notify `samples` at each of the monitor's `ticks`."""
        self._subscriptions.append(self._membership.batteries.changes.subscribe(self.update))
        self._subscriptions.append(ticks.subscribe(self._sample))

    def disconnect(self) -> None:
        """Stop following the batteries and the ticks. The monitor may run on, as it does through a reload."""
        while self._subscriptions:
            unsubscribe = self._subscriptions.pop()
            unsubscribe()

    def update(self, battery: Battery) -> None:
        """Notify the listeners of a battery's change, and then of its bank's. A new battery is added."""
        has_joined = False
        if battery.available:
            has_joined = self._membership.admit(battery.address)
        if battery.address in self._membership.addresses:
            self.changes.notify(DeviceChange(self[battery.address]))
            self._update_bank(has_new_members=has_joined)

    def forget(self, address: str) -> None:
        """Remove a device that the owner has deleted. A bank that remains goes on without it."""
        self._membership.addresses.pop(address, None)
        if BANK in self:
            self._update_bank(has_new_members=True)

    def _update_bank(self, *, has_new_members: bool = False) -> None:
        """If there is to be a bank, add it, update its attendance and notify the listeners.

        `has_new_members` says that a battery has joined or left, so that the earlier totals are out of date.
        """
        if not self._membership.has_bank:
            return
        self._membership.addresses[BANK] = None
        has_new_attendance = self._membership.update_attendance()
        self.changes.notify(DeviceChange(self[BANK], has_new_members or has_new_attendance))

    def _sample(self) -> None:
        """Update the attendance, which can change with time alone, and notify the listeners of `samples`."""
        with self.samples.error_guard:
            if BANK in self and self._membership.update_attendance():
                self.changes.notify(DeviceChange(self[BANK], has_new_members=True))
        self.samples.notify()
