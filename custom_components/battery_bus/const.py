"""Names that several modules share."""

import logging
from typing import Final

from .batterybus.state import membership

DOMAIN: Final = "battery_bus"
LOGGER: Final = logging.getLogger(__package__)

BANK: Final = membership.BANK
"""The address of the device that totals several batteries."""
ALARM_EVENT: Final = "alarm"
EVENT_ALARM: Final = "battery_bus_alarm"
"""On Home Assistant's bus, for the logbook."""
ENERGY_KEYS: Final = ("energy_charged", "energy_discharged")

CONF_CONNECTION: Final = "connection"
CONF_NAME: Final = "name"
CONF_PUBLISH_INTERVAL: Final = "publish_interval"
DEFAULT_PUBLISH_INTERVAL: Final = 10
