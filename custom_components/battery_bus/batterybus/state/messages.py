"""Keeps the latest values of each message of a battery, and chooses the message that supplies each key.

A message is whatever one layout decodes: a CAN frame, a kind of serial reply or a SunSpec model.

- A message's *rhythm* has its measured period. Its values *expire* after `rhythm.silence` seconds without it,
  unless its layout is `lasting`. Such a layout has *equipment data*, like a serial number.
- Where several messages have a key, the one with the lowest *rank* supplies it.
- A *jump filter* holds back a number that changes implausibly, until the next round confirms it.
- A *round* is one cycle in which a battery sends each of its messages once.
"""

from bisect import insort
from operator import attrgetter
from typing import Final

from ..tables.layout import Layout
from ..vocabulary import Value, Values, is_published_at_once
from .alarms import OwnMessage
from .counters import COUNTER_KEYS
from .glitches import RATING_KEYS, JumpFilter
from .rhythm import Rhythm

NEVER: Final = float("-inf")
"""The time of something that has not happened yet."""

_BY_PERIOD: Final = attrgetter("period")
_BY_RANK: Final = attrgetter("rank")


class MessageState:
    """The values that one layout last decoded for a battery, with their timing."""

    __slots__ = (
        "_ignored_last",
        "_ignored_since",
        "alarm_source",
        "data",
        "has_voltage",
        "is_zeros",
        "jumps",
        "layout",
        "rank",
        "rhythm",
        "time",
        "values",
    )

    def __init__(self, layout: Layout, rank: int, rhythm: Rhythm, jumps: JumpFilter) -> None:
        self.layout = layout
        self.rank = rank
        """Where several messages have a key, the one with the lowest rank supplies it."""
        self.rhythm = rhythm
        self.jumps = jumps
        self.alarm_source = OwnMessage(layout.number)
        self.has_voltage = "voltage" in layout.keys
        self.data: bytes | None = None
        """The bytes behind `values`. The same bytes are not decoded again."""
        self.values: Values = {}
        self.time = NEVER
        """When the message was last accepted."""
        self.is_zeros = False
        """The latest data had nothing but zeros, which does not show that the battery is there."""
        self._ignored_since = NEVER
        self._ignored_last = NEVER

    def debounce_ignored_data(self, now: float) -> bool:
        """Record the arrival of data that the layout says to ignore, and return whether to read it anyway.

        It is read once nothing else has come for `layout.debounce` seconds. Accepted data, or a silence,
        restarts that time.
        """
        was_accepted_meanwhile = self.time >= self._ignored_since
        was_silent_meanwhile = now - self._ignored_last > self.rhythm.silence
        if was_accepted_meanwhile or was_silent_meanwhile:
            self._ignored_since = now
        self._ignored_last = now
        return now - self._ignored_since >= self.layout.debounce

    def unfiltered(self, key: str) -> Value:
        """Return a key's value in the latest data, even if the jump filter holds it back."""
        return self.jumps.held.get(key, self.values.get(key))

    def clear(self) -> None:
        """Drop the values, because they have expired."""
        self.data = None
        self.values = {}
        self.jumps.interrupt()


class MessageTable:
    """All messages of one battery, and for each key the message that supplies its value."""

    def __init__(self) -> None:
        self.all: list[MessageState] = []
        """In order of rank."""
        self.by_key: dict[str, MessageState] = {}
        """For each key, the message that supplies its value."""
        self.counter_keys: list[str] = []
        """The keys in `by_key` that are counters."""
        self._rhythms: dict[int, Rhythm] = {}
        """By the layout's number, such as a CAN ID. Layouts of the same message share one."""
        self._jump_filters: dict[tuple[int, int], JumpFilter] = {}
        """By the layout's number and rank."""

    def rhythm_for(self, layout: Layout, expected_period: float) -> Rhythm:
        """Return the rhythm of a layout's message. A new rhythm starts from `expected_period`.

        It is kept by the message's number, so that the measured period is not lost when another layout takes
        over the message. The choice of layout can itself depend on that period.
        """
        return self._rhythms.setdefault(layout.number, Rhythm(expected_period))

    def jump_filter_for(self, layout: Layout, rank: int) -> JumpFilter:
        """Return the jump filter of a layout, creating it on first use.

        The filter is kept when the layout is removed. A battery that restarts gets its layouts anew, and its
        first numbers must still be compared with those from before.
        """
        return self._jump_filters.setdefault((layout.number, rank), JumpFilter(self._ratings))

    def add(self, message: MessageState) -> None:
        """Insert a message at its rank."""
        insort(self.all, message, key=_BY_RANK)

    def keys_read_from(self, number: int) -> set[str]:
        """Return the keys of all layouts that read the message with this number."""
        return {key for message in self.all if message.layout.number == number for key in message.layout.keys}

    def choose_suppliers(self) -> None:
        """Rebuild `by_key`, which gives for each key the message that supplies its value.

        That is the message of the lowest rank whose value is not None. A message with the value True takes
        precedence, so that a flag is on if any message has it on.
        """
        by_key: dict[str, MessageState] = {}
        for message in self.all:
            for key, value in message.values.items():
                if key not in by_key or value is True or by_key[key].values[key] is None:
                    by_key[key] = message
        self.by_key = by_key
        self.counter_keys = [key for key in COUNTER_KEYS if key in by_key]

    def values(self, fresh_at: float) -> Values:
        """Return the value of each key, without those that would have expired at the time `fresh_at`."""
        return {
            key: message.values[key]
            for key, message in self.by_key.items()
            if fresh_at - message.time <= message.rhythm.silence or message.layout.lasting
        }

    def fastest_rhythm(self) -> Rhythm | None:
        """Return the rhythm of the most frequent message, or None while no period is known."""
        rhythms = [message.rhythm for message in self._periodic() if message.rhythm.period]
        return min(rhythms, key=_BY_PERIOD, default=None)

    def clear_expired(self, now: float, round_time: float) -> bool:
        """Clear the messages that have expired, and return whether there were any.

        Those that would expire within `round_time`, the seconds of one round, are cleared with them.
        Otherwise a battery that goes silent would lose its messages one by one, and a request for charge in
        the first of them would seem to have ended.
        """
        periodic = self._periodic()
        if not any(now - message.time > message.rhythm.silence for message in periodic):
            return False
        for message in periodic:
            if now - message.time > message.rhythm.silence - round_time:
                message.clear()
        return True

    def clear_periodic(self) -> None:
        """Clear every message except those with equipment data, which does not expire."""
        for message in self.all:
            if not message.layout.lasting:
                message.clear()

    def _periodic(self) -> list[MessageState]:
        """Return the messages that have values which can expire."""
        return [message for message in self.all if message.values and not message.layout.lasting]

    def _ratings(self) -> Values:
        """Return the current limits, capacity and voltage, by which a jump filter judges a current."""
        return {key: self.by_key[key].values.get(key) for key in RATING_KEYS if key in self.by_key}


def has_urgent_change(before: Values, after: Values) -> bool:
    """Return whether the change from `before` to `after` must be published at once.

    That is so if a key came or went, a value became known or unknown, or a flag, state, choice or description
    changed. A number that has merely moved can wait.
    """
    for key, value in after.items():
        if key not in before:
            return True
        old = before[key]
        if value != old and (value is None or old is None or is_published_at_once(key)):
            return True
    return len(before) != len(after)
