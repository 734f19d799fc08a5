"""Tracks which flags of a battery are raised, by what, and which changes have yet to be announced.

- A *flag* is a warning, a protection or a fault. Its key is a level and a cause, joined by `_`.
- A *source* is what reports a flag: one of the battery's own messages, or a *part* (a pack, module or stack)
  of a battery that is a *system*.
- To *announce* a change is to tell the owner that a flag was raised or has ended.
- A *round* is one cycle in which a battery sends each of its messages once.
"""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Final

from ..vocabulary import LEVELS, Value, Values, is_flag

SUMMARY_KEYS: Final = ("problem", "condition", "active_alarm")
"""The keys that sum up all flags of a device."""

_MAX_PENDING: Final = 12
"""So many changes of one flag can wait to be announced. Further ones cancel each other out."""
_CONDITION_BY_LEVEL: Final = dict(zip(LEVELS, ("warning", "protection", "fault"), strict=True))
_VAGUE_CAUSES: Final = ("general", "other")


@dataclass(frozen=True, slots=True)
class OwnMessage:
    """A message of the device itself, as the source of a flag."""

    number: int
    """The number of the message's layout: a CAN ID, a kind of serial reply or a SunSpec model."""


@dataclass(frozen=True, slots=True)
class Part:
    """A pack, module or stack, as the source of a flag of its system."""

    address: str


AlarmSource = OwnMessage | Part

Change = tuple[str, bool]
"""A flag, and whether it was raised (True) or cleared (False)."""


def by_gravity(flags: Iterable[str]) -> list[str]:
    """Sort flags with the gravest first. Within a level, a flag that names a cause precedes a vague one."""

    def rank(key: str) -> tuple[int, bool, str]:
        level, _, cause = key.partition("_")
        return -LEVELS.index(level), cause in _VAGUE_CAUSES, key

    return sorted(flags, key=rank)


def summary(problem: Value, raised: Iterable[str]) -> Values:
    """Return the values of `SUMMARY_KEYS` for these raised flags.

    `problem` applies if no flag is raised: False gives an all-clear, and None leaves everything unknown.
    """
    if flags := by_gravity(raised):
        gravest = flags[0]
        level = gravest.partition("_")[0]
        return {"problem": True, "condition": _CONDITION_BY_LEVEL[level], "active_alarm": gravest}
    if problem is False:
        return {"problem": False, "condition": "ok", "active_alarm": "none"}
    return {"problem": problem, "condition": None, "active_alarm": None}


class _Phase(Enum):
    """How well a battery is known. The flags that a new battery is found with are not announced."""

    NEW = auto()
    """No source has reported a flag yet, whether raised or clear."""
    FIRST_ROUND = auto()
    """Some sources have reported. The first report of each further source is still not announced."""
    KNOWN = auto()
    """The first round is over, or the battery was known before a restart. Every change is announced."""


