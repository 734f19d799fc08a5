"""What to ask next: every pack in each round, and between rounds a rare request and an empty address."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass
from itertools import zip_longest
from typing import Final

from ...tables.serial.protocol import Plan, Reading, SerialProtocol, count_packs
from .reply_timeout import ReplyTimeout
from .sightings import SIGHTINGS_NEEDED

_SHORTEST_ROUND: Final = 2.0
_GONE_AFTER: Final = 20.0
_LONE_ROUND: Final = 6.0
_TRIES: Final = 3
_RETRY_ROUNDS: Final = 32
_NEW_AT_ONCE: Final = 2  # so that a round does not suddenly outlast the packs' freshness
_RARE_AT_FIRST: Final = 2


@dataclass
class _Pack:
    """One pack, or all that answer one request."""

    plan: Plan
    heard_at: float
    misses: int = 0
    missed_at: float = float("inf")

    def is_gone(self, now: float) -> bool:
        return self.misses >= _TRIES and now - self.heard_at > _GONE_AFTER


class Poller:
    """Asks in one dialect, which a reply has shown."""

    def __init__(
        self,
        protocol: SerialProtocol,
        ask: Callable[[bytes], Awaitable[list[Reading] | None]],
        take: Callable[[list[Reading]], None],
        reply_timeout: ReplyTimeout,
        may_ask_for_all: Callable[[], bool],
    ) -> None:
        self._protocol, self._send, self._take = protocol, ask, take
        self._reply_timeout, self._may_ask_for_all = reply_timeout, may_ask_for_all
        self._time = asyncio.get_running_loop().time
        self._packs: dict[bytes, _Pack] = {}
        self._places: list[bytes] = []
        self._asked_in: dict[bytes, int] = {}
        """The round in which each rare request, and each empty address, was last asked."""
        self._answered: set[bytes] = set()
        self._unanswered = Counter[bytes]()
        self._round = 0

    async def sweep(self, first: bytes, readings: list[Reading]) -> None:
        """Ask every address. The packs are handed over together, so that their total is never of a part.

        A pack that seems to be alone makes no total, so it is read meanwhile.
        """
        self._places = list(dict.fromkeys((first, *self._protocol.neighbours(first))))
        await asyncio.sleep(self._protocol.pause)
        if not self._protocol.has_checksum:  # a new pack counts only once several replies have named it
            for _ in range(SIGHTINGS_NEEDED - 1):
                readings = await self._ask(first) or readings
        self._note(first, readings)
        held, others, read_at = readings, list[Reading](), self._time()
        for request in self._places_to_sweep():
            if self._time() - read_at >= _LONE_ROUND and not (held and others):
                held, read_at = [], self._time()
                await self._ask_pack(0, first)
            others += self._note(request, await self._ask(request))
        if listed := await self._ask_for_all():
            request, readings = listed
            self._packs, self._places = {}, [request]
            self._take(self._note(request, readings))
        else:
            self._take(held + others)

    def _places_to_sweep(self) -> Iterator[bytes]:
        """Each empty address, and each again if a reply has come late meanwhile."""
        timeout = None
        while timeout != self._reply_timeout.learned:
            timeout = self._reply_timeout.learned
            yield from [request for request in self._places if request not in self._packs]

    async def _ask_for_all(self) -> tuple[bytes, list[Reading]] | None:
        """The request for all packs and its readings, if a master that seems alone lists others."""
        if len(self._packs) != 1 or not self._may_ask_for_all():
            return None
        request = self._protocol.for_all.get(next(iter(self._packs)))
        if request and count_packs(readings := await self._ask(request)) > 1:
            return request, readings
        return None

    async def run(self) -> None:
        """Returns when no pack answers any more."""
        while self._packs:
            began = self._time()
            await self.ask_rare(_RARE_AT_FIRST)
            await self._ask_packs()
            await self._look_for_packs()
            if self._round % _RETRY_ROUNDS == _RETRY_ROUNDS - 1 and await self._ask_for_all():
                # The others may have just been switched on, and answer at their own addresses too.
                master = next(iter(self._packs))
                await self.sweep(master, await self._ask(master))
            self._round += 1
            await asyncio.sleep(began + _SHORTEST_ROUND - self._time())

    async def _ask(self, request: bytes) -> list[Reading]:
        if (readings := await self._send(request)) is not None:
            await asyncio.sleep(self._protocol.pause)
        return readings or []

    async def _read(self, request: bytes) -> list[Reading]:
        if (readings := await self._send(request)) is not None:
            self._take(readings)
            await asyncio.sleep(self._protocol.pause)
        return readings or []

    def _note(self, request: bytes, readings: list[Reading]) -> list[Reading]:
        """Record whether a request was answered. A blank keeps a known pack in the round, but adds none."""
        now = self._time()
        if not (count_packs(readings) or request in self._packs):
            return []
        if readings:
            plan = self._protocol.plan(request, [reading.address for reading in readings])
            if request not in self._packs:  # it may have been replaced, which its serial number will show
                for rare in plan.now_and_then:
                    self._asked_in.pop(rare, None)
            self._packs[request] = _Pack(plan, now)
        elif pack := self._packs.get(request):
            self._note_miss(request, pack, now)
        return readings

    def _note_miss(self, request: bytes, pack: _Pack, now: float) -> None:
        """Count a missed reply, and stop asking a pack that is gone.

        While no pack answers, the cable may be out. All then stay in the round, so that they return together.
        """
        have_others_answered = any(other.heard_at > pack.missed_at for other in self._packs.values())
        pack.misses, pack.missed_at = pack.misses + 1, now
        if all(other.is_gone(now) for other in self._packs.values()):
            self._packs.clear()
        elif have_others_answered and pack.is_gone(now):
            del self._packs[request]

    async def _ask_packs(self) -> None:
        for place, request in enumerate(list(self._packs)):
            if request in self._packs:
                await self._ask_pack(place, request)

    async def _ask_pack(self, place: int, request: bytes) -> None:
        if not self._note(request, await self._read(request)):
            return
        for further in self._packs[request].plan.each_round:
            is_in_vain = further not in self._answered and self._unanswered[further] >= _TRIES
            if not is_in_vain or (self._round + place) % _RETRY_ROUNDS == 0:
                self._unanswered[further] += 1
                if await self._read(further):
                    self._answered.add(further)

    async def ask_rare(self, at_first: int) -> None:
        """Each in its turn. One that a plan has twice in a row is asked twice."""
        plans = [pack.plan.now_and_then for pack in self._packs.values()]
        rare = [request for turn in zip_longest(*plans) for request in turn if request]
        is_first_pass = not self._asked_in.keys() >= set(rare)
        for request in self._longest_unasked(rare)[: at_first if is_first_pass else 1]:
            self._asked_in[request] = self._round
            for _ in range(rare.count(request)):
                await self._read(request)

    async def _look_for_packs(self) -> None:
        empty = [request for request in self._places if request not in self._packs]
        for request in self._longest_unasked(empty)[:_NEW_AT_ONCE]:
            self._asked_in[request] = self._round
            if not self._note(request, await self._read(request)):
                return

    def _longest_unasked(self, requests: list[bytes]) -> list[bytes]:
        return sorted(dict.fromkeys(requests), key=lambda request: self._asked_in.get(request, -1))
