"""Looks up our translated texts in Home Assistant's cache, for code that cannot wait for them to load."""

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
    """Load our translations whenever the language may have changed.

    Home Assistant does not do this itself, and both `text` and the names of new devices need them.
    """

    async def load_translations(_: Event) -> None:
        await async_load_integrations(hass, {DOMAIN})

    hass.bus.async_listen(EVENT_CORE_CONFIG_UPDATE, load_translations)


@callback
def text(hass: HomeAssistant, category: str, key: str) -> str | None:
    """Return a translated text, or None if there is no such text.

    The English text is returned while a new language is still loading.
    """
    for language in (hass.config.language, LOCALE_EN):
        translations = async_get_cached_translations(hass, language, category, DOMAIN)
        if translated := translations.get(f"component.{DOMAIN}.{category}.{key}"):
            return translated
    return None


@callback
def flag_name(hass: HomeAssistant, key: str) -> str | None:
    """Return the translated name of a warning, protection or fault, or None if it has none."""
    return text(hass, "entity", f"binary_sensor.{key}.name")
