"""Equivalent full cycles: the Ah discharged since counting began, over the capacity."""

from dataclasses import dataclass
from typing import Final

from .sample import Figure, Step

_LEAST_UNSEEN: Final = 0.15
_LARGEST_UNSEEN_SHARE: Final = 0.06
_JITTER: Final = 2


@dataclass
class Cycles:
    """It also notes how much the state of charge falls while no current is read."""

    discharged: float = 0
    unseen: float = 0
    """In cycles."""
    mark: float | None = None
    seconds: float = 0
    blind_seconds: float = 0

    def add(self, percent: float | None, step: Step | None) -> None:
        if step:
            self.discharged += max(-step.amp_hours, 0)
            self.seconds += step.seconds
            self.blind_seconds += step.seconds * step.is_blind
        if step and self.mark is not None and percent is not None and percent <= self.mark:
            if self.mark - percent < _JITTER:
                return
            self.unseen += (self.mark - percent) / 100 * self.blind_seconds / self.seconds
        self.mark, self.seconds, self.blind_seconds = percent, 0, 0

    def has_dead_band(self, capacity: float) -> bool:
        return self.unseen > max(_LEAST_UNSEEN, _LARGEST_UNSEEN_SHARE * self.discharged / capacity)

    def figure(self, capacity: float, *, has_offset: bool) -> Figure:
        if has_offset or self.has_dead_band(capacity):
            return Figure(missing="a_sensor_that_sees_small_currents")
        return Figure(round(self.discharged / capacity, 1))
