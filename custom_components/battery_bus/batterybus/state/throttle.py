"""Decides which changes of a device's values are shown at once, and which wait.

- The *shown* value of a key is the one that the owner sees now.
- The *category* of a flag, state or text is its value. That of a number is only whether it is absent, unknown
  or known. A change of category is shown at once, and a number that has merely moved waits.
- A key is *flapping* if its category has changed too often lately. Its changes are then *held* back, except
  those to a more urgent value. So a flapping flag is *held on*: it stays shown as raised.
- A *dead band* makes a number that has hardly moved wait longer.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from math import inf
from typing import Final, cast

from ..vocabulary import Value, Values, is_flag, is_published_at_once
from .alarms import SUMMARY_KEYS, summary
from .deadband import Deadband, extreme_located_by

_FREE_CHANGES: Final = 12
"""So many changes of one key are shown at once, however fast they come."""
_MAX_RECENT_CHANGES: Final = _FREE_CHANGES + 2
"""The count stops here, so that a key recovers soon after it has stopped flapping."""
_DECAY_TIME: Final = 2.0
"""Seconds after which one change is forgotten. A key that keeps changing faster is flapping."""
_DECAY_TIME_BY_KEY: Final = dict.fromkeys(("status", "charging", "time_to_empty", "time_to_full"), 60.0)
"""These keys follow the load, which may reverse all day."""
_LONGEST_HOLD: Final = 60.0
"""Seconds after which a flapping key is updated anyway, unless it shows an alarm."""

_ABSENT: Final = object()
"""Stands for the value of a key that a device does not have at present."""
_ANY_NUMBER: Final = 0
"""The category that all known values of a measurement share."""


class _Urgency(IntEnum):
    """A flapping key may still move to a more urgent value."""

    NORMAL = 0
    UNKNOWN = 1  # no value is better than a stale one
    ALARM = 2


def _urgency(key: str, value: object) -> _Urgency:
    """Return how urgent a value is. Raised flags, requests and withdrawn permissions count as alarms."""
    if value is None or value is _ABSENT:
        return _Urgency.UNKNOWN
    if value and (is_flag(key) or key.endswith("_requested")):
        return _Urgency.ALARM
    if not value and key.endswith("_allowed"):
        return _Urgency.ALARM
    return _Urgency.NORMAL


def _category(key: str, value: object) -> object:
    """Reduce a value to the part whose change is shown at once.

    For a flag or a state that is the value itself. For a measurement it is only whether the value is
    absent, unknown or a number.
    """
    if value is None or value is _ABSENT or is_published_at_once(key):
        return value
    return _ANY_NUMBER


@dataclass(slots=True)
class _Activity:
    """Counts how often the category of one key has changed lately."""

    category: object
    updated_at: float
    recent_changes: float = 0
    shown_at: float = 0
    """When a change of category was last shown."""

    def update(self, key: str, category: object, now: float) -> None:
        """Let the count decay for the time that has passed, and add one if the category has changed."""
        forgotten = (now - self.updated_at) / _DECAY_TIME_BY_KEY.get(key, _DECAY_TIME)
        self.recent_changes = max(self.recent_changes - forgotten, 0)
        self.updated_at = now
        if category != self.category:
            self.recent_changes = min(self.recent_changes + 1, _MAX_RECENT_CHANGES)
            self.category = category

    def allows_change(self, key: str, shown: object, value: object, now: float) -> bool:
        """Return whether `value` may replace `shown`, a value of another category.

        While the key is flapping, that needs a more urgent value, or else a minute since the last change
        was shown. An alarm on show stays until the flapping stops.
        """
        is_flapping = self.recent_changes > _FREE_CHANGES
        if not is_flapping:
            return True
        shown_urgency = _urgency(key, shown)
        if _urgency(key, value) > shown_urgency:
            return True
        return shown_urgency is not _Urgency.ALARM and now - self.shown_at >= _LONGEST_HOLD


class Throttle:
    """Holds the values on show for one device. It decides only when a value is shown, never what it is.

    A measurement waits for the publishing interval. A flag, a state, or a value that comes or goes is
    shown at once, unless its key is flapping.
    """

    def __init__(self, known_keys: Iterable[str] = ()) -> None:
        """`known_keys` are the keys that the device has shown before a restart."""
        self.values: Values = {}
        """The shown value of each key."""
        self.active_flags: list[str] = []
        """The raised flags, and the flapping ones that are held on."""
        self.known_keys = set(known_keys)
        """Every key that has ever been shown with a value."""
        self.held: set[str] = set()
        """Flapping keys that are held back, so `update` has to be called again even if nothing changes."""
        self._activity: dict[str, _Activity] = {}
        """For each key, the record of its changes of category, which tells whether it is flapping."""
        self._changed_at: dict[str, float] = {}
        """When the shown value of each key last changed. The dead band's wait counts from then."""

    def update(
        self,
        fresh: Values,
        raised: Iterable[str],
        now: float,
        *,
        everything: bool,
        deadband: Deadband | None = None,
    ) -> list[str]:
        """Show those of the `fresh` values that are due, and return the keys that have changed.

        `fresh` are all the device's present values, and `raised` are its raised flags. Numbers that have
        merely moved are shown only if `everything` is set, as it is at each publishing interval. With a
        `deadband`, those that have hardly moved wait longer still.
        """
        self.held.clear()
        waiting = self._waiting_in_deadband(fresh, now, deadband) if deadband else set()
        vanished_keys = self.values.keys() - fresh.keys()
        is_device_gone = not fresh

        changed = []
        for key in (*fresh, *vanished_keys):
            if key in SUMMARY_KEYS:  # these sum up the flags, and are updated last
                continue
            shown = self.values.get(key, _ABSENT)
            value = fresh.get(key, _ABSENT)
            is_number_due = everything and key not in waiting
            if self._is_due(key, shown, value, now, is_number_due, is_device_gone):
                self._show(key, value)
                # A first reading counts as old, so that the dead band does not delay the second.
                self._changed_at[key] = -inf if shown is _ABSENT else now
                changed.append(key)
        return changed + self._update_summary(fresh, raised)

    def _waiting_in_deadband(self, fresh: Values, now: float, deadband: Deadband) -> set[str]:
        """Return the keys of the numbers that have moved too little to be shown at this interval."""
        due = set()
        waiting = set()
        for key, value in fresh.items():
            shown = self.values.get(key)
            if value == shown or is_published_at_once(key):
                continue
            if isinstance(value, int | float) and isinstance(shown, int | float):
                if deadband.is_due(key, shown, value, now - self._changed_at[key]):
                    due.add(key)
                else:
                    waiting.add(key)
        # A location, such as the number of the highest cell, does not wait if that cell's value is due.
        return {key for key in waiting if extreme_located_by(key) not in due}

    def _is_due(
        self, key: str, shown: object, value: object, now: float, is_number_due: bool, is_device_gone: bool
    ) -> bool:
        """Return whether `value` replaces `shown` now. A key that flaps too much is added to `held`.

        `is_number_due` is the answer for a number that has merely moved. `is_device_gone` says that the
        device has no values at all, which is shown at once even for a flapping key.
        """
        category = _category(key, value)
        activity = self._activity.get(key)
        if activity is None:
            activity = _Activity(_ABSENT, now)
            self._activity[key] = activity
        # A held key may flip back to the value on show, and that counts as a change too.
        if value != shown or category != activity.category:
            activity.update(key, category, now)

        if value == shown:
            return False
        only_a_number_has_moved = category == _category(key, shown)
        if only_a_number_has_moved:
            return is_number_due
        if is_device_gone or activity.allows_change(key, shown, value, now):
            activity.shown_at = now
            return True
        self.held.add(key)
        return False

    def _show(self, key: str, value: object) -> None:
        """Make a value the shown one. `_ABSENT` removes the key, and None shows it as unknown."""
        if value is _ABSENT:
            self.values.pop(key, None)
            return
        self.values[key] = cast("Value", value)
        if value is not None:
            self.known_keys.add(key)

    def _update_summary(self, fresh: Values, raised: Iterable[str]) -> list[str]:
        """Update `active_flags` and the keys that sum them up, and return those keys that have changed.

        `fresh` are the device's present values, and `raised` are its raised flags. A flapping flag that is
        held on counts as active too, so the all-clear waits for it.
        """
        held_on = [key for key in self.held if is_flag(key) and self.values.get(key)]
        previous_flags = self.active_flags
        self.active_flags = sorted({*raised, *held_on})

        new_summary: Values = {}
        if held_on or "problem" in fresh:
            new_summary = summary(fresh.get("problem"), self.active_flags)
        changed = []
        for key in SUMMARY_KEYS:
            value = new_summary.get(key, _ABSENT)
            if value != self.values.get(key, _ABSENT):
                self._show(key, value)
                changed.append(key)

        # The entity of `problem` lists the flags, so it changes with them.
        if self.active_flags != previous_flags and "problem" not in changed:
            changed.insert(0, "problem")
        return changed
