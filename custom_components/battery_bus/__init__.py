"""Battery Bus: read a battery straight from its CAN or Modbus port."""

from functools import partial
from typing import Final

from homeassistant.const import Platform
from homeassistant.core import HomeAssistant
from homeassistant.exceptions import ConfigEntryError, ConfigEntryNotReady
from homeassistant.helpers.device_registry import DeviceEntry

from . import devices, issues
from .batterybus import BatteryBusError
from .blueprint_files import install_blueprints
from .const import DOMAIN
from .coordinator import BatteryBusCoordinator, BatteryBusEntry
from .memory import Memory
from .totals import store_path
from .wiring import make_monitor

PLATFORMS: Final = (Platform.BINARY_SENSOR, Platform.BUTTON, Platform.EVENT, Platform.SENSOR)


async def async_setup_entry(hass: HomeAssistant, entry: BatteryBusEntry) -> bool:
    """A silent battery or a missing adapter is no failure: entities stay, and `connected` is off."""
    try:
        monitor = make_monitor(hass, entry)
    except BatteryBusError as error:
        failure = ConfigEntryNotReady if error.code == "busy" else ConfigEntryError
        raise failure(
            translation_domain=DOMAIN, translation_key=error.code, translation_placeholders=error.details
        ) from error
    coordinator = entry.runtime_data = BatteryBusCoordinator(hass, entry, monitor)
    await coordinator.async_restore()
    if not coordinator.slots:  # only the first time, so that a blueprint the owner deleted stays deleted
        await hass.async_add_executor_job(install_blueprints, hass)
    await hass.config_entries.async_forward_entry_setups(entry, PLATFORMS)
    await coordinator.async_start()
    return True


async def async_unload_entry(hass: HomeAssistant, entry: BatteryBusEntry) -> bool:
    await entry.runtime_data.async_stop()
    for kind in set(issues.KINDS) - {issues.OTHER_HOST}:
        issues.set_issue(hass, entry, kind, False)
    return await hass.config_entries.async_unload_platforms(entry, PLATFORMS)


async def async_remove_entry(hass: HomeAssistant, entry: BatteryBusEntry) -> None:
    issues.set_issue(hass, entry, issues.OTHER_HOST, False)
    await Memory(hass, entry.entry_id).async_remove()
    await hass.async_add_executor_job(partial(store_path(hass, entry.entry_id).unlink, missing_ok=True))


async def async_remove_config_entry_device(
    hass: HomeAssistant, entry: BatteryBusEntry, device: DeviceEntry
) -> bool:
    """A battery that is gone can be deleted."""
    if coordinator := getattr(entry, "runtime_data", None):
        address = devices.address_of(device)
        if coordinator.is_present(address):
            return False
        coordinator.forget(address)
    return True
