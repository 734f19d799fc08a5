"""Our translated texts in Home Assistant's language, for code that cannot wait for them to load."""

from homeassistant.const import EVENT_CORE_CONFIG_UPDATE
from homeassistant.core import Event, HomeAssistant, callback
from homeassistant.helpers.translation import (
    LOCALE_EN,
    async_get_cached_translations,
    async_load_integrations,
)

from ..const import DOMAIN


@callback
def follow_language(hass: HomeAssistant) -> None:
    """Load our texts when the language changes. Home Assistant does not, and new devices need them too."""

    async def load(_: Event) -> None:
        await async_load_integrations(hass, {DOMAIN})

    hass.bus.async_listen(EVENT_CORE_CONFIG_UPDATE, load)


@callback
def text(hass: HomeAssistant, category: str, key: str) -> str | None:
    """Return a text, in English while a new language is still loading, or None if there is no such text."""
    for language in (hass.config.language, LOCALE_EN):
        loaded = async_get_cached_translations(hass, language, category, DOMAIN)
        if found := loaded.get(f"component.{DOMAIN}.{category}.{key}"):
            return found
    return None


@callback
def flag_name(hass: HomeAssistant, key: str) -> str | None:
    """Return what owners call a warning, protection or fault."""
    return text(hass, "entity", f"binary_sensor.{key}.name")
