"""The survey keeps the latest frame of each CAN ID. Protocols use it to recognise a battery and its traits.

A battery sends its frames in rounds, usually one a second. A round has one frame of each of its IDs.

Noise can look like a frame, so an ID has to earn trust. These terms are used for an ID:

- Steady: several of its frames in a row were similar, which means that at least half their bytes agreed.
- Settled: it is steady, or has arrived in several rounds.
- Trusted: it is steady, or first appeared while the bus had few unknown IDs.
- Fresh: it is trusted, and the battery is still sending it.
- Watched: any change of its data can change the traits, which are facts such as "the voltage is in 0.1 V".
"""

from collections.abc import Container, Iterable
from dataclasses import dataclass
from operator import eq
from typing import Final, Protocol

from ..frames import ERROR, REMOTE, STANDARD_MASK
from .decisions import Decisions
from .traits import Trait

MAX_UNKNOWN_IDS: Final = 256
"""The number of unknown 29-bit IDs that are kept. There are few enough 11-bit IDs to keep them all."""

_ROUNDS_TO_SETTLE: Final = 3  # after this many rounds, a frame that has not come is not just lost
_FRAMES_TO_BE_STEADY: Final = 3  # noise does not make this many similar frames in a row
_MAX_UNKNOWN_ON_CLEAN_BUS: Final = 16  # a bus with more unknown IDs is taken to carry noise
_NEVER: Final = float("-inf")


class FrameTiming(Protocol):
    """The time limits that follow from how often the battery sends."""

    round: float
    """The seconds within which every frame of a round has arrived."""
    silence: float
    """The seconds after which a frame counts as no longer sent."""


@dataclass(slots=True)
class LatestFrame:
    """The latest frame of one ID, with counts that show how reliably the ID arrives."""

    data: bytes
    first_time: float
    """When the ID first arrived, or came back after a silence."""
    time: float
    """When the latest frame arrived."""
    rounds: int = 1
    """The number of rounds in which the ID has arrived. Counting stops once it is settled."""
    similar_frames: int = 1
    """The number of similar frames in a row. Counting stops once the ID is steady."""
    trusted: bool = True
    """Whether the frame may be used. An ID that appears on a noisy bus is trusted only once it is steady."""

    @property
    def is_steady(self) -> bool:
        """Whether several frames in a row have had similar data, which shows that the ID is not noise."""
        return self.similar_frames >= _FRAMES_TO_BE_STEADY

    @property
    def is_settled(self) -> bool:
        """Whether the ID is steady or has arrived in several rounds."""
        return self.is_steady or self.rounds >= _ROUNDS_TO_SETTLE

    def restart_counts(self) -> None:
        """Start counting again, because the ID has come back after a silence."""
        self.first_time = self.time
        self.rounds = 0
        # An untrusted ID keeps its count. Otherwise a frame that is sent rarely would never be trusted.
        if self.trusted:
            self.similar_frames = 0

    def count_round(self) -> bool:
        """Count one more round, up to the number at which an ID is settled.

        Return True if the count has risen and the ID is trusted, because the traits may then change.
        """
        if self.rounds >= _ROUNDS_TO_SETTLE:
            return False
        self.rounds += 1
        return self.trusted

    def count_similar(self, previous_data: bytes) -> bool:
        """Update the count of similar frames. Return whether the ID has just become steady and trusted."""
        if self.is_steady:
            return False
        if not _are_similar(self.data, previous_data):
            self.similar_frames = 1
            return False
        self.similar_frames += 1
        if not self.is_steady:
            return False
        self.trusted = True
        return True


