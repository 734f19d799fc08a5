"""A guard that keeps a monitor running after an unexpected exception."""

import logging
import traceback
from types import TracebackType


class ErrorGuard:
    """A reusable context manager that suppresses any Exception.

    An error is logged only once for each exception type and line of code, because a bug that is hit by
    every frame would flood the log. Cancellation is not an Exception, so it passes through.
    """

    def __init__(self, logger: logging.Logger, name: str) -> None:
        """`name` is what the log calls the connection that is being read."""
        self._logger = logger
        self._name = name
        self._logged_origins: set[object] = set()
        """The exception type, function and line number of each error that has been logged."""

    def __enter__(self) -> None:
        return

    def __exit__(self, _: object, error: BaseException | None, trace: TracebackType | None) -> bool:
        """Log an Exception unless its type and line were logged before, and return True to suppress it."""
        if not isinstance(error, Exception):
            return False
        raising_frame, line_number = list(traceback.walk_tb(trace))[-1]
        origin = (type(error), raising_frame.f_code, line_number)
        if origin not in self._logged_origins:
            self._logged_origins.add(origin)
            self._logger.error("Unexpected error while reading %s; going on", self._name, exc_info=error)
        return True
