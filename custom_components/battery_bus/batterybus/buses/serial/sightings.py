"""Confirms new packs on a port without a checksum, where one wrong bit can name a pack that is not there."""

from collections import Counter
from collections.abc import Iterable
from typing import Final

SIGHTINGS_NEEDED: Final = 3


class Sightings:
    """Counts in how many replies each address has appeared."""

    def __init__(self) -> None:
        self._in_a_row: dict[bytes, Counter[str]] = {}
        """For each request, in how many of its latest replies in a row each address has appeared."""
        self._replies = Counter[bytes]()
        """How many replies each request has had."""
        self._in_all = Counter[str]()
        """In how many replies each address has appeared, whatever the request."""
        self._first_request: dict[str, bytes] = {}
        """For each address, the request in whose reply it first appeared."""

    def note(self, request: bytes, addresses: Iterable[str]) -> None:
        """Record the addresses in one reply."""
        before = self._in_a_row.get(request, Counter())
        named = set(addresses)
        self._in_a_row[request] = Counter({address: before[address] + 1 for address in named})
        self._replies[request] += 1
        self._in_all.update(named)
        for address in named:
            self._first_request.setdefault(address, request)

    def is_proven(self, address: str) -> bool:
        """Return whether several replies in a row to one request have named the address."""
        return any(counts[address] >= SIGHTINGS_NEEDED for counts in self._in_a_row.values())

    def strays(self) -> list[str]:
        """Return the addresses that were named only once, although their request was answered often."""
        return [
            address
            for address, request in self._first_request.items()
            if self._in_all[address] == 1 and self._replies[request] >= SIGHTINGS_NEEDED
        ]

    def forget(self, address: str) -> None:
        """Make a deleted pack prove itself anew."""
        for counts in self._in_a_row.values():
            counts.pop(address, None)