class Survey:
    """A record of the traffic on one bus: the latest frame of each ID, and the decisions drawn from it.

    The decoder passes every frame to `record`. Protocols mostly ask about *fresh* frames, which are those
    that the battery is still sending. Only a protocol's `learn` changes the decisions and the timers.
    """

    def __init__(self, rhythm: FrameTiming, voltage_scale: float | None) -> None:
        """`rhythm` has the time limits of a round and a silence. `voltage_scale` is the owner's setting."""
        self.latest: dict[int, LatestFrame] = {}
        """The latest frame, by CAN ID."""
        self.decisions: Decisions = {}
        """What protocols have concluded from the traffic, such as the voltage's scale."""
        self.voltage_scale = voltage_scale
        """The scale that the owner has chosen, if any. It overrides what the traffic shows."""
        self.rhythm = rhythm
        self.now = 0.0
        """The present time, which the decoder sets. Ages and timers are measured against it."""
        self.finished = False
        """Whether a recording has ended, so that there is no use in waiting for more frames."""
        self.error_frames = 0
        """How many error frames, which are the adapter's reports of bus errors, have arrived."""
        self.battery_ids: Container[int] = ()
        """The IDs that some protocol reads."""
        self.other_ids: Container[int] = ()
        """The IDs that some protocol knows but does not read, such as a host's."""
        self.watched_ids: Container[int] = ()
        """The IDs for which every change of data can change the traits."""
        self._timer_starts: dict[Trait, float] = {}
        """For each condition that is passed to `track` and holds, since when it has held."""
        self._latest_battery_time = _NEVER
        """When a frame with one of the `battery_ids` last arrived."""
        self._previous_id = -1
        """The ID of the frame that was recorded last, or -1 before the first."""
        self._unknown_ids = 0
        """How many IDs in `latest` no protocol knows. Many of them are a sign of noise."""
        self._unknown_extended_ids = 0
        """How many of those have 29 bits. Only a limited number of them is kept."""

    def record(self, can_id: int, data: bytes, now: float) -> bool:
        """Record a frame. Return whether the protocol and its traits must be checked before it is decoded."""
        previous_id = self._previous_id
        self._previous_id = can_id
        is_battery_id = can_id in self.battery_ids
        if is_battery_id:
            self._latest_battery_time = now
        frame = self.latest.get(can_id)
        if frame is None:
            return self._add_id(can_id, data, now, is_battery_id)

        pause = now - frame.time
        previous_data = frame.data
        frame.data = data
        frame.time = now
        is_watched_change = can_id in self.watched_ids and data != previous_data
        is_on_time = pause <= self.rhythm.round
        # Nearly every frame is of a settled and steady ID and returns here, so this path calls no method.
        if is_on_time and frame.rounds >= _ROUNDS_TO_SETTLE and frame.similar_frames >= _FRAMES_TO_BE_STEADY:
            return is_watched_change

        if pause > self.rhythm.silence:
            frame.restart_counts()
        # A sender repeats a frame back to back if nobody acknowledges it. That is not a new round.
        is_early_round = False
        if can_id != previous_id:
            is_early_round = frame.count_round()
        has_become_steady = frame.count_similar(previous_data)
        if not is_battery_id:
            return False
        # The traits can depend on which IDs are fresh or settled, and on the data of the watched ones.
        return not is_on_time or is_early_round or has_become_steady or is_watched_change

    def _add_id(self, can_id: int, data: bytes, now: float, is_battery_id: bool) -> bool:
        """Record the first frame of an ID. Return whether it is a battery's and can be trusted at once.

        `is_battery_id` says that some protocol reads the ID. Error frames are only counted, and remote
        frames, which have no data, are dropped.
        """
        if can_id & ERROR:
            self.error_frames += 1
            return False
        if can_id & REMOTE:
            return False
        if not is_battery_id and can_id not in self.other_ids:
            # Noise could bring millions of different 29-bit IDs, so only so many are kept.
            if can_id > STANDARD_MASK:
                if self._unknown_extended_ids == MAX_UNKNOWN_IDS:
                    return False
                self._unknown_extended_ids += 1
            self._unknown_ids += 1
        is_bus_clean = self._unknown_ids <= _MAX_UNKNOWN_ON_CLEAN_BUS
        self.latest[can_id] = LatestFrame(data, first_time=now, time=now, trusted=is_bus_clean)
        return is_battery_id and is_bus_clean

    def fresh(self, can_id: int) -> LatestFrame | None:
        """Return the ID's frame if it is trusted and the battery is still sending it, or else None.

        The frame's age is measured from the battery's latest frame and not from now. So when the whole
        battery falls silent, its last round stays fresh.
        """
        frame = self.latest.get(can_id)
        if frame is None or not frame.trusted:
            return None
        if self._latest_battery_time - frame.time > self.rhythm.silence:
            return None
        return frame

    def data(self, can_id: int) -> bytes:
        """Return the data of the ID's frame if it is fresh, or else no bytes."""
        frame = self.fresh(can_id)
        if frame is None:
            return b""
        return frame.data

    def last(self, can_id: int) -> bytes:
        """Return the ID's latest trusted data however old it is, or no bytes. This suits rare frames."""
        frame = self.latest.get(can_id)
        if frame is None or not frame.trusted:
            return b""
        return frame.data

    def has(self, can_id: int) -> bool:
        """Return whether the ID has a fresh frame."""
        return self.fresh(can_id) is not None

    def has_any(self, *can_ids: int) -> bool:
        """Return whether at least one of these IDs has a fresh frame."""
        return any(map(self.fresh, can_ids))

    def has_all(self, *can_ids: int) -> bool:
        """Return whether each of these IDs has a fresh frame."""
        return all(map(self.fresh, can_ids))

    def count(self, *can_ids: int) -> int:
        """Return how many of these IDs have a fresh frame."""
        return len(self.fresh_frames(can_ids))

    def fresh_frames(self, can_ids: Iterable[int]) -> list[LatestFrame]:
        """Return the fresh frames among these IDs."""
        return [frame for frame in map(self.fresh, can_ids) if frame]

    def latest_time(self, *can_ids: int) -> float:
        """Return when the newest fresh frame of these IDs arrived, or minus infinity if there is none."""
        return max((frame.time for frame in self.fresh_frames(can_ids)), default=_NEVER)

    def has_settled(self, can_ids: Iterable[int]) -> bool:
        """Return whether any of these IDs has been arriving for several rounds, or `rhythm.round` seconds.

        By then, a frame that is still missing is one that the battery does not send. Only fresh IDs count. At
        the end of a recording, one frame is enough.
        """
        for frame in map(self.fresh, can_ids):
            if frame is None:
                continue
            age = self.now - frame.first_time
            if self.finished or frame.rounds >= _ROUNDS_TO_SETTLE or age >= self.rhythm.round:
                return True
        return False

    def track(self, condition: Trait, holds: bool) -> None:
        """Keep a timer running while a condition holds, and discard the timer when it does not."""
        if holds:
            self._timer_starts.setdefault(condition, self.now)
        else:
            self._timer_starts.pop(condition, None)

    def has_lasted(self, condition: Trait, seconds: float) -> bool:
        """Return whether a condition that is passed to `track` has held for at least this long."""
        start = self._timer_starts.get(condition)
        return start is not None and self.now - start >= seconds


def _are_similar(one: bytes, other: bytes) -> bool:
    """Return whether two frames have the same length, above zero, and agree in at least half their bytes."""
    if not one or len(one) != len(other):
        return False
    equal_bytes = list(map(eq, one, other)).count(True)
    return 2 * equal_bytes >= len(one)
