"""An entry's monitor runs on through a reload, because a battery may depend on its heartbeat."""

import asyncio
from collections.abc import Callable
from contextlib import AsyncExitStack
from dataclasses import dataclass
from typing import Any, Final

from homeassistant.config_entries import ConfigEntry, ConfigEntryState
from homeassistant.core import HomeAssistant, callback
from homeassistant.util.hass_dict import HassKey

from ..batterybus.buses.monitor import Monitor
from ..const import DOMAIN
from . import entry_data
from .sharing import ModbusSharing


@dataclass(frozen=True)
class _Running:
    link: dict[str, Any]
    monitor: Monitor
    sharing: ModbusSharing
    task: asyncio.Task[None]


_RUNNING: Final[HassKey[dict[str, _Running]]] = HassKey(f"{DOMAIN}_running")


async def async_start(hass: HomeAssistant, entry: ConfigEntry, prepare: Callable[[Monitor], None]) -> Monitor:
    """The monitor that is running on the entry's link, or else a new one, prepared before it reads."""
    async_stop_unless_loaded(hass, entry)
    link, settings = entry_data.link_of(entry.data), entry_data.settings_of({**entry.data, **entry.options})
    running = hass.data.setdefault(_RUNNING, {}).get(entry.entry_id)
    if running and running.link == link:
        running.monitor.apply(settings)
        running.sharing.register_user(entry)
        return running.monitor
    await async_stop(hass, entry)

    async def run(held: AsyncExitStack) -> None:
        async with held:
            await monitor.run()

    sharing = ModbusSharing(hass)
    async with AsyncExitStack() as stack:
        monitor = await stack.enter_async_context(entry_data.bus_of(link).open(link, settings, sharing))
        prepare(monitor)
        task = hass.async_create_background_task(run(stack.pop_all()), f"{DOMAIN} {entry.title}")
    hass.data[_RUNNING][entry.entry_id] = _Running(link, monitor, sharing, task)
    sharing.register_user(entry)
    return monitor


async def async_stop(hass: HomeAssistant, entry: ConfigEntry) -> None:
    if running := hass.data.get(_RUNNING, {}).pop(entry.entry_id, None):
        if not running.task.cancelling():  # a second request would interrupt the closing of the link
            running.task.cancel()
        await asyncio.wait([running.task])


@callback
def async_stop_unless_loaded(hass: HomeAssistant, entry: ConfigEntry) -> None:
    """Decide once Home Assistant is done with the entry. A reload holds its lock until it is set up again."""

    async def decide() -> None:
        async with entry.setup_lock:
            if entry.state is not ConfigEntryState.LOADED:
                await async_stop(hass, entry)

    hass.async_create_task(decide())
