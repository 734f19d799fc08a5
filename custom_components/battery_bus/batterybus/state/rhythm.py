"""Measures how often a message is sent, and derives every time limit that depends on that.

A *round* is one cycle in which a battery sends each of its messages once. A *pause* is the time between two
arrivals of the same message.
"""

from typing import Final

# All times are in seconds.
SLOWEST: Final = 65.0
"""The longest period. A longer pause is an outage, and says nothing about the rhythm."""

_BURST_TIME: Final = 0.5
"""Messages that follow each other within this time count as one."""
_JITTER: Final = 0.05
"""A pause this close to the period leaves the period as it is."""
_SHORTEST_ROUND: Final = 5.0
_SHORTEST_IDLE_TIMEOUT: Final = 8.0
_SHORTEST_GAP: Final = 10.0
_SHORTEST_SILENCE: Final = 20.0


class Rhythm:
    """The period of a message, and the time limits that follow from it, in seconds.

    The period is the median of the last three pauses, so one outage or one extra frame changes nothing.
    """

    __slots__ = ("_last_arrival", "_pauses", "gap", "idle_timeout", "overdue", "period", "round", "silence")

    def __init__(self, period: float = 0.0) -> None:
        """`period` is assumed until two measured pauses say otherwise."""
        self._last_arrival = float("-inf")
        """When the message last arrived, not counting quick repeats."""
        self._pauses = (period, period)
        """The last two pauses, the older one first."""
        self._set_period(period)

    @property
    def is_slow(self) -> bool:
        """Whether the period is longer than the few seconds that are allowed for a round in any case."""
        return self.period > _SHORTEST_ROUND

    def record_arrival(self, now: float) -> None:
        """Record that the message has arrived, and update the period."""
        pause = now - self._last_arrival
        if pause < _BURST_TIME:  # quick repeats count as one arrival
            return
        self._last_arrival = now
        if pause > SLOWEST:  # an outage says nothing about the period
            return
        older_pause, previous_pause = self._pauses
        self._pauses = (previous_pause, pause)
        if abs(pause - self.period) > _JITTER:
            median = sorted((older_pause, previous_pause, pause))[1]
            self._set_period(median)

    def _set_period(self, period: float) -> None:
        """Set the period, and every time limit that follows from it."""
        self.period = period
        """Zero until two pauses have been measured, unless a period was assumed."""
        self.round = max(_SHORTEST_ROUND, period)
        """Within this time, every message that is being sent has arrived once."""
        self.overdue = 1.5 * self.round
        """A message that has not arrived for longer has missed a round."""
        self.idle_timeout = max(_SHORTEST_IDLE_TIMEOUT, 2.5 * period)
        """A link that is quiet for longer may be dead, and is opened again."""
        self.gap = max(_SHORTEST_GAP, 2.5 * period)
        """Nothing is assumed between samples that are further apart. This spans one lost round."""
        self.silence = max(_SHORTEST_SILENCE, 3 * period)
        """A message that has not arrived for longer has stopped, and its values expire."""
