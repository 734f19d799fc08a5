"""From what a config entry stores to the library's objects."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, Final

from ..batterybus import BatteryBusError, Settings
from ..batterybus.buses.bus import Bus
from ..batterybus.buses.kinds import BUS_OF
from ..batterybus.protocols import PROTOCOLS, check_tables
from ..batterybus.settings import AUTO
from ..const import CONF_CONNECTION, CONF_NAME

Stored = Mapping[str, Any]

VOLTAGE_SCALES: Final = {AUTO: None, "centivolts": 0.01, "decivolts": 0.1}


def bus_of(data: Stored) -> Bus:
    return BUS_OF[data[CONF_CONNECTION]]


def link_of(data: Stored) -> dict[str, Any]:
    """An entry's data without what is read from the link."""
    return {key: value for key, value in data.items() if key not in ("protocol", CONF_NAME)}


def settings_of(stored: Stored) -> Settings:
    chosen = {field.name: stored[field.name] for field in fields(Settings) if field.name in stored}
    scale = chosen.pop("voltage_scale", AUTO)
    try:
        base_id = int(chosen.pop("base_id", f"{Settings.base_id:X}"), 16)
    except ValueError:
        raise BatteryBusError("invalid_base_id") from None
    settings = Settings(**chosen, base_id=base_id, voltage_scale=VOLTAGE_SCALES[scale])
    check_tables(settings)
    return settings


def check_options(data: Stored, options: Stored) -> None:
    settings = settings_of({**data, **options})
    wants_to_feed = settings.feed_watchdog and PROTOCOLS[settings.protocol].has_watchdog
    if wants_to_feed and not bus_of(data).may_feed_watchdog(settings):
        raise BatteryBusError("watchdog_needs_sending")
