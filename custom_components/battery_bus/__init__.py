"""Battery Bus: read a battery straight from its CAN, Modbus, RS-485 or console port.

Each config entry has one *link*, which is its connection to a bus. A *monitor* reads the link and holds the
batteries on it. The device *tree* arranges those as devices, and adds a *bank* if there are several to add
up. The *coordinator* publishes the tree, which means that it updates the entities.
"""

import asyncio
from contextlib import suppress
from functools import partial
from typing import Final, cast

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
from .batterybus.state.tree import DeviceTree
from .batterybus.tables.protocol import Protocol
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

_FIRST_ATTEMPT_TIMEOUT: Final = 2.0
"""Seconds for which set-up waits for the first attempt to connect."""


async def async_setup(hass: HomeAssistant, config: ConfigType) -> bool:
    """Set up what all entries share.

    That is the blueprints, the action `battery_bus.remember` that they call, the retrying of their failed
    runs, the translations and the dashboard cards.
    """
    automation_memory = AutomationMemory(hass)
    hass.data[AUTOMATION_MEMORY] = automation_memory
    await automation_memory.async_load()
    automation_memory.register_action()
    Retries(hass, automation_memory).start()
    texts.follow_language(hass)
    await async_deliver_blueprints(hass)
    await async_upgrade_blueprints(hass)
    await async_set_up_frontend(hass)
    return True


async def async_setup_entry(hass: HomeAssistant, entry: BatteryBusEntry) -> bool:
    """Start to read one link, and to publish its devices.

    A silent battery or a missing adapter is no failure: the entities stay, and `connected` is off.
    """
    entities = KnownEntities(hass, entry)
    battery_addresses = entities.keys.keys() - {BANK}
    memory = Memory(hass, entry.entry_id)
    await memory.async_load(entry.data["protocol"], battery_addresses)
    monitor = await _async_start_monitor(hass, entry, memory, battery_addresses)

    storage = EntryStorage(hass, entry, monitor, memory)
    await storage.health.async_load()
    await storage.totals.async_load(await async_last_shown(hass, entry))

    protocol = cast("Protocol", monitor.protocol)  # an entry always names its protocol
    tree = DeviceTree(
        monitor.batteries, protocol.topology, monitor.decisions, known=entities.keys, former=memory.former
    )
    coordinator = BatteryBusCoordinator(hass, entry, monitor, tree, entities, storage)
    entry.runtime_data = coordinator
    tree.changes.subscribe(coordinator.publish_change)
    tree.connect(monitor.ticks)
    entry.async_on_unload(tree.disconnect)  # also runs if the rest of set-up fails

    await _async_apply_options(entry)
    await hass.config_entries.async_forward_entry_setups(entry, PLATFORMS)
    _subscribe_to_samples(hass, entry)
    _listen_for_options_and_stop(hass, entry)
    # Wait briefly, so that the entities usually know whether the link is up by the time set-up ends.
    with suppress(TimeoutError):
        await asyncio.wait_for(monitor.attempted.wait(), _FIRST_ATTEMPT_TIMEOUT)
    return True


async def _async_start_monitor(
    hass: HomeAssistant, entry: BatteryBusEntry, memory: Memory, battery_addresses: set[str]
) -> Monitor:
    """Return the monitor that has run on through a reload, or start one with the stored state.

    `battery_addresses` are the batteries that already have entities. A new monitor starts with those.
    """

    def restore(monitor: Monitor) -> None:
        memory.restore(monitor, battery_addresses)
        restore_counters(hass, entry, monitor.batteries)

    try:
        return await running.async_start(hass, entry, restore)
    except BatteryBusError as error:
        # A port that another program holds may become free, so Home Assistant should try that again.
        failure = ConfigEntryNotReady if error.code == "busy" else ConfigEntryError
        raise failure(
            translation_domain=DOMAIN, translation_key=error.code, translation_placeholders=error.details
        ) from error


