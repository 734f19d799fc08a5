"""Tells which pack is which in a reply for all packs, whose records have no address.

Such a reply is a list, with one record for each pack. A master lists its packs in a fixed order, but some
masters leave out a pack that is off. The list is then short, not complete, and the records after the gap move
up by one place. Other masters send a blank record, which is all zeros.

A fingerprint is the values that tell one pack from another: its cycle count, and then its ratings, which are
the cell count, the design capacity and the capacity.
"""

from collections.abc import Sequence
from itertools import count, islice
from typing import Final

from ...state.batteries import Batteries, unidentified_address
from ...tables.decisions import Decisions
from ...tables.serial.readings import Reading
from ...vocabulary import number

Fingerprint = list[float]
"""The values that tell one pack from another, in the order of `_FINGERPRINT_KEYS`."""
_FINGERPRINT_KEYS: Final = ("cycle_count", "cell_count", "design_capacity", "capacity")
_RATINGS: Final = slice(1, None)
_FIXED_RATINGS: Final = slice(1, -1)  # without the capacity, which a pack learns
_LAST_MASTER_ADDRESS: Final = 1
_CYCLES_DURING_A_RESTART: Final = 3


class PackOrder:
    """Gives each record of a list its pack's address, or a stand-in address if the pack is unidentified.

    The first record is always the master's. In a complete list, a record's place decides, and in a short list
    only its fingerprint does. `_addresses` has the outcome for the latest list of measurements, place by
    place. The order and the fingerprints are kept in `decisions`, which is stored across restarts.
    """

    def __init__(self, batteries: Batteries, decisions: Decisions) -> None:
        self.left_out: set[str] = set()
        """The known packs that had no record in the latest list of measurements."""
        self.has_changed = False
        """The latest list of measurements has other packs, or other places, than the one before."""
        self._batteries = batteries
        self._decisions = decisions
        self._addresses: list[str | None] = []
        """For each place in the latest list of measurements, its pack's address if that is known."""
        self._moved_flags: set[tuple[str, str]] = set()
        """Addresses with a flag that was raised when a new pack may have taken over their place."""

    @property
    def _fingerprints(self) -> dict[str, Fingerprint]:
        """The last fingerprint of each known pack, by address."""
        return self._decisions.get("fingerprints", {})

    def may_use_places(self) -> bool:
        """Return whether packs may be numbered by their place in the master's list.

        That ends once a pack other than the master has answered a request for it alone, because its place may
        differ from its address.
        """
        return not self._decisions.get("own_addresses")

    def note_own_address(self, address: str) -> None:
        """Remember that a pack has answered a request for it alone, unless it is the master."""
        own = self._decisions.get("own_addresses", [])
        if int(address) > _LAST_MASTER_ADDRESS and address not in own:  # a master has address 0 or 1
            self._decisions["own_addresses"] = [*own, address]

    def forget(self, address: str) -> None:
        """Forget a pack that the owner has deleted, so that a list without it counts as complete."""
        decisions = self._decisions
        for key in ("own_addresses", "pack_order"):
            if key in decisions:
                decisions[key] = [other for other in decisions[key] if other != address]
        if "fingerprints" in decisions:
            decisions["fingerprints"] = {
                other: fingerprint for other, fingerprint in self._fingerprints.items() if other != address
            }
        self._addresses = []

    def assign(self, records: Sequence[Reading]) -> list[Reading]:
        """Return the records of one reply under their packs' addresses.

        If the other packs can be asked one by one, only the master's record is returned.
        """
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
        """Return the address for each place, which is None for an unidentified pack.

        A list of alarms has no fingerprints, so it follows the latest list of measurements. If it has
        another length than that, only its first place, the master's, is known.
        """
        master = records[0].address
        if len(records) == len(self._addresses):
            return self._addresses
        order = self._order(master)
        # Before any list of measurements, go by place if the length fits or only the master is known.
        if not self._addresses and len(order) in (1, len(records)):
            return _with_new_places(order, len(records))
        return [master]

    def _order(self, master: str) -> list[str]:
        """Return the addresses in the order of a complete list: the master, and the known packs above it."""
        known = self._decisions.get("pack_order") or sorted(self._batteries, key=int)
        return [master, *(address for address in known if int(address) > int(master))]

    def _follow_measurements(self, records: Sequence[Reading]) -> None:
        """Work out which pack has each place in a list of measurements, and remember the fingerprints."""
        order = self._order(records[0].address)
        # A place that has always been blank has no battery, and the list is not short for lack of it.
        if len(records) < len(order):
            order = [order[0], *(address for address in order[1:] if address in self._batteries)]
        before = self._addresses
        if self._is_same_list(records, is_complete=len(records) >= len(order)):
            self._addresses = [
                self._unless_in_doubt(address, record)
                for address, record in zip(before, records, strict=True)
            ]
        else:
            self._addresses = self._identify(records, order)
        self.has_changed = self._addresses != before
        # Only a complete list in which every pack is identified may change the stored order.
        if len(records) >= len(order) and None not in self._addresses:
            order = [address for address in self._addresses if address is not None]
        self.left_out = set(order) - set(self._addresses)
        fingerprints = {
            address: _fingerprint(record)
            for record, address in zip(records, self._addresses, strict=True)
            if address is not None and not record.is_blank
        }
        self._decisions["pack_order"] = order
        self._decisions["fingerprints"] = self._fingerprints | fingerprints

    def _is_same_list(self, records: Sequence[Reading], *, is_complete: bool) -> bool:
        """Return whether each place still has the pack that it had in the previous list.

        A short list may keep its length although one pack has returned and another has gone, so there the
        fingerprints must agree too.
        """
        if len(records) != len(self._addresses):
            return False
        if is_complete:
            return None not in self._addresses
        known = self._fingerprints
        return all(
            address is None or record.is_blank or _may_follow(known.get(address), _fingerprint(record))
            for record, address in zip(records, self._addresses, strict=True)
        )

    def _unless_in_doubt(self, address: str | None, record: Reading) -> str | None:
        """Return `address`, which this place had before, or None if the record now matches a left-out pack.

        It may then be that pack, back in the list in place of this one.
        """
        known, seen = self._fingerprints, _fingerprint(record)
        is_master = address == self._addresses[0]
        if address is None or is_master or seen == known.get(address):
            return address
        return None if any(seen == known.get(absent) for absent in self.left_out) else address

    def _identify(self, records: Sequence[Reading], order: list[str]) -> list[str | None]:
        """Return the address for each place of a list that has changed. `order` is that of a complete list.

        Fingerprints decide where they can. In a complete list, the remaining places get the remaining
        addresses in their order. In a short list, they stay unidentified.
        """
        master, *others = order
        is_complete = len(records) >= len(order)
        # In a complete list, a pack that has been away goes by its place, not by its old fingerprint.
        candidates = [address for address in others if address in self._addresses or not is_complete]
        fits = [self._packs_that_fit(record, candidates) for record in records[1:]]
        certain = [master, *_certain_matches(fits)]
        if not is_complete:
            return certain
        # A pack has been added, and may take the address of a pack that no fingerprint has identified.
        if len(records) > len(order):
            self._note_moved_flags([address for address in others if address not in certain])
        unused = (address for address in _with_new_places(order, len(records)) if address not in certain)
        return [address or next(unused) for address in certain]

    def _packs_that_fit(self, record: Reading, candidates: list[str]) -> list[str]:
        """Return the candidates whose record this can be.

        If one has exactly the record's fingerprint, those whose last cycle count is far lower are ruled out.
        """
        fitting = [address for address in candidates if self._fits(address, record)]
        known, seen = self._fingerprints, _fingerprint(record)
        if not any(known.get(address) == seen for address in fitting):
            return fitting
        return [
            address
            for address in fitting
            if _cycles_between(known.get(address, seen), seen) <= _CYCLES_DURING_A_RESTART
        ]

    def _fits(self, address: str, record: Reading) -> bool:
        """Return whether the record can be this pack's."""
        if record.is_blank:
            return False
        known, seen = self._fingerprints.get(address), _fingerprint(record)
        if known is None:
            return True
        if address in self._addresses:  # it was in the previous list, only moments ago
            return seen == known
        # The pack has been out of sight, and may have gone through any number of cycles.
        return _cycles_between(known, seen) >= 0 and seen[_RATINGS] == known[_RATINGS]

    def _note_moved_flags(self, addresses: list[str]) -> None:
        """Remember the raised flags at addresses that a newly added pack may have taken over."""
        for address in addresses:
            if address in self._batteries:
                self._moved_flags |= {(address, key) for key in self._batteries[address].alarms.raised}

    def _keep_moved_flags(self, records: list[Reading]) -> list[Reading]:
        """Keep a flag raised at its old address after a new pack may have moved its owner to another one.

        Otherwise the move would look like the end of the alarm. The flag is let go once no record has it.
        """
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
    """Return whether one pack can have these two fingerprints in successive lists.

    In that time it may complete a cycle, and learn its capacity anew.
    """
    if before is None:
        return True
    return _cycles_between(before, after) in (0, 1) and after[_FIXED_RATINGS] == before[_FIXED_RATINGS]


def _cycles_between(before: Fingerprint, after: Fingerprint) -> float:
    return after[0] - before[0]


def _certain_matches(fits: list[list[str]]) -> list[str | None]:
    """Given the packs that each record fits, return the pack that each must be, or None where in doubt.

    Packs that look alike keep their order, so they can be told apart while all of them are there.
    """
    matches: list[str | None] = []
    for place, packs in enumerate(fits):
        # The records that compete for any of these packs, including this one.
        rivals = [other for other, theirs in enumerate(fits) if not set(packs).isdisjoint(theirs)]
        # The match is certain if n records all fit the same n packs. They then pair up in order.
        is_certain = packs and len(rivals) == len(packs) and all(fits[other] == packs for other in rivals)
        matches.append(packs[rivals.index(place)] if is_certain else None)
    return matches


def _with_new_places(order: list[str], length: int) -> list[str]:
    """Return the addresses in `order`, with the lowest free ones above the master's added up to `length`."""
    if length <= len(order):
        return order
    free = (str(address) for address in count(int(order[0])) if str(address) not in order)
    return sorted([*order, *islice(free, length - len(order))], key=int)
