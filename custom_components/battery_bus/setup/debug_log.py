"""Logs the steps of the config flow at debug level, without serial numbers or passwords."""

from ..batterybus.errors import BatteryBusError, redact
from ..const import LOGGER
from ..runtime.entry_data import Stored


def detection_started(link: Stored, choices: Stored) -> None:
    """Log the connection and the owner's choices with which detection starts."""
    shown = {key: redact(str(answer)) for key, answer in link.items()}
    LOGGER.debug("Set-up: starting detection on %s with %s", shown, choices)


def step_failed(step: str, error: BatteryBusError) -> None:
    """Log why a step of the flow has failed."""
    LOGGER.debug("Set-up: %s failed with %s", step, error.for_log)
