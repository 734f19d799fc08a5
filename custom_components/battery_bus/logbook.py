"""Describes each raised or cleared alarm for Home Assistant's logbook."""

from collections.abc import Callable
from typing import Final

from homeassistant.core import Event, HomeAssistant, callback
from homeassistant.helpers import device_registry as dr

from .const import DOMAIN, EVENT_ALARM
from .runtime.texts import flag_name, text

EventDescriber = Callable[[Event], dict[str, str]]

# The translation key of the logbook's message, by event type.
_MESSAGE_KEYS: Final = {"raised": "alarm_raised", "cleared": "alarm_cleared"}
_UNKNOWN_DEVICE_NAME: Final = "Battery Bus"


@callback
def async_describe_events(hass: HomeAssistant, register: Callable[[str, str, EventDescriber], None]) -> None:
    """Register the function that turns one of our alarm events into a line of the logbook."""

    @callback
    def describe_alarm(event: Event) -> dict[str, str]:
        data = event.data
        template = text(hass, "common", _MESSAGE_KEYS[data["event_type"]]) or "{name}"
        # The flag is translated again, because the recorded name may be in another language.
        alarm_name = flag_name(hass, data["key"]) or data["name"]
        return {
            "name": _device_name(hass, data["device_id"]),
            "message": template.format(name=alarm_name),
            "entity_id": data["entity_id"],
        }

    register(DOMAIN, EVENT_ALARM, describe_alarm)


def _device_name(hass: HomeAssistant, device_id: str) -> str:
    """Return a device's current name, or the integration's name if the device has been deleted."""
    device = dr.async_get(hass).async_get(device_id)
    if device is None:
        return _UNKNOWN_DEVICE_NAME
    return device.name_by_user or device.name or _UNKNOWN_DEVICE_NAME
