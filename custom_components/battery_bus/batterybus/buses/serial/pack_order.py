"""Tells which pack is which in a reply for all packs, whose records have no address.

A master lists its packs in a fixed order, but some masters leave out a pack that is off. The records after
the gap then move up by one place.
"""

from collections.abc import Sequence
from itertools import count, islice
from typing import Final

from ...state.batteries import Batteries, unidentified_address
from ...tables.serial.protocol import Reading
from ...tables.survey import Decisions
from ...vocabulary import number

Fingerprint = list[float]
"""The values that tell one pack from another: its cycles first, and then its ratings."""
_FINGERPRINT_KEYS: Final = ("cycle_count", "cell_count", "design_capacity", "capacity")
_LAST_MASTER_ADDRESS: Final = 1
_CYCLES_DURING_A_RESTART: Final = 3


class PackOrder:
    """Gives each record of such a reply its pack's address, or the address of an unidentified pack.

    The first record is always the master's. While the list has all its places, a record's place decides.
    While the list is short, only its fingerprint does. What is learned is kept in `decisions`.
    """

    def __init__(self, batteries: Batteries, decisions: Decisions) -> None:
        self.left_out: set[str] = set()
        """The known packs that had no record in the latest list of measurements."""
        self.has_changed = False
        """The latest list of measurements has other packs, or other places, than the one before."""
        self._batteries, self._decisions = batteries, decisions
        self._addresses: list[str | None] = []
        """For each place in the latest list of measurements, its pack's address if that is known."""
        self._moved_flags: set[tuple[str, str]] = set()
        """Addresses with a flag that was raised when a new pack may have taken over their place."""

    def may_use_places(self) -> bool:
        """Packs that have answered at their own address are never numbered by their place."""
        return not self._decisions.get("own_addresses")

    def note_own_address(self, address: str) -> None:
        own = self._decisions.get("own_addresses", [])
        if int(address) > _LAST_MASTER_ADDRESS and address not in own:
            self._decisions["own_addresses"] = [*own, address]

    def forget(self, address: str) -> None:
        """The owner has deleted the pack, so a list without it is complete."""
        decisions = self._decisions
        for key in ("own_addresses", "pack_order"):
            if key in decisions:
                decisions[key] = [other for other in decisions[key] if other != address]
        if "fingerprints" in decisions:
            decisions["fingerprints"] = {a: f for a, f in decisions["fingerprints"].items() if a != address}
        self._addresses = []

    def assign(self, records: Sequence[Reading]) -> list[Reading]:
        """The records of one reply, under their packs' addresses."""
        self.has_changed = False
        if not self.may_use_places():
            self.left_out = set()
            return [records[0]]
        if records[0].has_measurements:
            self._follow_measurements(records)
        addresses = self._addresses_for(records)
        assigned = [
            record._replace(address=address or unidentified_address(place))
            for place, (record, address) in enumerate(zip(records, addresses, strict=False))
        ]
        return assigned if records[0].has_measurements else self._keep_moved_flags(assigned)

    def _addresses_for(self, records: Sequence[Reading]) -> Sequence[str | None]:
        """A list of alarms has no fingerprints, so it follows the latest list of measurements."""
        master = records[0].address
        if len(records) == len(self._addresses):
            return self._addresses
        order = self._order(master)
        if not self._addresses and len(order) in (1, len(records)):
            return _with_new_places(order, len(records))
        return [master]

    def _order(self, master: str) -> list[str]:
        """The addresses in the order of a complete list."""
        known = self._decisions.get("pack_order") or sorted(self._batteries, key=int)
        return [master, *(address for address in known if int(address) > int(master))]

    def _follow_measurements(self, records: Sequence[Reading]) -> None:
        order = self._order(records[0].address)
        if len(records) < len(order):  # a place that has always been blank is not missed
            order = [order[0], *(address for address in order[1:] if address in self._batteries)]
        before = self._addresses
        if self._is_same_list(records, is_complete=len(records) >= len(order)):
            self._addresses = [self._unless_in_doubt(*place) for place in zip(before, records, strict=True)]
        else:
            self._addresses = self._identify(records, order)
        self.has_changed = self._addresses != before
        if len(records) >= len(order) and None not in self._addresses:
            order = [address for address in self._addresses if address is not None]
        self.left_out = set(order) - set(self._addresses)
        fingerprints = {
            address: _fingerprint(record)
            for record, address in zip(records, self._addresses, strict=True)
            if address is not None and not record.is_blank
        }
        self._decisions["pack_order"] = order
        self._decisions["fingerprints"] = self._decisions.get("fingerprints", {}) | fingerprints

    def _is_same_list(self, records: Sequence[Reading], *, is_complete: bool) -> bool:
        """A short list may keep its length although one pack has returned and another has gone."""
        if len(records) != len(self._addresses):
            return False
        if is_complete:
            return None not in self._addresses
        known = self._decisions.get("fingerprints", {})
        return all(
            address is None or record.is_blank or _may_follow(known.get(address), _fingerprint(record))
            for record, address in zip(records, self._addresses, strict=True)
        )

    def _unless_in_doubt(self, address: str | None, record: Reading) -> str | None:
        """A pack that comes to look just like an absent one may be that one, back in its place."""
        known, seen = self._decisions.get("fingerprints", {}), _fingerprint(record)
        is_master = address == self._addresses[0]
        if address is None or is_master or seen == known.get(address):
            return address
        return None if any(seen == known.get(absent) for absent in self.left_out) else address

    def _identify(self, records: Sequence[Reading], order: list[str]) -> list[str | None]:
        master, *others = order
        is_complete = len(records) >= len(order)
        # Where the places can decide, an old fingerprint must not overrule them.
        candidates = [address for address in others if address in self._addresses or not is_complete]
        fits = [self._packs_that_fit(record, candidates) for record in records[1:]]
        certain = [master, *_certain_matches(fits)]
        if not is_complete:
            return certain
        if len(records) > len(order):
            self._note_moved_flags([address for address in others if address not in certain])
        unused = (address for address in _with_new_places(order, len(records)) if address not in certain)
        return [address or next(unused) for address in certain]

    def _packs_that_fit(self, record: Reading, candidates: list[str]) -> list[str]:
        """An exact match rules out the packs that would have needed many cycles to get there."""
        fitting = [address for address in candidates if self._fits(address, record)]
        known, seen = self._decisions.get("fingerprints", {}), _fingerprint(record)
        if not any(known.get(address) == seen for address in fitting):
            return fitting
        return [a for a in fitting if seen[0] - known.get(a, seen)[0] <= _CYCLES_DURING_A_RESTART]

    def _fits(self, address: str, record: Reading) -> bool:
        """Whether the record can be this pack's."""
        if record.is_blank:
            return False
        known, seen = self._decisions.get("fingerprints", {}).get(address), _fingerprint(record)
        if known is None:
            return True
        if address in self._addresses:
            return seen == known
        # The pack has been out of sight, and may have gone through any number of cycles.
        return seen[0] >= known[0] and seen[1:] == known[1:]

    def _note_moved_flags(self, addresses: list[str]) -> None:
        for address in addresses:
            if address in self._batteries:
                self._moved_flags |= {(address, key) for key in self._batteries[address].alarms.raised}

    def _keep_moved_flags(self, records: list[Reading]) -> list[Reading]:
        """A flag whose pack may now have another number ends only when no pack has it."""
        self._moved_flags = {
            (address, key)
            for address, key in self._moved_flags
            if any(record.values.get(key) for record in records)
        }
        for record in records:
            record.values.update(
                {key: True for address, key in self._moved_flags if address == record.address}
            )
        return records


