"""Loops from full to full. What goes in should equal what came out, which checks the current sensor."""

from dataclasses import dataclass, field
from typing import Final

from .sample import HOUR, Sample, Step, within

_LEAST_DEPTH: Final = 0.1
_AWAY_FROM_FULL: Final = 0.03
_TOPPING_UP: Final = HOUR
_EMPTY_CELL: Final = (2.85, 3.0)  # far below, the moment of reaching empty was missed
_EMPTY_RATE: Final = 0.21
_EMPTY_LASTING: Final = 20
_EMPTY_CELSIUS: Final = (15, 35)
_HARDLY_BLIND: Final = 900
_LEAST_UNCLOSED: Final = 0.15
_UNCLOSED_SHARE: Final = (-0.12, 0.2)  # balancing takes some charge, but none comes from nowhere


@dataclass
class Loop:
    """What has flowed since the battery was last full."""

    ah_in: float = 0
    ah_out: float = 0
    wh_in: float = 0
    wh_out: float = 0
    seconds: float = 0
    blind_seconds: float = 0
    """At exactly 0 A, away from full."""
    depth: float = 0
    empty: tuple[float, float] | None = None
    """The Ah that had been taken when it was empty, and the seconds until then."""

    @property
    def closure(self) -> float:
        return self.ah_in - self.ah_out

    @property
    def is_counted(self) -> bool:
        """Whether the whole way down was seen. It may then wait at 0 A for the sun, as most batteries do."""
        return self.empty is not None and self.blind_seconds < _HARDLY_BLIND

    def add(self, step: Step) -> None:
        self.seconds += step.seconds
        if step.amp_hours > 0:
            self.ah_in += step.amp_hours
            self.wh_in += step.watt_hours
        else:
            self.ah_out -= step.amp_hours
            self.wh_out -= step.watt_hours
        self.depth = max(self.depth, -self.closure)

    def extend(self, later: "Loop") -> None:
        self.add(Step(later.seconds, later.ah_in, later.wh_in, False))
        self.add(Step(0, -later.ah_out, -later.wh_out, False))


@dataclass
class Closure:
    """How well all loops have closed, however shallow: on standby, a sensor's offset is all that flows."""

    ah_out: float = 0
    surplus: float = 0

    def add(self, loop: Loop) -> None:
        if loop.ah_out:
            self.ah_out += loop.ah_out
            self.surplus += min(loop.closure, loop.ah_out)

    def shows_offset(self, capacity: float) -> bool:
        is_large = abs(self.surplus) > _LEAST_UNCLOSED * capacity
        return is_large and not within(self.surplus / self.ah_out, *_UNCLOSED_SHARE)


@dataclass
class Loops:
    """A loop begins and ends at the last moment of being full, so it waits for the topping up."""

    open: Loop | None = None
    closing: Loop | None = None
    closing_since: float = 0
    low_since: float | None = None
    taken_when_low: float = 0
    closure: Closure = field(default_factory=Closure)

    def add(
        self, sample: Sample, step: Step | None, cell: float, capacity: float, is_full: bool
    ) -> Loop | None:
        """Returns a loop that has just ended. Without a step there was a gap, and the open one is lost."""
        if step is None:
            self.open = self.low_since = None
        elif self.open:
            self.open.add(step)
            if step.is_blind and -self.open.closure > _AWAY_FROM_FULL * capacity and not self.open.is_counted:
                self.open.blind_seconds += step.seconds
            self._watch_for_empty(self.open, sample, step, cell, capacity)
            if is_full:
                self.closure.add(self.open)
        if is_full:
            if self.open and self.closing:
                self.closing.extend(self.open)
            elif self.open and self.open.depth >= _LEAST_DEPTH * capacity:
                self.closing, self.closing_since = self.open, sample.time
            self.open = Loop()
        has_left = not self.open or self.open.depth > _AWAY_FROM_FULL * capacity
        if has_left or sample.time - self.closing_since > _TOPPING_UP:
            ended, self.closing = self.closing, None
            return ended
        return None

    def _watch_for_empty(self, loop: Loop, sample: Sample, step: Step, cell: float, capacity: float) -> None:
        lowest = cell if sample.lowest is None else sample.lowest
        if loop.empty or lowest > _EMPTY_CELL[1] or not 0 < -sample.amps <= _EMPTY_RATE * capacity:
            self.low_since = None
        elif self.low_since is None:
            self.low_since = sample.time if lowest >= _EMPTY_CELL[0] else None
            self.taken_when_low = step.amp_hours / 2 - loop.closure  # it crossed between two readings
        elif sample.time - self.low_since >= _EMPTY_LASTING and within(sample.celsius, *_EMPTY_CELSIUS):
            loop.empty = self.taken_when_low, loop.seconds
