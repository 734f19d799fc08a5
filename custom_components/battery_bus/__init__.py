"""Battery Bus: read a battery straight from its CAN, Modbus, RS-485 or console port."""

import asyncio
from contextlib import suppress
from functools import partial
from typing import Final

from homeassistant.const import EVENT_HOMEASSISTANT_STOP, Platform
from homeassistant.core import Event, HomeAssistant, callback
from homeassistant.exceptions import ConfigEntryError, ConfigEntryNotReady
from homeassistant.helpers import config_validation as cv
from homeassistant.helpers.device_registry import DeviceEntry
from homeassistant.helpers.typing import ConfigType

from .alerts.blueprint_files import async_deliver_blueprints, async_upgrade_blueprints
from .alerts.retries import Retries
from .batterybus import BatteryBusError
from .batterybus.buses.monitor import Monitor
from .const import BANK, DOMAIN
from .coordinator import BatteryBusCoordinator, BatteryBusEntry
from .frontend import async_set_up_frontend
from .registry import devices
from .registry.known_entities import KnownEntities
from .runtime import entry_data, issues, running, texts
from .storage.automation_memory import AUTOMATION_MEMORY, AutomationMemory
from .storage.entry_storage import EntryStorage
from .storage.health import HealthStore
from .storage.memory import Memory
from .storage.shown_counters import restore_counters
from .storage.shown_totals import async_last_shown
from .storage.totals import EnergyTotals

CONFIG_SCHEMA: Final = cv.config_entry_only_config_schema(DOMAIN)
PLATFORMS: Final = (Platform.BINARY_SENSOR, Platform.BUTTON, Platform.EVENT, Platform.SENSOR)

_FIRST_ATTEMPT_TIME: Final = 2.0


async def async_setup(hass: HomeAssistant, config: ConfigType) -> bool:
    automation_memory = hass.data[AUTOMATION_MEMORY] = AutomationMemory(hass)
    await automation_memory.async_load()
    automation_memory.register_action()
    Retries(hass, automation_memory).start()
    texts.follow_language(hass)
    await async_deliver_blueprints(hass)
    await async_upgrade_blueprints(hass)
    await async_set_up_frontend(hass)
    return True


async def async_setup_entry(hass: HomeAssistant, entry: BatteryBusEntry) -> bool:
    """A silent battery or a missing adapter is no failure: entities stay, and `connected` is off."""
    entities, memory = KnownEntities(hass, entry), Memory(hass, entry.entry_id)
    addresses = entities.keys.keys() - {BANK}
    await memory.async_load(entry.data["protocol"], addresses)

    def restore(monitor: Monitor) -> None:
        memory.restore(monitor, addresses)
        restore_counters(hass, entry, monitor.batteries)

    try:
        monitor = await running.async_start(hass, entry, restore)
    except BatteryBusError as error:
        failure = ConfigEntryNotReady if error.code == "busy" else ConfigEntryError
        raise failure(
            translation_domain=DOMAIN, translation_key=error.code, translation_placeholders=error.details
        ) from error

    storage = EntryStorage(hass, entry, monitor, memory)
    await storage.health.async_load()
    await storage.totals.async_load(await async_last_shown(hass, entry))
    coordinator = entry.runtime_data = BatteryBusCoordinator(hass, entry, monitor, entities, storage)
    await _async_follow_options(entry)
    await hass.config_entries.async_forward_entry_setups(entry, PLATFORMS)
    _attach(hass, entry, coordinator)
    with suppress(TimeoutError):
        await asyncio.wait_for(monitor.attempted.wait(), _FIRST_ATTEMPT_TIME)
    return True


@callback
def _attach(hass: HomeAssistant, entry: BatteryBusEntry, coordinator: BatteryBusCoordinator) -> None:
    """Hear of each second, of new options and of a stop, for as long as the entry is loaded."""
    monitor, storage, data = coordinator.monitor, coordinator.storage, entry.data
    watch = issues.Watch(hass, entry, monitor, storage.totals)
    monitor.on_tick[:] = (
        partial(storage.health.sample, monitor.batteries),
        coordinator.catch_up,
        storage.save_if_due,
        watch.review,
    )

    async def on_update(*_: object) -> None:
        if entry.data == data:  # other changes come with a reload
            await _async_follow_options(entry)

    async def on_stop(_: Event) -> None:
        await running.async_stop(hass, entry)
        await storage.async_save_all()

    entry.async_on_unload(entry.add_update_listener(on_update))
    entry.async_on_unload(hass.bus.async_listen(EVENT_HOMEASSISTANT_STOP, on_stop))


async def _async_follow_options(entry: BatteryBusEntry) -> None:
    coordinator = entry.runtime_data
    settings = entry_data.settings_of({**entry.data, **entry.options})
    coordinator.monitor.apply(settings)
    coordinator.entities.remove_impossible(coordinator.protocol, commands=settings.commands)
    await coordinator.async_start()


async def async_unload_entry(hass: HomeAssistant, entry: BatteryBusEntry) -> bool:
    coordinator = entry.runtime_data
    if entry.disabled_by:
        await running.async_stop(hass, entry)
    running.async_stop_unless_loaded(hass, entry)
    coordinator.monitor.on_tick.clear()
    coordinator.stop()
    await coordinator.storage.async_save_all()
    for kind in set(issues.KINDS) - {issues.OTHER_HOST}:
        issues.set_issue(hass, entry, kind, False)
    return await hass.config_entries.async_unload_platforms(entry, PLATFORMS)


async def async_remove_entry(hass: HomeAssistant, entry: BatteryBusEntry) -> None:
    await running.async_stop(hass, entry)
    issues.set_issue(hass, entry, issues.OTHER_HOST, False)
    await Memory(hass, entry.entry_id).async_remove()
    await HealthStore(hass, entry.entry_id).async_remove()
    await EnergyTotals(hass, entry.entry_id).async_remove()


async def async_remove_config_entry_device(
    hass: HomeAssistant, entry: BatteryBusEntry, device: DeviceEntry
) -> bool:
    """A battery that is gone can be deleted, and so can a bank of one."""
    if coordinator := getattr(entry, "runtime_data", None):
        address = devices.address_of(device)
        is_bank_of_one = address == BANK and len(coordinator.values.parts_of(BANK)) < 2
        if coordinator.is_present(address) and not is_bank_of_one:
            return False
        coordinator.storage.totals.collect(coordinator.monitor.batteries.values())
        coordinator.monitor.forget(address)
        coordinator.storage.health.forget(address)
        coordinator.forget(address)
    return True
