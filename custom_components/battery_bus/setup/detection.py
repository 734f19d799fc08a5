"""Runs the library's detection for the config flow, without interrupting a heartbeat that we send.

A *link* is a kind of connection together with the answers to its form. The *heartbeat* is the message that
a host, such as an inverter or this integration, sends regularly. Some batteries switch off without it.
"""

from dataclasses import replace

from homeassistant.config_entries import ConfigEntry, ConfigEntryState
from homeassistant.core import HomeAssistant

from ..batterybus import Settings
from ..batterybus.buses.bus import DetectionResult
from ..const import LOGGER
from ..runtime import running
from ..runtime.entry_data import Stored, bus_of, link_of
from ..runtime.sharing import ModbusSharing
from .links import async_is_same_bus_as_any


async def async_detect(hass: HomeAssistant, link: Stored, settings: Settings) -> DetectionResult:
    """Open the link and find the battery on it, or raise BatteryBusError."""
    return await bus_of(link).detect(link, settings, ModbusSharing(hass))


async def async_detect_for_existing_entry(
    hass: HomeAssistant, entry: ConfigEntry, link: Stored, settings: Settings
) -> DetectionResult:
    """Find the battery on the link to which an entry is being reconfigured, or raise BatteryBusError.

    The entry is stopped during detection, because it may hold the port. But if a battery depends on its
    heartbeat, it keeps running when the new link is the same as the old one, or leads to another bus.
    """
    is_loaded = entry.state is ConfigEntryState.LOADED
    if is_loaded and entry.runtime_data.monitor.is_depended_on:
        if link == link_of(entry.data):
            LOGGER.debug("Set-up: detecting through the running link of %s", entry.title)
            return await bus_of(link).detect_with_running_monitor(entry.runtime_data.monitor, settings)
        if not await async_is_same_bus_as_any(hass, link, [entry.data]):
            LOGGER.debug("Set-up: detecting on the new link while %s keeps its heartbeat", entry.title)
            detected = await async_detect(hass, link, settings)
            # A host that the new adapter hears may be our own heartbeat from the old adapter.
            # The entry checks for another host again when it starts.
            return replace(detected, other_host=False)

    LOGGER.debug("Set-up: stopping %s during detection", entry.title)
    await hass.config_entries.async_unload(entry.entry_id)
    await running.async_stop(hass, entry)
    try:
        return await async_detect(hass, link, settings)
    finally:
        hass.config_entries.async_schedule_reload(entry.entry_id)
