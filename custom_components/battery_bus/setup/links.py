"""Compares the link that is being set up with the links of existing entries.

A link is a kind of connection together with the answers to its form.
"""

from collections.abc import Iterable
from typing import Any, Final

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant

from ..batterybus.settings import AUTO
from ..const import CONF_CONNECTION
from ..runtime.entry_data import Stored, bus_of

# Two links name the same gateway if they agree in these keys.
_GATEWAY_KEYS: Final = (CONF_CONNECTION, "host", "port", "gateway")
# The owner may leave these keys for us to find out. They then have one of these values.
_DETECTABLE_KEYS: Final = ("port", "gateway")
_NOT_GIVEN: Final = (AUTO, 0)


async def async_is_same_bus_as_any(hass: HomeAssistant, link: Stored, others: Iterable[Stored]) -> bool:
    """Return whether one of the other links leads to the same bus, however its address is spelled."""
    return await hass.async_add_executor_job(_is_same_bus_as_any, link, others)


def _is_same_bus_as_any(link: Stored, others: Iterable[Stored]) -> bool:
    """Compare the identities of the buses. This blocks, because it resolves device paths."""
    identity = bus_of(link).identity(link)
    return any(bus_of(other).identity(other) == identity for other in others)


async def async_identify_gateway(link: dict[str, Any], entries: Iterable[ConfigEntry]) -> dict[str, Any]:
    """Return the link with the gateway's port and type filled in. Raise BatteryBusError if that fails.

    If an entry already uses the gateway, the values are copied from that entry and no connection is made,
    because a gateway may accept only one client. A link without a gateway is returned unchanged.
    """
    missing_keys = [key for key in _DETECTABLE_KEYS if link.get(key) in _NOT_GIVEN]
    for entry in entries:
        completed = link | {key: entry.data.get(key) for key in missing_keys}
        if all(completed.get(key) == entry.data.get(key) for key in _GATEWAY_KEYS):
            return completed
    return await bus_of(link).identify(link)
