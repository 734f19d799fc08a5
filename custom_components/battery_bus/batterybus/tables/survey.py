"""What has been heard on a bus: the evidence from which protocols recognise themselves."""

from collections.abc import Container, Iterable
from dataclasses import dataclass
from operator import eq
from typing import Final, Protocol, TypedDict

from ..frames import ERROR, REMOTE, STANDARD_MASK
from .traits import Trait

MAX_UNKNOWN_IDS: Final = 256
"""Unknown 29-bit IDs remembered. There are few enough 11-bit IDs to keep them all."""

_ROUNDS: Final = 3
_NOISY_IDS: Final = 16


class FrameTiming(Protocol):
    """The seconds within which a round is through, and after which a frame counts as gone."""

    round: float
    silence: float


class Decisions(TypedDict, total=False):
    """What outlasts the evidence for it. It is stored as it stands."""

    name: str
    voltage_scale: float | None
    deye: bool
    luxpower: bool
    first_35f: list[int]
    """Its capacity, and the state of charge, at the reading with which later ones are compared."""
    remaining_in_35f: bool
    first_379: list[int]
    remaining_in_379: bool
    long_string: bool
    whole_degrees: bool
    """The cell temperatures in 0x370 are in 1 °C, not 0.1 °C."""
    coldest_unfilled: bool
    """The lowest temperature in 0x322 has stayed at zero in a warm battery."""
    current_step: float
    """The amperes in a step of the current in Pylontech's 0x61."""
    single_packs: bool
    """Packs have spoken for themselves, so what is said of them together is not read."""
    partial_bank: bool
    """Some pack is never heard, so those that are have no total."""
    own_addresses: list[str]
    """The packs, other than a master, that have answered at their own address."""
    pack_order: list[str]
    """The addresses of the places in a master's reply for all packs."""
    fingerprints: dict[str, list[float]]
    """By address, the values that tell a pack from the others in that reply."""


@dataclass(slots=True)
class LatestFrame:
    """The latest frame with one ID."""

    data: bytes
    first: float
    time: float
    rounds: int = 1
    alike: int = 1
    """Frames in a row that resemble the one before, counted until the ID is steady."""
    trusted: bool = True

    @property
    def steady(self) -> bool:
        return self.alike >= _ROUNDS

    @property
    def settled(self) -> bool:
        return self.steady or self.rounds >= _ROUNDS

    def start_afresh(self) -> None:
        self.first, self.rounds = self.time, 0
        if self.trusted:  # one that is not keeps its count, or rare frames never would be
            self.alike = 0

    def count_round(self) -> bool:
        """Says whether this is one of the first rounds of a trusted ID."""
        if self.rounds >= _ROUNDS:
            return False
        self.rounds += 1
        return self.trusted

    def compare_with(self, before: bytes) -> bool:
        """Says whether the ID has just become steady, and with that trusted."""
        if self.steady:
            return False
        self.alike = self.alike + 1 if _resemble(self.data, before) else 1
        self.trusted |= self.steady
        return self.steady


class Survey:
    """The latest frame of each ID. Where a bus carries noise, an ID counts only once it is steady."""

    def __init__(self, rhythm: FrameTiming, voltage_scale: float | None) -> None:
        self.latest: dict[int, LatestFrame] = {}
        self.decisions: Decisions = {}
        self.voltage_scale = voltage_scale
        """The owner's choice, which overrides the evidence."""
        self.rhythm = rhythm
        self.now = 0.0
        self.finished = False
        self.error_frames = 0
        self.battery_ids: Container[int] = ()
        self.other_ids: Container[int] = ()
        self.watched_ids: Container[int] = ()
        """IDs whose data is weighed whenever it changes."""
        self._since: dict[Trait, float] = {}
        self._last_of_a_battery = float("-inf")
        self._previous_id = -1
        self._unknown = 0
        self._unknown_extended = 0

    def note(self, can_id: int, data: bytes, now: float) -> bool:
        """Record a frame, and say whether it may change what the traffic is taken for."""
        previous_id, self._previous_id = self._previous_id, can_id
        known = can_id in self.battery_ids
        if known:
            self._last_of_a_battery = now
        frame = self.latest.get(can_id)
        if frame is None:
            return self._meet(can_id, data, now, known)

        pause, frame_before = now - frame.time, frame.data
        frame.data, frame.time = data, now
        is_watched_change = can_id in self.watched_ids and data != frame_before
        if pause <= self.rhythm.round and frame.rounds >= _ROUNDS and frame.alike >= _ROUNDS:
            return is_watched_change  # nearly every frame ends here, so this calls nothing

        if pause > self.rhythm.silence:
            frame.start_afresh()
        # A frame that nobody acknowledges is repeated back to back. That is not a new round.
        is_early_round = previous_id != can_id and frame.count_round()
        has_become_steady = frame.compare_with(frame_before)
        return known and (
            pause > self.rhythm.round or is_early_round or has_become_steady or is_watched_change
        )

    def _meet(self, can_id: int, data: bytes, now: float, known: bool) -> bool:
        if can_id & (ERROR | REMOTE):
            self.error_frames += bool(can_id & ERROR)
            return False
        if not (known or can_id in self.other_ids):
            if can_id > STANDARD_MASK:
                if self._unknown_extended == MAX_UNKNOWN_IDS:
                    return False
                self._unknown_extended += 1
            self._unknown += 1
        trusted = self._unknown <= _NOISY_IDS
        self.latest[can_id] = LatestFrame(data, now, now, trusted=trusted)
        return known and trusted

    def fresh(self, can_id: int) -> LatestFrame | None:
        """The frame, if it is part of the battery's latest traffic, however long ago that was."""
        frame = self.latest.get(can_id)
        recent = frame and frame.trusted and self._last_of_a_battery - frame.time <= self.rhythm.silence
        return frame if recent else None

    def data(self, can_id: int) -> bytes:
        frame = self.fresh(can_id)
        return frame.data if frame else b""

    def last(self, can_id: int) -> bytes:
        """The data of a frame that is sent rarely, however old."""
        frame = self.latest.get(can_id)
        return frame.data if frame and frame.trusted else b""

    def count(self, *can_ids: int) -> int:
        return sum(self.fresh(can_id) is not None for can_id in can_ids)

    def time(self, *can_ids: int) -> float:
        """When the latest of these frames came."""
        return max((frame.time for frame in map(self.fresh, can_ids) if frame), default=float("-inf"))

    def track(self, trait: Trait, holds: bool) -> None:
        """Start the timer of a condition that has begun to hold, or stop it if it no longer does."""
        if holds:
            self._since.setdefault(trait, self.now)
        else:
            self._since.pop(trait, None)

    def has_lasted(self, trait: Trait, seconds: float) -> bool:
        """Whether a condition that is being tracked has held for so long."""
        return trait in self._since and self.now - self._since[trait] >= seconds

    def settled(self, can_ids: Iterable[int]) -> bool:
        """Whether these frames have come for long enough that those still missing are not sent."""
        return any(
            frame
            and (self.finished or frame.rounds >= _ROUNDS or self.now - frame.first >= self.rhythm.round)
            for frame in map(self.fresh, can_ids)
        )


def _resemble(one: bytes, other: bytes) -> bool:
    return 0 < len(one) == len(other) <= 2 * sum(map(eq, one, other))


def word(data: bytes, at: int, *, signed: bool = False) -> int:
    """The little-endian 16 bits at a byte, or 0 where they are missing or marked not available."""
    raw = data[at : at + 2]
    return 0 if len(raw) < 2 or raw == b"\xff\xff" else int.from_bytes(raw, "little", signed=signed)