def _fingerprint(record: Reading) -> Fingerprint:
    return [number(record.values, key) or 0 for key in _FINGERPRINT_KEYS]


def _may_follow(before: Fingerprint | None, after: Fingerprint) -> bool:
    """From one round to the next a pack may complete a cycle, and learn its capacity anew."""
    return before is None or (after[0] - before[0] in (0, 1) and after[1:-1] == before[1:-1])


def _certain_matches(fits: list[list[str]]) -> list[str | None]:
    """Given the packs that each record fits, the one that it must be.

    Packs that look alike keep their order, so they can be told apart while all of them are there.
    """
    matches: list[str | None] = []
    for place, packs in enumerate(fits):
        rivals = [other for other, theirs in enumerate(fits) if not set(packs).isdisjoint(theirs)]
        is_certain = packs and len(rivals) == len(packs) and all(fits[other] == packs for other in rivals)
        matches.append(packs[rivals.index(place)] if is_certain else None)
    return matches


def _with_new_places(order: list[str], length: int) -> list[str]:
    """The addresses of a list of this length. A new place gets the lowest number that is free."""
    if length <= len(order):
        return order
    free = (str(address) for address in count(int(order[0])) if str(address) not in order)
    return sorted([*order, *islice(free, length - len(order))], key=int)
