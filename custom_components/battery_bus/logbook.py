"""The logbook names each alarm that is raised or cleared."""

from collections.abc import Callable

from homeassistant.core import Event, HomeAssistant, callback
from homeassistant.helpers import device_registry as dr
from homeassistant.helpers.translation import async_get_cached_translations

from .const import DOMAIN, EVENT_ALARM

Describe = Callable[[Event], dict[str, str]]


@callback
def async_describe_events(hass: HomeAssistant, describe: Callable[[str, str, Describe], None]) -> None:
    @callback
    def describe_alarm(event: Event) -> dict[str, str]:
        data = event.data
        device = dr.async_get(hass).async_get(data["device_id"])
        words = async_get_cached_translations(hass, hass.config.language, "common", DOMAIN)
        phrase = {"raised": "alarm_raised", "cleared": "alarm_cleared"}[data["event_type"]]
        return {
            "name": (device and (device.name_by_user or device.name)) or "Battery Bus",
            "message": words.get(f"component.{DOMAIN}.common.{phrase}", "{name}").format(name=data["name"]),
            "entity_id": data["entity_id"],
        }

    describe(DOMAIN, EVENT_ALARM, describe_alarm)
