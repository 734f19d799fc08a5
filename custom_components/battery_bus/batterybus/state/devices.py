"""The devices of the tree: a battery, a system that reports its own totals, and a bank that we add up.

All three offer the same things: values, flags with the parts that raised them, parts and missing parts.

- The *parts* of a system or bank are its batteries, packs, modules or stacks. A bank's parts are also called
  its *members*. A member is *missing* if it has stopped reporting while others go on.
- *Live* values are the latest that a battery has sent. A reader, such as Home Assistant, may delay them. It
  then passes `shown`, which has the values and flags that it displays for each address, so that a bank or
  system agrees with its parts. An address that is not in `shown` is read live.
- An *unidentified* pack is one whose address is not known. It counts in the bank, but is no device.
- A *flag* is a warning, a protection or a fault.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Final, Protocol

from ..tables.topology import Topology
from ..vocabulary import MAIN, Values
from . import derived
from .bank import Bank, Member
from .battery import Battery
from .membership import Membership

Flags = dict[str, list[str]]
"""Each raised flag, with the addresses of the parts that raised it. The list is empty if no part did."""


class Shown(Protocol):
    """What a reader has on show for one device. `Throttle` has this shape."""

    values: Values
    active_flags: list[str]
    known_keys: set[str]


ShownDevices = Mapping[str, Shown]
"""What a reader has on show, by address."""
_NOTHING_SHOWN: Final[ShownDevices] = MappingProxyType({})


@dataclass(frozen=True, slots=True)
class DeviceState:
    """The values and flags of a device at one moment."""

    values: Values
    flags: Flags
    is_present: bool
    """Whether the device reports. A bank can be present before it has any values."""
    has_counted_energy: bool
    """Whether an energy meter behind the device has had a sample."""


def flags_with_parts(raised_by_part: Mapping[str, Iterable[str]]) -> Flags:
    """Turn the raised flags of each part into the parts of each raised flag."""
    flags: Flags = {}
    for address, raised in raised_by_part.items():
        for key in raised:
            flags.setdefault(key, []).append(address)
    return flags


class Device(ABC):
    """A node of the device tree. It stores nothing, and reads the batteries when it is asked."""

    def __init__(self, address: str, membership: Membership) -> None:
        """`membership` knows the batteries of the link, and which of them belong to a bank or system."""
        self.address = address
        self._membership = membership
        self._batteries = membership.batteries

    @property
    def battery(self) -> Battery | None:
        """The battery at the device's address. A bank has none."""
        return self._batteries.get(self.address)

    @property
    def parent(self) -> str | None:
        """The address of the bank or system that the device belongs to. None for a top-level device."""
        return self._membership.parent_of(self.address)

    @property
    def parts(self) -> list[str]:
        """The addresses of the device's batteries, packs, modules or stacks, in order."""
        return self._membership.parts_of(self.address)

    @property
    def is_system_part(self) -> bool:
        """Whether a system reports for this device, even if that system has not been heard yet."""
        return self._membership.topology is Topology.SYSTEM and self.address != MAIN

    @property
    def is_main(self) -> bool:
        """Whether this is a system, or a battery whose protocol has no addresses.

        Both have the address MAIN, which is "0". So may one of a bank's packs, but that is not a main device.
        """
        return self.address == MAIN and self._membership.topology is not Topology.PACKS

    @property
    def is_minor_part(self) -> bool:
        """Whether this is a part of a system or one of several packs, rather than a complete battery."""
        return self.is_system_part or self._membership.has_packs

    @property
    def follows_shown_parts(self) -> bool:
        """Whether `read` adds up the values that the parts have on show, rather than their live ones."""
        return False

    @abstractmethod
    def read(self, shown: ShownDevices = _NOTHING_SHOWN, *, live: bool = False) -> DeviceState:
        """Return the device's present state.

        With `live`, a bank adds up its members' live values, even where `shown` has others. The parts' flags
        come from `shown` either way.
        """

    @abstractmethod
    def is_complete(self, shown: ShownDevices = _NOTHING_SHOWN) -> bool:
        """Return whether the device reports, and its totals leave no part out."""

    def missing_parts(self, shown: ShownDevices = _NOTHING_SHOWN) -> list[str]:
        """Return the addresses of the parts that do not report, while the device as a whole does."""
        return []

    def _has_values(self, address: str, shown: ShownDevices) -> bool:
        """Return whether an address shows any value or, if it is read live, whether it is available."""
        if address in shown:
            return bool(shown[address].values)
        return self._batteries[address].available

    def _raised_flags(self, address: str, shown: ShownDevices) -> Collection[str]:
        """Return a part's raised flags. Those in `shown` include any that is kept on because it flickers."""
        if address in shown:
            return shown[address].active_flags
        return self._batteries[address].alarms.raised

    def _state(
        self,
        values: Values,
        raised: Iterable[str],
        batteries: list[Battery],
        shown: ShownDevices,
        *,
        is_present: bool,
    ) -> DeviceState:
        """Build the device's state from its `values` and its `raised` flags.

        This adds the parts that raised each flag, and the time to empty or to full. That time comes from the
        summed current of `batteries`, which are the batteries behind the values.
        """
        flags = flags_with_parts({part: self._raised_flags(part, shown) for part in self.parts})
        for key in raised:
            flags.setdefault(key, [])
        smoothed_current = sum(battery.sampler.trend.current for battery in batteries)
        values |= derived.time_left(values, smoothed_current)
        has_counted_energy = any(battery.meter.has_sampled for battery in batteries)
        return DeviceState(values, flags, is_present, has_counted_energy)


