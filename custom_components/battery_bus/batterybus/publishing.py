"""Which changes are shown at once, which wait for the interval, and what counts as a new alarm."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Final

from .model import Value, Values, is_flag, is_prompt

_BURST: Final = 12
"""Changes of one key that pass at once, however fast they come."""
_CALM: Final = 2.0
"""Seconds a change, sustained, above which a key counts as flapping."""
_SLOW_CALM: Final = dict.fromkeys(("status", "charging", "time_to_empty", "time_to_full"), 60.0)
"""These follow the load, which may turn all day."""
_REFRESH: Final = 60.0
_ROUND: Final = 3.0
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
    if is_flag(key) or key.endswith(("problem", "_requested")):
        return 2 if value else 0
    return 2 if key.endswith("_allowed") and not value else 0


def _prompt_part(key: str, value: object) -> object:
    """What it takes to change for a key to be published at once."""
    return value if value is None or value is _GONE or is_prompt(key) else 0


class Display:
    """The values on show for one device."""

    def __init__(self, active: Iterable[str] | None = None) -> None:
        """`active` holds the flags that were raised when the device was last seen, if it ever was."""
        self.values: Values = {}
        self.active = set(active or ())
        self.holding = False
        """Something is held back, so `update` has to be called again even if nothing changes."""
        self._new_device = active is None
        self._flags_seen: set[str] = set()
        self._activity: dict[str, _Activity] = {}
        self._present_since: float | None = None

    @property
    def is_new(self) -> bool:
        """Whether nothing is known yet of which flags were raised before."""
        return self._new_device and not self._flags_seen

    def update(
        self, fresh: Values, now: float, *, everything: bool
    ) -> tuple[list[str], list[tuple[str, bool]]]:
        """Show fresh values. Returns the keys that changed, and the flags that were raised or cleared."""
        if not fresh:
            self._present_since = None
            self._new_device &= not self._flags_seen
        elif self._present_since is None:
            self._present_since = now
        present_for = 0 if self._present_since is None else now - self._present_since

        shown, changed = self.values, []
        self.holding = False
        for key in (*fresh, *(shown.keys() - fresh.keys())):
            value, old = fresh.get(key, _GONE), shown.get(key, _GONE)
            activity = self._activity.get(key)
            if key == "problem" and self._flags_seen:
                continue
            if value == old and (activity is None or activity.latest == _prompt_part(key, value)):
                continue
            # Where two frames carry one flag, the one that has it raised may be the later in the round.
            if key in self.active and old is _GONE and value is not True and present_for < _ROUND:
                self.holding = True
            elif self._passes(key, value, old, now, everything) or not fresh:
                if value != old:
                    changed.append(key)
                if value is _GONE:
                    del shown[key]
                else:
                    shown[key] = fresh[key]

        events = self._follow_flags(changed, present_for)
        if self._show_problem(present_for) or any(map(is_flag, changed)):
            changed.append("problem")
        return changed, events

    def _passes(self, key: str, value: object, old: object, now: float, everything: bool) -> bool:
        part = _prompt_part(key, value)
        activity = self._activity.setdefault(key, _Activity(_GONE, now))
        cooled = (now - activity.time) / _SLOW_CALM.get(key, _CALM)
        activity.heat, activity.time = max(activity.heat - cooled, 0), now
        if part != activity.latest:
            activity.heat, activity.latest = min(activity.heat + 1, _BURST + 2), part
        if part == _prompt_part(key, old):
            return everything
        calm = activity.heat <= _BURST
        overdue = _urgency(key, old) < 2 and now - activity.shown_at >= _REFRESH
        if calm or overdue or _urgency(key, value) > _urgency(key, old):
            activity.shown_at = now
            return True
        self.holding = True
        return False

    def _follow_flags(self, changed: list[str], present_for: float) -> list[tuple[str, bool]]:
        events = []
        for key in filter(is_flag, changed):
            if key not in self.values:
                continue  # out of sight is not cleared
            raised = self.values[key] is True
            found_so = self._new_device and key not in self._flags_seen and present_for < _REFRESH
            self._flags_seen.add(key)
            if raised != (key in self.active):
                self.active ^= {key}
                if not found_so:
                    events.append((key, raised))
        return events

    def _show_problem(self, present_for: float) -> bool:
        """Make `problem` agree with the flags on show; it is not off while a raised one is out of sight."""
        if not self._flags_seen:
            return False
        if present_for > _REFRESH:
            self.active &= self.values.keys()
        before = self.values.pop("problem", _GONE)
        problem: Value = any(key in self.values for key in self.active)
        if problem or (not self.active and not self._flags_seen.isdisjoint(self.values)):
            self.values["problem"] = problem
        return self.values.get("problem", _GONE) != before
