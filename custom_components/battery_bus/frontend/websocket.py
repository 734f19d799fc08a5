"""The websocket commands of the cards. They need no entity and write no row."""

from datetime import datetime, timedelta
from typing import Any, Final

import voluptuous as vol
from homeassistant.components import websocket_api
from homeassistant.components.websocket_api import ActiveConnection
from homeassistant.core import HomeAssistant, callback
from homeassistant.exceptions import Unauthorized
from homeassistant.helpers import device_registry as dr
from homeassistant.helpers.event import async_track_time_interval

from ..const import DOMAIN
from .snapshot import batteries, may_see, outline, snapshot

_INTERVAL: Final = timedelta(seconds=2)
_LIST: Final[Any] = {vol.Required("type"): f"{DOMAIN}/batteries"}
_SUBSCRIBE: Final[Any] = {vol.Required("type"): f"{DOMAIN}/subscribe", vol.Optional("device_id"): str}


@callback
def register_commands(hass: HomeAssistant) -> None:
    websocket_api.async_register_command(hass, _list_batteries)
    websocket_api.async_register_command(hass, _subscribe)


@websocket_api.websocket_command(_LIST)
@callback
def _list_batteries(hass: HomeAssistant, connection: ActiveConnection, message: dict[str, Any]) -> None:
    found = [outline(hass, connection.user, device) for device in batteries(hass, connection.user)]
    connection.send_result(message["id"], found)


@websocket_api.websocket_command(_SUBSCRIBE)
@callback
def _subscribe(hass: HomeAssistant, connection: ActiveConnection, message: dict[str, Any]) -> None:
    """Sends the device, or the first battery, whenever it has changed. With none to show, it sends null."""
    user = connection.user
    sent: dict[str, Any] = {}

    def find() -> dr.DeviceEntry | None:
        if "device_id" not in message:
            return next(batteries(hass, user), None)
        device = dr.async_get(hass).async_get(message["device_id"])
        is_ours = device and any(domain == DOMAIN for domain, _ in device.identifiers)
        return device if is_ours and isinstance(device, dr.DeviceEntry) else None

    @callback
    def send(_: datetime | None = None) -> None:
        nonlocal sent
        device = find()
        event = {"battery": snapshot(hass, user, device) if device and may_see(hass, user, device) else None}
        if event != sent:
            connection.send_message(websocket_api.event_message(message["id"], sent := event))

    if (device := find()) and not may_see(hass, user, device):
        raise Unauthorized
    connection.subscriptions[message["id"]] = async_track_time_interval(
        hass, send, _INTERVAL, cancel_on_shutdown=True
    )
    connection.send_result(message["id"])
    send()
