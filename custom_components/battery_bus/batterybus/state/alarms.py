"""Which flags of a battery are raised, and which changes have yet to be told. No I/O and no clock."""

from collections.abc import Container, Iterable, Mapping
from typing import Final

from ..vocabulary import LEVELS, Value, Values, is_flag

Change = tuple[str, bool]
"""A flag, and whether it was raised or cleared."""

_MAX_PENDING: Final = 12
"""Changes of one flag that wait to be told. Further ones cancel each other out."""
_CONDITIONS: Final = dict(zip(LEVELS, ("warning", "protection", "fault"), strict=True))
_VAGUE: Final = ("general", "other")
SUMMARY_KEYS: Final = ("problem", "condition", "active_alarm")


def by_gravity(flags: Iterable[str]) -> list[str]:
    """The gravest first, and within a level those that name a cause."""

    def rank(key: str) -> tuple[int, bool, str]:
        level, _, cause = key.partition("_")
        return -LEVELS.index(level), cause in _VAGUE, key

    return sorted(flags, key=rank)


def summary(problem: Value, raised: Iterable[str]) -> Values:
    """`problem`, and the same in words."""
    if gravest := next(iter(by_gravity(raised)), None):
        return {"problem": True, "condition": _CONDITIONS[gravest.partition("_")[0]], "active_alarm": gravest}
    if problem is False:
        return {"problem": False, "condition": "ok", "active_alarm": "none"}
    return dict.fromkeys(SUMMARY_KEYS) | {"problem": problem}


class Alarms:
    """A flag is raised or clear as the battery last said it. Losing sight of it changes nothing.

    Several frames may carry one flag. It ends when each frame that raised it has withdrawn it.
    """

    def __init__(self) -> None:
        self.raised: dict[str, set[int]] = {}
        """Each raised flag, with the frames that raised it as far as they are known."""
        self.pending: list[Change] = []
        self._postponed: set[str] = set()
        self._met: set[int] | None = set()
        """The frames heard while a battery is new. What it is found with is no news."""

    def restore(self, raised: Mapping[str, Iterable[int]], pending: Iterable[Change]) -> None:
        """Go on from what an earlier run knew."""
        self.raised = {key: set(frames) for key, frames in raised.items()}
        self.pending = list(pending)
        self._met = None

    def hear(self, frame: int, values: Values) -> None:
        """Take a frame's word. A flag that it lacks is out of sight; one that is None is clear."""
        is_news = self._met is None or frame in self._met
        for key in filter(is_flag, values):
            if self._met is not None:
                self._met.add(frame)
            if values[key]:
                if key not in self.raised and is_news:
                    self._note(key, True)
                self.raised.setdefault(key, set()).add(frame)
            elif self.raised.get(key) == {frame}:
                self._clear(key)
            elif key in self.raised:
                self.raised[key].discard(frame)

    def hear_part(self, address: str, raised: Iterable[str]) -> bool:
        """A part counts as one more frame of its system. Says whether anything has changed."""
        frame, before = -int(address), set(self.raised)
        withdrawn = [key for key, frames in self.raised.items() if frame in frames]
        self.hear(frame, dict.fromkeys(withdrawn, False) | dict.fromkeys(raised, True))
        return self.raised.keys() != before

    def keep_parts(self, addresses: Iterable[str]) -> None:
        """Any other part was deleted or is no longer read, so it cannot withdraw what it raised."""
        parts = {-int(address) for address in addresses}
        for frames in self.raised.values():
            frames -= {frame for frame in frames if frame < 0} - parts

    @property
    def own(self) -> set[str]:
        """The raised flags that no part stands for."""
        return {key for key, frames in self.raised.items() if min(frames, default=0) >= 0}

    def disown(self, frame: int, still_read: Container[str] = ()) -> None:
        """The frame is no longer read in the same way, so it cannot withdraw what it raised."""
        for key, frames in self.raised.items():
            if key not in still_read:
                frames.discard(frame)

    def end_round(self, in_sight: Container[str]) -> None:
        """Every frame has had its say, so a flag in sight that none of them raises is clear."""
        for key in [key for key, frames in self.raised.items() if not frames and key in in_sight]:
            self._clear(key)
        if self._met:
            self._met = None

    def dismiss(self, keys: Iterable[str]) -> None:
        """The owner says that these are over."""
        for key in sorted(self.raised.keys() & set(keys)):
            self._clear(key)

    def take_pending(self, held_on: Container[str] = ()) -> list[Change]:
        """Hand over the changes. The end of a flag that is still shown as on has to wait."""
        last = dict(self.pending)
        self._postponed = {key for key, raised in last.items() if not raised and key in held_on}
        for key in self._postponed:
            self._drop_last(key)
        due, self.pending = self.pending, [(key, False) for key in sorted(self._postponed)]
        return due

    def _clear(self, key: str) -> None:
        del self.raised[key]
        self._note(key, False)

    def _note(self, key: str, raised: bool) -> None:
        if key in self._postponed or sum(key == other for other, _ in self.pending) >= _MAX_PENDING:
            self._postponed.discard(key)
            self._drop_last(key)
        else:
            self.pending.append((key, raised))

    def _drop_last(self, key: str) -> None:
        del self.pending[max(place for place, (other, _) in enumerate(self.pending) if other == key)]
