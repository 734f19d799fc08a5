"""Decides what to ask the packs next.

Each round asks every pack for its values. Between rounds, one request for equipment data is sent, and one
empty address is tried, so that a new pack is found.
"""

import asyncio
import logging
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass
from itertools import zip_longest
from typing import Final

from ...tables.serial.protocol import Plan, SerialProtocol
from ...tables.serial.readings import Reading, count_packs
from .reply_timeout import ReplyTimeout
from .sightings import SIGHTINGS_NEEDED

_LOGGER: Final = logging.getLogger(__name__)

# Times in seconds.
_SHORTEST_ROUND: Final = 2.0
_GONE_AFTER: Final = 20.0
_REFRESH_DURING_SEARCH: Final = 6.0

_TRIES: Final = 3
"""After so many requests without a reply, a pack counts as gone, and a further request as unsupported."""
_RETRY_ROUNDS: Final = 32
"""What has never been answered is tried again once in so many rounds."""
_NEW_PACKS_PER_ROUND: Final = 2  # so that a round does not suddenly outlast the packs' freshness
_RARE_REQUESTS_AT_FIRST: Final = 2


@dataclass
class _Pack:
    """One pack, or all the packs that a master lists in one reply."""

    plan: Plan
    heard_at: float
    misses: int = 0
    missed_at: float = float("inf")

    def is_gone(self, now: float) -> bool:
        """Return whether it has missed several replies in a row, and has been silent for a while too."""
        return self.misses >= _TRIES and now - self.heard_at > _GONE_AFTER


