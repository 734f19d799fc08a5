"""Builds the diagnostics download, which `battery-bus decode` and `scripts/demo --capture` can replay."""

from dataclasses import asdict
from typing import Any, Final

from homeassistant.components.diagnostics import async_redact_data
from homeassistant.core import HomeAssistant

from .const import PRIVATE_LINK_KEYS
from .coordinator import BatteryBusEntry
from .runtime.entry_data import settings_of_entry

VERSION: Final = 2
"""The version of the download's format."""

_KEYS_TO_REDACT: Final = {*PRIVATE_LINK_KEYS, "serial_number"}


async def async_get_config_entry_diagnostics(hass: HomeAssistant, entry: BatteryBusEntry) -> dict[str, Any]:
    """Return an entry's settings, link status, values and recent traffic, without private data."""
    monitor = entry.runtime_data.monitor
    # Only the error's code is reported, because its message names the host.
    error_code = monitor.error.code if monitor.error else None
    report = {
        "version": VERSION,
        "connection": dict(entry.data),
        "settings": asdict(settings_of_entry(entry)),
        "link": {
            "up": monitor.linked,
            "error": error_code,
            "losses": monitor.losses,
            "sent": monitor.gate.sent,
            "dropped": monitor.gate.dropped,
        },
        "batteries": monitor.values(),
        **monitor.diagnostics(),
    }
    return async_redact_data(report, _KEYS_TO_REDACT)
