"""Logs why replies are dropped, without a line for each one."""

import logging
from collections import Counter
from typing import Final

_LOGGER: Final = logging.getLogger(__name__)

_LOGGED_COUNTS: Final = frozenset(10**power for power in range(10))


class DropLog:
    """Counts the dropped replies by reason. It logs the 1st, the 10th, the 100th and so on."""

    def __init__(self) -> None:
        self._counts = Counter[str]()

    def note(self, reason: str) -> None:
        """Count one dropped reply. The reason is logged, so it must not quote the reply's bytes."""
        self._counts[reason] += 1
        if self._counts[reason] in _LOGGED_COUNTS:
            _LOGGER.debug("Dropped a reply, because %s (%d so far)", reason, self._counts[reason])
