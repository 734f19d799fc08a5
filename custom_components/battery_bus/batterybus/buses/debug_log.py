"""Helpers for a debug log that an owner can attach to a public bug report."""

import logging
import re
from collections.abc import Awaitable
from typing import Final

from ..errors import MESSAGES, BatteryBusError
from .bus import DetectionResult

_LOGGER: Final = logging.getLogger(__name__)

_WITHHELD: Final = "(withheld)"
_PRIVATE_PARTS: Final = re.compile(
    r"(?<=://)[^/\s]+(?=@)"  # the user name and password in a URL
    r"|(?<=\?)\S+"  # the query of a URL, which may hold a key
    r"|(?<=/by-id/)\S+"  # the name of a USB adapter, which holds its serial number
)
# The `detail` of these errors may quote bytes that were received.
_ERRORS_THAT_QUOTE_DATA: Final = ("modbus_garbled", "wrong_gateway")


def redact(text: str) -> str:
    """Return the text without the parts of URLs and device paths that may hold a secret or serial number."""
    return _PRIVATE_PARTS.sub(_WITHHELD, text)


def describe_error(error: BatteryBusError) -> str:
    """Return the error's code and message, without received data and without private parts of a URL."""
    details = dict(error.details)
    if error.code in _ERRORS_THAT_QUOTE_DATA:
        details["detail"] = _WITHHELD
    message = MESSAGES[error.code].format(**details)
    return f"{error.code}: {redact(message)}"


async def log_outcome(detection: Awaitable[DetectionResult], target: str) -> DetectionResult:
    """Await a detection, and log what it found or why it failed. Its result or error is passed on."""
    try:
        result = await detection
    except BatteryBusError as error:
        _LOGGER.debug("Detection on %s failed with %s", redact(target), describe_error(error))
        raise
    addresses = ", ".join(result.batteries)
    _LOGGER.debug("Detection on %s found %s, at addresses %s", redact(target), result.protocol, addresses)
    return result