@callback
def _subscribe_to_samples(hass: HomeAssistant, entry: BatteryBusEntry) -> None:
    """Subscribe the recurring jobs to the tree's `samples`, a signal that fires every second.

    Nothing needs unsubscribing, because the signal stops when the tree is disconnected from the monitor.
    """
    coordinator = entry.runtime_data
    monitor = coordinator.monitor
    storage = coordinator.storage
    samples = coordinator.tree.samples
    samples.subscribe(partial(storage.health.sample, monitor.batteries))
    samples.subscribe(coordinator.publish_delayed)
    samples.subscribe(storage.save_if_due)
    samples.subscribe(issues.IssueChecker(hass, entry, monitor, storage.totals).review)


@callback
def _listen_for_options_and_stop(hass: HomeAssistant, entry: BatteryBusEntry) -> None:
    """Apply new options, and save everything when Home Assistant stops, while the entry is loaded."""
    storage = entry.runtime_data.storage
    data_at_setup = entry.data

    async def on_update(*_: object) -> None:
        if entry.data == data_at_setup:  # a change of the data comes with a reload
            await _async_apply_options(entry)

    async def on_stop(_: Event) -> None:
        await running.async_stop(hass, entry)
        await storage.async_save_all()

    entry.async_on_unload(entry.add_update_listener(on_update))
    entry.async_on_unload(hass.bus.async_listen(EVENT_HOMEASSISTANT_STOP, on_stop))


async def _async_apply_options(entry: BatteryBusEntry) -> None:
    """Apply the entry's options without a reload, and publish every device."""
    coordinator = entry.runtime_data
    settings = entry_data.settings_of_entry(entry)
    coordinator.monitor.apply(settings)
    coordinator.entities.remove_impossible(coordinator.protocol, commands=settings.commands)
    coordinator.start_timer()
    # The monitor may have found batteries before the tree was connected.
    for battery in list(coordinator.monitor.batteries.values()):
        coordinator.tree.update(battery)
        await asyncio.sleep(0)  # many batteries at once would hold up the event loop
    await coordinator.async_publish_all()


async def async_unload_entry(hass: HomeAssistant, entry: BatteryBusEntry) -> bool:
    """Stop publishing, and save everything. The monitor runs on if this is a reload."""
    coordinator = entry.runtime_data
    if entry.disabled_by:
        await running.async_stop(hass, entry)
    running.async_stop_unless_loaded(hass, entry)
    coordinator.tree.disconnect()
    coordinator.stop_timer()
    await coordinator.storage.async_save_all()
    # `OTHER_HOST` stays: it tells the owner that polling was switched off, and would not be raised again.
    for kind in set(issues.KINDS) - {issues.OTHER_HOST}:
        issues.set_issue(hass, entry, kind, is_raised=False)
    return await hass.config_entries.async_unload_platforms(entry, PLATFORMS)


async def async_remove_entry(hass: HomeAssistant, entry: BatteryBusEntry) -> None:
    """Stop the monitor, and delete the entry's files and the one repair issue that outlasts an unload."""
    await running.async_stop(hass, entry)
    issues.set_issue(hass, entry, issues.OTHER_HOST, is_raised=False)
    await Memory(hass, entry.entry_id).async_remove()
    await HealthStore(hass, entry.entry_id).async_remove()
    await EnergyTotals(hass, entry.entry_id).async_remove()


async def async_remove_config_entry_device(
    hass: HomeAssistant, entry: BatteryBusEntry, device: DeviceEntry
) -> bool:
    """Let the owner delete a device that has no values, or a bank with fewer than two members."""
    coordinator: BatteryBusCoordinator | None = getattr(entry, "runtime_data", None)
    if coordinator is None:
        return True
    address = devices.address_of(device)
    if coordinator.has_values(address):
        is_bank_of_one = address == BANK and len(coordinator.tree[BANK].parts) < 2
        if not is_bank_of_one:
            return False

    # The bank's total keeps the energy that the battery has counted.
    coordinator.storage.totals.collect(coordinator.monitor.batteries.values())
    coordinator.monitor.forget(address)
    coordinator.storage.health.forget(address)
    coordinator.forget(address)
    coordinator.tree.forget(address)
    return True
