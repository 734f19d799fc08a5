"""The websocket commands of the cards. They need no entity, and write nothing to the database.

A *snapshot* is the present state of a device and its parts, such as its packs. An *outline* has only their
IDs and names. A *top-level* device is one that is not listed as a part of another.
"""

from datetime import datetime, timedelta
from typing import Any, Final

import voluptuous as vol
from homeassistant.auth.models import User
from homeassistant.components import websocket_api
from homeassistant.components.websocket_api import ActiveConnection
from homeassistant.core import HomeAssistant, callback
from homeassistant.exceptions import Unauthorized
from homeassistant.helpers import device_registry as dr
from homeassistant.helpers.event import async_track_time_interval

from ..const import DOMAIN
from .snapshot import may_see, outline, snapshot, top_level_devices

_UPDATE_INTERVAL: Final = timedelta(seconds=2)
"""How often a subscription checks whether its device has changed."""
_LIST_SCHEMA: Final[Any] = {vol.Required("type"): f"{DOMAIN}/batteries"}
_SUBSCRIBE_SCHEMA: Final[Any] = {vol.Required("type"): f"{DOMAIN}/subscribe", vol.Optional("device_id"): str}


@callback
def register_commands(hass: HomeAssistant) -> None:
    """Register `battery_bus/batteries` and `battery_bus/subscribe`."""
    websocket_api.async_register_command(hass, _list_batteries)
    websocket_api.async_register_command(hass, _subscribe)


@websocket_api.websocket_command(_LIST_SCHEMA)
@callback
def _list_batteries(hass: HomeAssistant, connection: ActiveConnection, message: dict[str, Any]) -> None:
    """Reply with the outline of each top-level device that the user may see."""
    user = connection.user
    outlines = [outline(hass, user, device) for device in top_level_devices(hass, user)]
    connection.send_result(message["id"], outlines)


@websocket_api.websocket_command(_SUBSCRIBE_SCHEMA)
@callback
def _subscribe(hass: HomeAssistant, connection: ActiveConnection, message: dict[str, Any]) -> None:
    """Send a device's snapshot now and whenever it has changed. Send null while there is none to show."""
    user = connection.user
    device_id = message.get("device_id")
    last_event: dict[str, Any] = {}

    @callback
    def send_if_changed(_: datetime | None = None) -> None:
        """Send the snapshot unless it equals the last one. The timer passes a time, which is not needed."""
        nonlocal last_event
        event: dict[str, Any] = {"battery": None}
        device = _find_device(hass, user, device_id)
        if device and may_see(hass, user, device):
            event["battery"] = snapshot(hass, user, device)
        if event != last_event:
            last_event = event
            connection.send_message(websocket_api.event_message(message["id"], event))

    requested = _find_device(hass, user, device_id)
    if requested and not may_see(hass, user, requested):
        raise Unauthorized
    connection.subscriptions[message["id"]] = async_track_time_interval(
        hass, send_if_changed, _UPDATE_INTERVAL, cancel_on_shutdown=True
    )
    connection.send_result(message["id"])
    send_if_changed()


def _find_device(hass: HomeAssistant, user: User, device_id: str | None) -> dr.DeviceEntry | None:
    """Return our device with this ID, or without an ID the first top-level device that the user may see."""
    if device_id is None:
        return next(top_level_devices(hass, user), None)
    device = dr.async_get(hass).async_get(device_id)
    if isinstance(device, dr.DeviceEntry) and any(domain == DOMAIN for domain, _ in device.identifiers):
        return device
    return None
