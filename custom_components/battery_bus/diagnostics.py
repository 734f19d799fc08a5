"""The diagnostics download. `battery-bus decode` and `scripts/demo --capture` replay it."""

from dataclasses import asdict
from typing import Any, Final

from homeassistant.components.diagnostics import async_redact_data
from homeassistant.core import HomeAssistant

from .coordinator import BatteryBusEntry
from .runtime.entry_data import settings_of

VERSION: Final = 2

# A device's path holds the adapter's serial number, and a channel may be a URL.
_PRIVATE: Final = {"host", "device", "channel", "serial_number"}


async def async_get_config_entry_diagnostics(hass: HomeAssistant, entry: BatteryBusEntry) -> dict[str, Any]:
    monitor = entry.runtime_data.monitor
    report = {
        "version": VERSION,
        "connection": dict(entry.data),
        "settings": asdict(settings_of({**entry.data, **entry.options})),
        "link": {
            "up": monitor.linked,
            "error": monitor.error and monitor.error.code,  # its message names the host
            "losses": monitor.losses,
            "sent": monitor.gate.sent,
            "dropped": monitor.gate.dropped,
        },
        "batteries": monitor.values(),
        **monitor.diagnostics(),
    }
    return async_redact_data(report, _PRIVATE)
