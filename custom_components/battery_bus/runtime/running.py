"""Starts and stops each entry's monitor, and keeps it running while the entry reloads.

A *monitor* reads one *link*, which is an entry's connection to a bus. A battery may switch off without the
heartbeat that the monitor sends, so a reload must not close the link. The monitor is therefore kept in
`hass.data`, and its task does not belong to the entry.
"""

import asyncio
from collections.abc import Callable
from contextlib import AsyncExitStack
from dataclasses import dataclass
from typing import Any, Final

from homeassistant.config_entries import ConfigEntry, ConfigEntryState
from homeassistant.core import HomeAssistant, callback
from homeassistant.util.hass_dict import HassKey

from ..batterybus import Settings
from ..batterybus.buses.monitor import Monitor
from ..const import DOMAIN, LOGGER
from . import entry_data
from .sharing import ModbusSharing


@dataclass(frozen=True)
class _RunningMonitor:
    """A monitor, the link on which it was opened, and the task that runs it."""

    link: dict[str, Any]
    monitor: Monitor
    sharing: ModbusSharing
    task: asyncio.Task[None]


_RUNNING: Final[HassKey[dict[str, _RunningMonitor]]] = HassKey(f"{DOMAIN}_running")
"""The running monitors, by entry ID."""


async def async_start(hass: HomeAssistant, entry: ConfigEntry, prepare: Callable[[Monitor], None]) -> Monitor:
    """Return a running monitor for an entry that is being set up, or raise BatteryBusError.

    A monitor from before a reload is kept if the link is unchanged, and gets the current settings.
    Otherwise a new one is started, and `prepare` is called with it before it reads anything.
    """
    async_stop_unless_loaded(hass, entry)  # in case the rest of the set-up fails
    link = entry_data.link_of(entry.data)
    settings = entry_data.settings_of_entry(entry)
    monitors = hass.data.setdefault(_RUNNING, {})
    running = monitors.get(entry.entry_id)
    if running and running.link == link:
        LOGGER.debug(
            "Keeping the link of %s open through the reload, with protocol %s in mode %s, and addresses %s",
            entry.title,
            settings.protocol,
            settings.mode,
            list(running.monitor.batteries),
        )
        running.monitor.apply(settings)
    else:
        if running:
            LOGGER.debug("Restarting the link of %s, because its connection has changed", entry.title)
            await async_stop(hass, entry)
        running = await _async_start_monitor(hass, entry, link, settings, prepare)
        monitors[entry.entry_id] = running
    running.sharing.register_user(entry)
    return running.monitor


async def _async_start_monitor(
    hass: HomeAssistant,
    entry: ConfigEntry,
    link: dict[str, Any],
    settings: Settings,
    prepare: Callable[[Monitor], None],
) -> _RunningMonitor:
    """Create a monitor, pass it to `prepare`, and run it in a background task."""
    LOGGER.debug("Opening the link of %s", entry.title)
    sharing = ModbusSharing(hass)
    async with AsyncExitStack() as stack:
        monitor = await stack.enter_async_context(entry_data.bus_of(link).open(link, settings, sharing))
        prepare(monitor)
        # Nothing has failed, so the task takes over the duty to release what was opened.
        resources = stack.pop_all()
        task = hass.async_create_background_task(_async_run(monitor, resources), f"{DOMAIN} {entry.title}")
    return _RunningMonitor(link, monitor, sharing, task)


async def _async_run(monitor: Monitor, resources: AsyncExitStack) -> None:
    """Run a monitor until it is cancelled, and then release its resources."""
    async with resources:
        await monitor.run()


async def async_stop(hass: HomeAssistant, entry: ConfigEntry) -> None:
    """Stop the entry's monitor, if it has one, and wait until the link is closed."""
    running = hass.data.get(_RUNNING, {}).pop(entry.entry_id, None)
    if running is None:
        return
    LOGGER.debug("Closing the link of %s", entry.title)
    if not running.task.cancelling():  # a second cancellation would interrupt the closing of the link
        running.task.cancel()
    await asyncio.wait([running.task])


@callback
def async_stop_unless_loaded(hass: HomeAssistant, entry: ConfigEntry) -> None:
    """Stop the entry's monitor later, unless the set-up, unload or reload under way leaves the entry loaded.

    Home Assistant holds the entry's `setup_lock` for the whole of a reload. Waiting for that lock
    therefore tells a reload from a real unload.
    """

    async def stop_if_not_loaded() -> None:
        async with entry.setup_lock:
            if entry.state is not ConfigEntryState.LOADED:
                await async_stop(hass, entry)

    hass.async_create_task(stop_if_not_loaded())