class BatteryDevice(Device):
    """A device that reports its own values: a single battery, or a part of a bank or system."""

    def read(self, shown: ShownDevices = _NOTHING_SHOWN, *, live: bool = False) -> DeviceState:
        """Return the battery's live values, whatever `live` says. `shown` affects only its parts' flags.

        A system's values include the highest and lowest cell values that only its parts report.
        """
        battery = self._batteries[self.address]
        values = battery.settled_values()
        self._batteries.add_values_from_parts(self.address, values)
        return self._state(values, battery.alarms.raised, [battery], shown, is_present=bool(values))

    def is_complete(self, shown: ShownDevices = _NOTHING_SHOWN) -> bool:
        """Return whether the battery has values, and its bank has not left it out for sending only zeros."""
        is_missing = self.address in self._membership.attendance.missing
        if is_missing and not self._batteries[self.address].has_measurements:
            return False
        return self._has_values(self.address, shown)


class SystemDevice(BatteryDevice):
    """A battery that reports the totals of its parts itself, so it is complete even if a part is silent."""

    def missing_parts(self, shown: ShownDevices = _NOTHING_SHOWN) -> list[str]:
        """Return the parts that are silent while the system reports."""
        if not self._has_values(self.address, shown):
            return []
        return [part for part in self.parts if not self._has_values(part, shown)]


class BankDevice(Device):
    """The sum of two or more batteries or packs, and of the packs that cannot be identified."""

    @property
    def is_minor_part(self) -> bool:
        """Always False, because a bank is a top-level device."""
        return False

    @property
    def follows_shown_parts(self) -> bool:
        """Whether the bank adds up its members' shown values, rather than their live ones.

        A bank of packs does not, because packs are published so slowly that its totals would lag.
        """
        return not self._membership.has_packs

    def read(self, shown: ShownDevices = _NOTHING_SHOWN, *, live: bool = False) -> DeviceState:
        """Return the totals of the members that are not missing, and the flags of all members.

        With `live`, the totals are made from the members' live values, even where `shown` has others.
        """
        bank = self._assemble(shown, live=live or not self.follows_shown_parts)
        counted = self._membership.counted_batteries()
        return self._state(bank.values(), bank.raised, counted, shown, is_present=bank.is_present)

    def is_complete(self, shown: ShownDevices = _NOTHING_SHOWN) -> bool:
        """Return whether every member has values and counts in the totals."""
        return self._assemble(shown, live=False).is_complete

    def missing_parts(self, shown: ShownDevices = _NOTHING_SHOWN) -> list[str]:
        """Return the members that are silent or left out of the totals, unless all of them are."""
        parts = self.parts
        left_out = self._membership.attendance.missing
        missing = [part for part in parts if part in left_out or not self._has_values(part, shown)]
        if missing == parts:
            return []
        return missing

    def _assemble(self, shown: ShownDevices, *, live: bool) -> Bank:
        """Build the bank from its members, and from the unidentified packs that report or have flags.

        With `live`, the members contribute their live values instead of those in `shown`.
        """
        members = [self._member(address, shown, live=live) for address in self.parts]
        # An unidentified pack's values are summed like any member's. `keys` only names what the bank waits
        # for before it reports "off", so there is no all-clear while this pack's `problem` is absent.
        members += [
            Member(pack.settled_values(), keys=("problem",), raised=pack.alarms.raised)
            for pack in self._batteries.unidentified.values()
            if pack.available or pack.alarms.raised
        ]
        return Bank(members, is_finding_members=self._membership.attendance.is_finding_members)

    def _member(self, address: str, shown: ShownDevices, *, live: bool) -> Member:
        """Return what one member contributes: its values in `shown`, or with `live` its live values."""
        if live or address not in shown:
            values = self._batteries[address].settled_values()
        else:
            values = shown[address].values
        # The keys that the member has ever had tell the bank which yes-or-no values to expect from it.
        keys = shown[address].known_keys if address in shown else values.keys()
        is_missing = address in self._membership.attendance.missing
        return Member(values, keys, self._raised_flags(address, shown), is_missing)