class Poller:
    """Polls the packs in one protocol.

    A pack's main request is the one for its measurements, and the pack is known here by that request. Its
    plan lists the further requests: those for each round, such as alarms, and the rare ones for equipment
    data. An address is empty while no pack answers there. To hand readings over is to give them to the
    batteries.

    Some masters list all their packs in one reply. The request for that list then counts as a single pack.
    """

    def __init__(
        self,
        protocol: SerialProtocol,
        ask: Callable[[bytes], Awaitable[list[Reading] | None]],
        take: Callable[[list[Reading]], None],
        reply_timeout: ReplyTimeout,
        may_ask_for_all: Callable[[], bool],
    ) -> None:
        """`ask` sends a request and returns its readings, and `take` gives readings to the batteries.

        `may_ask_for_all` returns whether a master's list of all packs may be used.
        """
        self._protocol = protocol
        self._send = ask
        self._take = take
        self._reply_timeout = reply_timeout
        self._may_ask_for_all = may_ask_for_all
        self._time = asyncio.get_running_loop().time
        self._round = 0
        """The number of the present round, counted from 0."""
        self._packs: dict[bytes, _Pack] = {}
        """The packs that have answered and are being polled, by their main request."""
        self._possible_packs: list[bytes] = []
        """The main request for each address at which a pack may be."""
        self._round_asked: dict[bytes, int] = {}
        """The round in which each rare request, and each empty address, was last asked."""
        self._ever_answered: set[bytes] = set()
        """Those further requests of each round that have been answered at least once."""
        self._times_sent = Counter[bytes]()
        """How often each further request of a round was sent, to tell when it seems to be unsupported."""

    async def find_packs(self, first: bytes, readings: list[Reading]) -> None:
        """Ask every address, given the first request that was answered and its readings.

        The packs are handed over together at the end, so that the bank's total never covers only some.
        """
        self._possible_packs = list(dict.fromkeys((first, *self._protocol.neighbours(first))))
        await asyncio.sleep(self._protocol.pause)
        if not self._protocol.has_checksum:  # a new pack counts only once several replies have named it
            for _ in range(SIGHTINGS_NEEDED - 1):
                readings = await self._ask(first) or readings
        self._note_result(first, readings)
        found = await self._ask_other_addresses(first, readings)
        if listed := await self._ask_for_all():  # the master's list replaces the requests to single packs
            request, readings = listed
            self._packs = {}
            self._possible_packs = [request]
            found = self._note_result(request, readings)
        self._take(found)

    async def _ask_other_addresses(self, first: bytes, first_readings: list[Reading]) -> list[Reading]:
        """Ask each empty address, and return all readings that have not been handed over yet.

        The search is slow. If no second pack has been found after a few seconds, the pack of the request
        `first` is handed over, and is polled now and then during the rest of the search. If one has been
        found by then, all are held back to the end, so that the bank's total never covers only some.
        """
        held_back = first_readings
        others: list[Reading] = []
        refreshed_at = self._time()
        for request in self._addresses_to_search():
            is_holding_a_bank = bool(held_back and others)
            if self._time() - refreshed_at >= _REFRESH_DURING_SEARCH and not is_holding_a_bank:
                held_back = []
                refreshed_at = self._time()
                await self._poll_pack(position=0, main_request=first)
            others += self._note_result(request, await self._ask(request))
        return held_back + others

    def _addresses_to_search(self) -> Iterator[bytes]:
        """Yield the request for each empty address.

        If a late reply has lengthened the timeout meanwhile, a slow pack may have been missed, so those that
        are still empty are yielded again.
        """
        timeout = None
        while timeout != self._reply_timeout.learned:
            timeout = self._reply_timeout.learned
            yield from self._empty_addresses()

    def _empty_addresses(self) -> list[bytes]:
        return [request for request in self._possible_packs if request not in self._packs]

    async def _ask_for_all(self) -> tuple[bytes, list[Reading]] | None:
        """If only one pack has answered, ask it as a master for the list of all its packs.

        Return that request and its readings if the list has several packs, and otherwise None.
        """
        if len(self._packs) != 1 or not self._may_ask_for_all():
            return None
        (master,) = self._packs
        request = self._protocol.requests_for_all.get(master)
        if request is None:
            return None
        readings = await self._ask(request)
        return (request, readings) if count_packs(readings) > 1 else None

    async def run(self) -> None:
        """Poll in rounds until no pack answers any more."""
        while self._packs:
            began = self._time()
            await self.ask_rare(at_first=_RARE_REQUESTS_AT_FIRST)
            for position, request in enumerate(list(self._packs)):
                if request in self._packs:  # it may have been dropped during this round
                    await self._poll_pack(position, request)
            await self._look_for_new_packs()
            # Now and then, check whether a master that seemed alone lists other packs by now.
            if self._round % _RETRY_ROUNDS == _RETRY_ROUNDS - 1 and await self._ask_for_all():
                # The others may just have been switched on, and may answer at their own addresses too.
                (master,) = self._packs
                await self.find_packs(master, await self._ask(master))
            self._round += 1
            await asyncio.sleep(began + _SHORTEST_ROUND - self._time())

    async def _ask(self, request: bytes, *, hand_over: bool = False) -> list[Reading]:
        """Send a request and return its readings, if any. With `hand_over`, the batteries get them too."""
        readings = await self._send(request)
        if readings is None:
            return []
        if hand_over:
            self._take(readings)
        await asyncio.sleep(self._protocol.pause)
        return readings

    def _note_result(self, request: bytes, readings: list[Reading]) -> list[Reading]:
        """Record whether a main request was answered, and return the readings that count.

        A reply of zeros keeps a known pack in the round, but does not add a new one.
        """
        now = self._time()
        is_known = request in self._packs
        if not is_known and not count_packs(readings):
            return []
        if not readings:
            self._note_miss(request, now)
            return []
        addresses = [reading.address for reading in readings]
        plan = self._protocol.plan(request, addresses)
        if not is_known:
            _LOGGER.debug("Polling the %s pack(s) %s", self._protocol.name, ", ".join(addresses))
            for rare in plan.rarely:  # the pack may have been replaced, which its serial number will show
                self._round_asked.pop(rare, None)
        self._packs[request] = _Pack(plan, heard_at=now)
        return readings

    def _note_miss(self, request: bytes, now: float) -> None:
        """Count a missed reply, and stop asking a pack that is gone.

        While no pack answers, the cable may be out. All then stay in the round, so that they return together.
        """
        pack = self._packs[request]
        # This compares with the pack's previous miss, and is False at its first.
        have_others_answered = any(other.heard_at > pack.missed_at for other in self._packs.values())
        pack.misses += 1
        pack.missed_at = now
        if all(other.is_gone(now) for other in self._packs.values()):
            _LOGGER.debug("No pack answers any more")
            self._packs.clear()
        elif have_others_answered and pack.is_gone(now):
            _LOGGER.debug("The pack at address %d no longer answers", self._protocol.address_of(request))
            del self._packs[request]

    async def _poll_pack(self, position: int, main_request: bytes) -> None:
        """Send a pack its main request and, if it answers, the further requests of each round.

        A further request that the pack has never answered is retried only rarely. The pack's `position` in
        the round spreads those retries over different rounds.
        """
        if not self._note_result(main_request, await self._ask(main_request, hand_over=True)):
            return
        is_retry_round = (self._round + position) % _RETRY_ROUNDS == 0
        for request in self._packs[main_request].plan.each_round:
            is_unsupported = request not in self._ever_answered and self._times_sent[request] >= _TRIES
            if is_unsupported and not is_retry_round:
                continue
            self._times_sent[request] += 1
            if await self._ask(request, hand_over=True):
                self._ever_answered.add(request)

    async def ask_rare(self, *, at_first: int) -> None:
        """Send the request for equipment data that has waited longest, taking the packs in turn.

        While some have never been sent, `at_first` different requests are sent instead of one, so that new
        packs get their names sooner. A request that a plan lists twice is sent twice in a row.
        """
        plans = [pack.plan.rarely for pack in self._packs.values()]
        requests = [request for turn in zip_longest(*plans) for request in turn if request]
        has_sent_all = all(request in self._round_asked for request in requests)
        how_many = 1 if has_sent_all else at_first
        for request in self._longest_waiting_first(requests)[:how_many]:
            self._round_asked[request] = self._round
            for _ in range(requests.count(request)):
                await self._ask(request, hand_over=True)

    async def _look_for_new_packs(self) -> None:
        """Ask the empty address that has waited longest, and if a pack answers there, the next one too."""
        for request in self._longest_waiting_first(self._empty_addresses())[:_NEW_PACKS_PER_ROUND]:
            self._round_asked[request] = self._round
            if not self._note_result(request, await self._ask(request, hand_over=True)):
                return

    def _longest_waiting_first(self, requests: list[bytes]) -> list[bytes]:
        """Return each request once, ordered by the round in which it was last sent."""
        return sorted(dict.fromkeys(requests), key=lambda request: self._round_asked.get(request, -1))
