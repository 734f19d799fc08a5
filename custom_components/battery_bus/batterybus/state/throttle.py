"""Which changes are shown at once, and which wait."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf
from typing import Final, cast

from ..vocabulary import Value, Values, is_flag, is_prompt
from .alarms import SUMMARY_KEYS, summary
from .deadband import Deadband, extreme_at

_BURST: Final = 12
"""Changes of one key that pass at once, however fast they come."""
_CALM: Final = 2.0
"""Seconds a change, sustained, above which a key counts as flapping."""
_SLOW_CALM: Final = dict.fromkeys(("status", "charging", "time_to_empty", "time_to_full"), 60.0)
"""These follow the load, which may turn all day."""
_REFRESH: Final = 60.0
_GONE: Final = object()


@dataclass(slots=True)
class _Activity:
    """How restless a key is."""

    latest: object
    time: float
    heat: float = 0
    shown_at: float = 0


def _urgency(key: str, value: object) -> int:
    """A flapping key still moves to a more urgent value: none beats a stale one, an alarm beats both."""
    if value is None or value is _GONE:
        return 1
    if is_flag(key) or key.endswith("_requested"):
        return 2 if value else 0
    return 2 if key.endswith("_allowed") and not value else 0


def _prompt_part(key: str, value: object) -> object:
    """What it takes to change for a key to be published at once."""
    return value if value is None or value is _GONE or is_prompt(key) else 0


class Throttle:
    """The values on show for one device. It decides only when a value is shown, never what it is."""

    def __init__(self) -> None:
        self.values: Values = {}
        self.active_flags: list[str] = []
        self.held: set[str] = set()
        """Flapping keys that are held back, so `update` has to be called again even if nothing changes."""
        self._activity: dict[str, _Activity] = {}
        self._changed_at: dict[str, float] = {}

    def update(
        self,
        fresh: Values,
        raised: Iterable[str],
        now: float,
        *,
        everything: bool,
        deadband: Deadband | None = None,
    ) -> list[str]:
        """Show fresh values, and return the keys that changed.

        Measurements wait for `everything`. With a `deadband`, those that have hardly moved wait longer.
        """
        self.held.clear()
        resting = self._resting(fresh, now, deadband) if deadband else ()
        changed = []
        for key in (*fresh, *(self.values.keys() - fresh.keys())):
            value, old = fresh.get(key, _GONE), self.values.get(key, _GONE)
            its_turn = everything and key not in resting
            if key in SUMMARY_KEYS or not self._is_due(key, value, old, now, its_turn, present=bool(fresh)):
                continue
            self._show(key, value)
            self._changed_at[key] = -inf if old is _GONE else now  # a first reading is soon improved on
            changed.append(key)
        return changed + self._show_summary(fresh, raised)

    def _resting(self, fresh: Values, now: float, deadband: Deadband) -> set[str]:
        """The numbers that sit this interval out. A place is shown along with its extreme."""
        due = {
            key: deadband.is_due(key, old, value, now - self._changed_at[key])
            for key, value in fresh.items()
            if isinstance(value, int | float)
            and isinstance(old := self.values.get(key), int | float)
            and value != old
            and not is_prompt(key)
        }
        return {key for key in due if not (due[key] or due.get(extreme_at(key) or key))}

    def _is_due(
        self, key: str, value: object, old: object, now: float, everything: bool, present: bool
    ) -> bool:
        part, activity = _prompt_part(key, value), self._activity.get(key)
        if activity is None or activity.latest != part or value != old:
            activity = self._note_activity(key, part, now)
        if value == old:
            return False
        if part == _prompt_part(key, old):
            return everything
        calm = activity.heat <= _BURST
        overdue = _urgency(key, old) < 2 and now - activity.shown_at >= _REFRESH
        if calm or overdue or not present or _urgency(key, value) > _urgency(key, old):
            activity.shown_at = now
            return True
        self.held.add(key)
        return False

    def _note_activity(self, key: str, part: object, now: float) -> _Activity:
        activity = self._activity.setdefault(key, _Activity(_GONE, now))
        cooled = (now - activity.time) / _SLOW_CALM.get(key, _CALM)
        activity.heat, activity.time = max(activity.heat - cooled, 0), now
        if part != activity.latest:
            activity.heat, activity.latest = min(activity.heat + 1, _BURST + 2), part
        return activity

    def _show(self, key: str, value: object) -> None:
        if value is _GONE:
            self.values.pop(key, None)
        else:
            self.values[key] = cast("Value", value)

    def _show_summary(self, fresh: Values, raised: Iterable[str]) -> list[str]:
        """The all-clear waits for each flapping flag that is held on."""
        held_on = [key for key in self.held if is_flag(key) and self.values.get(key)]
        flags_before, self.active_flags = self.active_flags, sorted({*raised, *held_on})
        words = summary(fresh.get("problem"), self.active_flags) if held_on or "problem" in fresh else {}
        changed = [key for key in SUMMARY_KEYS if words.get(key, _GONE) != self.values.get(key, _GONE)]
        for key in changed:
            self._show(key, words.get(key, _GONE))
        return changed if self.active_flags == flags_before else ["problem", *set(changed) - {"problem"}]
