"""Constants that several modules of the integration share."""

import logging
from typing import Final

from .batterybus.state import membership

DOMAIN: Final = "battery_bus"
LOGGER: Final = logging.getLogger(__package__)

BANK: Final = membership.BANK
"""The address of the device that totals several batteries."""
ALARM_EVENT: Final = "alarm"
"""The key of the event entity that reports each raised or cleared flag."""
EVENT_ALARM: Final = "battery_bus_alarm"
"""The type of the event on Home Assistant's bus from which the logbook describes a raised or cleared flag."""
ENERGY_KEYS: Final = ("energy_charged", "energy_discharged")
"""The keys of the energy totals that we count, in the order in which they are stored."""

CONF_CONNECTION: Final = "connection"
CONF_NAME: Final = "name"
CONF_PUBLISH_INTERVAL: Final = "publish_interval"
DEFAULT_PUBLISH_INTERVAL: Final = 10  # seconds

PRIVATE_LINK_KEYS: Final = ("device", "host", "channel")
"""The answers to a connection form that diagnostics leave out.

A device's path holds the adapter's serial number, and a device or a channel may be a URL with a password.
"""
