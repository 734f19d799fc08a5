"""HACS installs only this folder, so the blueprints are copied to where Home Assistant looks for them."""

from contextlib import suppress
from pathlib import Path

from homeassistant.core import HomeAssistant

from .const import DOMAIN, LOGGER


def install_blueprints(hass: HomeAssistant) -> None:
    """Copy those that are not there. This blocks."""
    folder = Path(hass.config.path("blueprints", "automation", DOMAIN))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for source in (Path(__file__).parent / "blueprints").glob("*.yaml"):
            with suppress(FileExistsError), (folder / source.name).open("xb") as copy:
                copy.write(source.read_bytes())
    except OSError as error:
        LOGGER.warning("The blueprints cannot be copied to %s: %s", folder, error)
