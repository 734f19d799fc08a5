"""Logs the steps of the config flow at debug level, without serial numbers or passwords."""

import re

from ..batterybus import BatteryBusError
from ..batterybus.buses.bus import DetectionResult
from ..const import CONF_CONNECTION, LOGGER, PRIVATE_LINK_KEYS
from ..runtime.entry_data import Stored


def connection_chosen(link: Stored) -> None:
    """Log the answers to a connection form, with a placeholder for each private one."""
    shown = dict(link)
    for key in _private_values(link):
        shown[key] = f"<{key}>"
    LOGGER.debug("Set-up: the connection is %s", shown)


def detection_started(link: Stored, choices: Stored) -> None:
    """Log the kind of connection and the owner's choices with which detection starts."""
    LOGGER.debug("Set-up: starting detection on a %s connection with %s", link[CONF_CONNECTION], choices)


def detection_succeeded(detected: DetectionResult) -> None:
    """Log what detection found. The batteries' values are left out, because they include serial numbers."""
    LOGGER.debug(
        "Set-up: detected %s at addresses %s (other host: %s, bit rate: %s, baud rate: %s, silent: %s)",
        detected.protocol,
        list(detected.batteries),
        detected.other_host,
        detected.bitrate,
        detected.baudrate,
        detected.silent,
    )


def step_failed(step: str, error: BatteryBusError, link: Stored) -> None:
    """Log an error's code and details, with a placeholder wherever they quote a private answer."""
    private_values = _private_values(link)
    details = {name: _redact(text, private_values) for name, text in error.details.items()}
    if "detail" in details and any(map(_may_hold_password, private_values.values())):
        # This text may come from another library, which could quote the password without the rest of the URL.
        details["detail"] = "<withheld>"
    LOGGER.debug("Set-up: %s failed with %s %s", step, error.code, details)


def _private_values(link: Stored) -> dict[str, str]:
    """Return the private answers that the link has, by key."""
    return {key: link[key] for key in PRIVATE_LINK_KEYS if link.get(key)}


def _redact(text: str, private_values: dict[str, str]) -> str:
    """Replace each private value by its key. Only whole words match, because a channel may be just "0"."""
    for key, value in private_values.items():
        text = re.sub(rf"(?<!\w){re.escape(value)}(?!\w)", f"<{key}>", text)
    return text


def _may_hold_password(address: str) -> bool:
    """Return whether an address has a user part or a query, which are where a URL carries a password."""
    return "@" in address or "?" in address