class Alarms:
    """The raised flags of one battery, and their changes that have not been announced yet.

    A flag stays as the battery last reported it, even when the reports stop. Several sources may raise
    the same flag, and it ends when each of them has cleared it.
    """

    def __init__(self) -> None:
        self.raised: dict[str, set[AlarmSource]] = {}
        """Each raised flag with its sources. The set is empty where the sources are not known."""
        self.pending: list[Change] = []
        """The changes that have not been announced, oldest first."""
        self._postponed_ends: set[str] = set()
        """The ended flags whose end is not announced yet, because the owner still sees them as raised."""
        self._phase = _Phase.NEW
        self._first_round_sources: set[AlarmSource] = set()
        """The sources that have reported in a new battery's first round. A first report is not announced."""

    def restore(self, raised: Mapping[str, Iterable[AlarmSource]], pending: Iterable[Change]) -> None:
        """Continue with the flags and the unannounced changes that were stored before a restart."""
        self.raised = {key: set(sources) for key, sources in raised.items()}
        self.pending = list(pending)
        self._phase = _Phase.KNOWN

    @property
    def own_flags(self) -> set[str]:
        """The raised flags that have no part among their sources."""
        return {
            key
            for key, sources in self.raised.items()
            if not any(isinstance(source, Part) for source in sources)
        }

    def update(self, source: AlarmSource, values: Values) -> None:
        """Update the flags from one report. A flag that is None is clear, and an absent one is unchanged."""
        flags = list(filter(is_flag, values))
        if not flags:
            return
        # The flags that a new battery already has when it is found are recorded, but not announced.
        is_first_report = self._phase is not _Phase.KNOWN and source not in self._first_round_sources
        if is_first_report:
            self._phase = _Phase.FIRST_ROUND
            self._first_round_sources.add(source)

        for key in flags:
            if values[key]:
                self._add_source(key, source, announce=not is_first_report)
            elif key in self.raised:
                self._remove_source(key, source)

    def update_from_part(self, address: str, raised: Iterable[str]) -> bool:
        """Record all flags that a part has raised now. Return whether the system's flags have changed."""
        part = Part(address)
        flags_before = set(self.raised)
        report: Values = {key: False for key, sources in self.raised.items() if part in sources}
        report.update(dict.fromkeys(raised, True))
        self.update(part, report)
        return self.raised.keys() != flags_before

    def forget_other_parts(self, addresses: Iterable[str]) -> None:
        """Remove every part except these as a source. A part that is gone can never clear its flags."""
        present = set(addresses)
        for sources in self.raised.values():
            sources -= {part for part in sources if isinstance(part, Part) and part.address not in present}

    def forget_message(self, message: OwnMessage, still_read: Container[str] = ()) -> None:
        """Remove a message as the source of every flag, except the keys in `still_read`.

        Call this when those flags are no longer decoded from the message. They stay raised, and `end_round`
        can clear the ones that are left without a source.
        """
        for key, sources in self.raised.items():
            if key not in still_read:
                sources.discard(message)

    def end_round(self, reported_keys: Container[str]) -> None:
        """Clear the raised flags that are still without a source after a whole round.

        Only flags among `reported_keys`, the keys that the battery sends at present, are cleared. Nothing is
        known about the others. After a new battery's first round, every change is announced.
        """
        ended = [key for key, sources in self.raised.items() if not sources and key in reported_keys]
        for key in ended:
            self._clear(key)
        if self._phase is _Phase.FIRST_ROUND:
            self._phase = _Phase.KNOWN

    def dismiss(self, keys: Iterable[str]) -> None:
        """Clear these flags, because the owner says that they are over."""
        for key in sorted(self.raised.keys() & set(keys)):
            self._clear(key)

    def take_pending(self, held_on: Container[str] = ()) -> list[Change]:
        """Remove and return the changes that are to be announced now.

        `held_on` are the flags that the owner still sees as raised. If such a flag has ended, its end is
        postponed: it stays in `pending` for a later call.
        """
        final_states = dict(self.pending)
        ended = {key for key, is_raised in final_states.items() if not is_raised}
        self._postponed_ends = {key for key in ended if key in held_on}
        for key in self._postponed_ends:
            self._drop_last_change(key)
        due = self.pending
        self.pending = [(key, False) for key in sorted(self._postponed_ends)]
        return due

    def _add_source(self, key: str, source: AlarmSource, *, announce: bool) -> None:
        """Record that a source raises a flag."""
        if announce and key not in self.raised:
            self._queue_change(key, is_raised=True)
        self.raised.setdefault(key, set()).add(source)

    def _remove_source(self, key: str, source: AlarmSource) -> None:
        """Record that a source reports a raised flag as clear. The flag ends if that was its only source."""
        if self.raised[key] == {source}:
            self._clear(key)
        else:
            self.raised[key].discard(source)

    def _clear(self, key: str) -> None:
        del self.raised[key]
        self._queue_change(key, is_raised=False)

    def _queue_change(self, key: str, *, is_raised: bool) -> None:
        """Add a change to `pending`, or let it cancel the flag's last change, which is its opposite.

        The two cancel if too many changes of the flag wait. They also cancel if the last one is an end that
        was postponed because the owner still saw the flag as raised.
        """
        waiting = [other for other, _ in self.pending if other == key]
        if key in self._postponed_ends or len(waiting) >= _MAX_PENDING:
            self._postponed_ends.discard(key)
            self._drop_last_change(key)
        else:
            self.pending.append((key, is_raised))

    def _drop_last_change(self, key: str) -> None:
        positions = [position for position, (other, _) in enumerate(self.pending) if other == key]
        del self.pending[positions[-1]]
