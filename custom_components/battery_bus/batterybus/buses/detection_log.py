"""Writes the outcome of a detection to the debug log, in the same words on every bus."""

import logging
from collections.abc import Awaitable
from typing import Final

from ..errors import BatteryBusError, redact
from .bus import DetectionResult

_LOGGER: Final = logging.getLogger(__name__)


async def log_outcome(detection: Awaitable[DetectionResult], target: str) -> DetectionResult:
    """Await a detection, and log what it found or why it failed. Its result or error is passed on.

    The batteries' values are left out, because they include serial numbers.
    """
    try:
        result = await detection
    except BatteryBusError as error:
        _LOGGER.debug("Detection on %s failed with %s", redact(target), error.for_log)
        raise
    _LOGGER.debug(
        "Detection on %s found %s, at addresses %s (other host: %s, bit/s: %s)",
        redact(target),
        result.protocol,
        ", ".join(result.batteries),
        result.other_host,
        result.bitrate or result.baudrate,
    )
    return result
