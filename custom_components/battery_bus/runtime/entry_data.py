"""Converts a config entry's stored data and options into the library's objects."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, Final

from homeassistant.config_entries import ConfigEntry

from ..batterybus import BatteryBusError, Settings
from ..batterybus.buses.bus import Bus
from ..batterybus.buses.kinds import BUS_OF
from ..batterybus.protocols import PROTOCOLS, check_tables
from ..batterybus.settings import AUTO
from ..const import CONF_CONNECTION, CONF_NAME

Stored = Mapping[str, Any]
"""An entry's data or options, or the answers to a form that will become them."""

VOLTAGE_SCALES: Final = {AUTO: None, "centivolts": 0.01, "decivolts": 0.1}
"""Volts per raw unit, for each value of the option `voltage_scale`. None lets the library decide."""


def bus_of(data: Stored) -> Bus:
    """Return the bus that handles the stored kind of connection."""
    return BUS_OF[data[CONF_CONNECTION]]


def link_of(data: Stored) -> dict[str, Any]:
    """Return the part of an entry's data that says how to reach the bus: all but the protocol and name."""
    return {key: value for key, value in data.items() if key not in ("protocol", CONF_NAME)}


def settings_of(stored: Stored) -> Settings:
    """Build the library's settings from stored values, and ignore other keys.

    Raise BatteryBusError if a value is invalid.
    """
    values = {field.name: stored[field.name] for field in fields(Settings) if field.name in stored}
    # These two are stored as the form has them: the scale as a name, and the base CAN ID as hexadecimal text.
    scale_name = values.pop("voltage_scale", AUTO)
    base_id_text = values.pop("base_id", f"{Settings.base_id:X}")
    try:
        base_id = int(base_id_text, 16)
    except ValueError:
        raise BatteryBusError("invalid_base_id") from None
    settings = Settings(**values, base_id=base_id, voltage_scale=VOLTAGE_SCALES[scale_name])
    check_tables(settings)  # raises if a CAN table cannot be built from them, as with a bad slot map
    return settings


def settings_of_entry(entry: ConfigEntry) -> Settings:
    """Build the library's settings from an entry's data and options together."""
    return settings_of({**entry.data, **entry.options})


def check_options(data: Stored, options: Stored) -> None:
    """Raise BatteryBusError if new options are invalid.

    They are also invalid if they ask us to feed the battery's watchdog, but forbid the sending that it takes.
    """
    settings = settings_of({**data, **options})
    feeds_watchdog = settings.feed_watchdog and PROTOCOLS[settings.protocol].has_watchdog
    if feeds_watchdog and not bus_of(data).may_feed_watchdog(settings):
        raise BatteryBusError("watchdog_needs_sending")
