"""Going on after an exception that nobody expected."""

import logging
import traceback
from types import TracebackType


class ErrorGuard:
    """A context that swallows any Exception, and logs it the first time it comes from its place."""

    def __init__(self, logger: logging.Logger, name: str) -> None:
        self._logger, self._name = logger, name
        self._logged: set[object] = set()

    def __enter__(self) -> None:
        return

    def __exit__(self, _: object, error: BaseException | None, trace: TracebackType | None) -> bool:
        if not isinstance(error, Exception):
            return False
        *_, (frame, line) = traceback.walk_tb(trace)
        if (place := (type(error), frame.f_code, line)) not in self._logged:
            self._logged.add(place)
            self._logger.error("Unexpected error while reading %s; going on", self._name, exc_info=error)
        return True
