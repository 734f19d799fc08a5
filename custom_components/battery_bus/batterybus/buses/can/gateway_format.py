"""The first step of detection through a network gateway: finding out which format the gateway speaks."""

import logging
from typing import Final

from ...errors import BatteryBusError
from ...transports import GATEWAYS, gateways
from ...transports.link import Connection

_LOGGER: Final = logging.getLogger(__name__)


async def identify_gateway(connection: Connection) -> Connection:
    """Return the connection with its gateway's format and port found or checked, and log the attempt.

    A connection without a network gateway is returned unchanged.
    """
    if connection.kind != "network":
        return connection
    formats = ", ".join(GATEWAYS) if connection.gateway == gateways.AUTO else connection.gateway
    port = connection.port or "unknown"
    _LOGGER.debug("Trying gateway formats on %s, port %s: %s", connection.host, port, formats)
    try:
        identified = await gateways.identify(connection)
    except BatteryBusError as error:
        # These errors quote no received data, and their detail names the format that was heard.
        _LOGGER.debug("Identifying the gateway failed with %s", error.for_log)
        raise
    _LOGGER.debug("Using the format %s for the gateway at %s", identified.gateway, identified.target)
    return identified
