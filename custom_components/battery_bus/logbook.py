"""The logbook names each alarm that is raised or cleared."""

from collections.abc import Callable

from homeassistant.core import Event, HomeAssistant, callback
from homeassistant.helpers import device_registry as dr

from .const import DOMAIN, EVENT_ALARM
from .runtime.texts import flag_name, text

Describe = Callable[[Event], dict[str, str]]


@callback
def async_describe_events(hass: HomeAssistant, describe: Callable[[str, str, Describe], None]) -> None:
    @callback
    def describe_alarm(event: Event) -> dict[str, str]:
        data = event.data
        device = dr.async_get(hass).async_get(data["device_id"])
        phrase = {"raised": "alarm_raised", "cleared": "alarm_cleared"}[data["event_type"]]
        name = flag_name(hass, data["key"]) or data["name"]  # the recorded name may be in another language
        return {
            "name": (device and (device.name_by_user or device.name)) or "Battery Bus",
            "message": (text(hass, "common", phrase) or "{name}").format(name=name),
            "entity_id": data["entity_id"],
        }

    describe(DOMAIN, EVENT_ALARM, describe_alarm)
