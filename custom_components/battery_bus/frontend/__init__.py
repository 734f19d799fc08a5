"""Serves the JavaScript modules of the cards and the dashboard, and the live data behind them."""

from pathlib import Path

from homeassistant.components.frontend import add_extra_js_url
from homeassistant.components.http import StaticPathConfig
from homeassistant.core import HomeAssistant
from homeassistant.loader import async_get_integration

from ..const import DOMAIN
from .websocket import register_commands


async def async_set_up_frontend(hass: HomeAssistant) -> None:
    """Register the websocket commands. If Home Assistant has a frontend, make it load our modules."""
    register_commands(hass)
    if "frontend" not in hass.config.components:
        return
    integration = await async_get_integration(hass, DOMAIN)
    # The version is in the path, so that no browser mixes the modules of two releases.
    url = f"/{DOMAIN}/{integration.version}"
    folder = Path(__file__).parent / "modules"
    await hass.http.async_register_static_paths([StaticPathConfig(url, str(folder))])
    add_extra_js_url(hass, f"{url}/battery-bus.js")
