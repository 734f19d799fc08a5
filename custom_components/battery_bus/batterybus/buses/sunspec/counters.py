"""The two counters with which a SunSpec battery and its controller show each other that they are running."""

from typing import Final

from ...tables.registers import UNIMPLEMENTED

_STALE_TIME: Final = 10.0  # seconds for which the heartbeat may stand still
_COUNTER_RANGE: Final = 0x10000  # a counter is one register, and wraps to zero


class BmsHeartbeat:
    """Watches the counter that the BMS increases. When that stops, its other registers are stale too."""

    def __init__(self) -> None:
        self._count: int | None = None
        """The latest count, or None before the first reading."""
        self._changed_at = 0.0
        """When that count was first read."""
        self._is_implemented = False
        """Whether the BMS is known to run the counter. Only then does a standstill mean anything."""

    def update(self, count: int, now: float, *, is_mandatory: bool) -> None:
        """Record the count that was just read.

        Some devices do not implement the counter, so it is relied on only once it has changed.
        If it `is_mandatory` in the protocol, any first count but the marker "not implemented" is enough.
        """
        if count == self._count:
            return
        # A first count cannot show a change. Any later count that gets here has changed.
        if self._count is None:
            self._is_implemented = is_mandatory and count != UNIMPLEMENTED
        else:
            self._is_implemented = True
        self._count = count
        self._changed_at = now

    def has_stopped(self, now: float) -> bool:
        """Return whether the device implements the counter, and it has stood still for too long."""
        return self._is_implemented and now - self._changed_at > _STALE_TIME


class WatchdogCounter:
    """Tracks the counter that we increase to feed the BMS's watchdog, and notices another writer."""

    def __init__(self) -> None:
        self._last_written: int | None = None
        """The count that we last tried to write, or None if there is none since the start or a `reset`."""
        self._last_read: int | None = None
        """The count that the register last held, or None if it was not read since the start or a `reset`."""

    @property
    def has_been_fed(self) -> bool:
        """Whether we have tried to write a count."""
        return self._last_written is not None

    def reset(self) -> None:
        """Forget the counts that were read and written."""
        self._last_written = None
        self._last_read = None

    def is_still_ours(self, count: int) -> bool:
        """Return whether we have fed the watchdog, and this count shows that nobody else has since.

        The count that we last read is accepted too, because our latest write may have been lost.
        """
        return self.has_been_fed and count in (self._last_written, self._last_read)

    def is_from_other_controller(self, count: int) -> bool:
        """Return whether the count has changed since `record_read`, to a value that we did not write.

        Zero is nobody's count, because a restart of the BMS leaves it. Nor is the marker "not implemented".
        """
        if self._last_read is None:
            return False
        return count not in (self._last_read, self._last_written, 0, UNIMPLEMENTED)

    def record_read(self, count: int) -> None:
        """Record the count that the register holds."""
        self._last_read = count

    def advance(self, current_count: int) -> int:
        """Return the next count to write, and record it.

        Our first count follows `current_count`, which the register holds now. Later ones follow our last.
        """
        previous = current_count if self._last_written is None else self._last_written
        self._last_written = (previous + 1) % _COUNTER_RANGE
        return self._last_written
