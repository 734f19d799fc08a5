"""Registers and looks up an entry's devices and entities.

A device is identified by its entry and its *address*: the number of a battery or pack on the bus, or `BANK`
for the device that adds several up. An entity also has a *key*, such as `voltage`. A *system* is a battery
at the address `MAIN` that reports its own totals, and also its *parts*, such as packs or stacks.
"""

from typing import Final

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import device_registry as dr
from homeassistant.helpers import entity_registry as er

from ..batterybus.state.devices import Device
from ..batterybus.tables.protocol import Protocol
from ..batterybus.vocabulary import MAIN, Values
from ..const import BANK, CONF_NAME, DOMAIN

# For each field of a device, the keys that fill it, joined in this order.
_KEYS_BY_FIELD: Final = {
    "manufacturer": ("manufacturer",),
    "model": ("model",),
    "model_id": ("product_name", "options"),
    "serial_number": ("serial_number",),
    "sw_version": ("firmware_version",),
    "hw_version": ("hardware_version",),
}


def identifier(entry: ConfigEntry, address: str) -> tuple[str, str]:
    """Return the identifier of the device at an address in the device registry."""
    return DOMAIN, f"{entry.entry_id}_{address}"


def entry_id_and_address(device: dr.DeviceEntry) -> tuple[str, str]:
    """Return the entry ID and the address that `identifier` has joined for a registered device."""
    our_identifier = next(name for domain, name in device.identifiers if domain == DOMAIN)
    entry_id, _, address = our_identifier.rpartition("_")
    return entry_id, address


def address_of(device: dr.DeviceEntry) -> str:
    """Return the address of a registered device."""
    _, address = entry_id_and_address(device)
    return address


def name_of(device: dr.DeviceEntry) -> str:
    """Return the name that the owner has given the device, or else ours."""
    return device.name_by_user or device.name or ""


def unique_id(entry: ConfigEntry, address: str, key: str) -> str:
    """Return the unique ID of the entity for one key of one device."""
    return f"{entry.entry_id}_{address}_{key}"


@callback
def registered_entities(hass: HomeAssistant, entry: ConfigEntry) -> dict[tuple[str, str], str]:
    """Return the entry's entity IDs by address and key. Only the registry records which entities exist."""
    entity_ids = {}
    for entity in er.async_entries_for_config_entry(er.async_get(hass), entry.entry_id):
        address, _, key = entity.unique_id.removeprefix(f"{entry.entry_id}_").partition("_")
        entity_ids[address, key] = entity.entity_id
    return entity_ids


@callback
def names_with(hass: HomeAssistant, entry: ConfigEntry, key: str) -> dict[str, str]:
    """Return the names of the batteries and packs that have an entity for this key, by address."""
    entities = registered_entities(hass, entry)
    names = {}
    for device in dr.async_entries_for_config_entry(dr.async_get(hass), entry.entry_id):
        address = address_of(device)
        if address != BANK and (address, key) in entities:
            names[address] = name_of(device) or address
    return names


@callback
def name_at(hass: HomeAssistant, entry: ConfigEntry, address: str) -> str:
    """Return the name of the device at an address, or the address itself if there is no name."""
    if device := _find_device(hass, entry, address):
        return name_of(device) or address
    return address


@callback
def register_device(hass: HomeAssistant, entry: ConfigEntry, protocol: Protocol, device: Device) -> None:
    """Create or update a device in the registry. A part of a system is linked to that system."""

    def register(address: str, translation_key: str, via_device_id: str | None) -> dr.DeviceEntry:
        """Create or update one device. `via_device_id` is the registry's ID of its system, if it has one."""
        return dr.async_get(hass).async_get_or_create(
            config_entry_id=entry.entry_id,
            identifiers={identifier(entry, address)},
            translation_key=translation_key,
            translation_placeholders={"name": entry.data.get(CONF_NAME, protocol.name), "address": address},
            via_device_id=via_device_id,
        )

    system_id = None
    if device.is_system_part:
        system_id = register(MAIN, "main", via_device_id=None).id
    register(device.address, _translation_key(device, protocol), system_id)


def _translation_key(device: Device, protocol: Protocol) -> str:
    """Return the key under which the translations have the device's name."""
    if device.address == BANK:
        return "bank"
    if device.is_main:
        return "main"
    return protocol.noun  # the protocol's word for one of its devices, such as "pack" or "stack"


@callback
def describe_device(hass: HomeAssistant, entry: ConfigEntry, address: str, values: Values) -> None:
    """Copy a battery's maker, model and versions to its device. What it no longer reports stays there."""
    details = {}
    for field, keys in _KEYS_BY_FIELD.items():
        if texts := [str(values[key]) for key in keys if values.get(key)]:
            details[field] = " / ".join(texts)
    device = _find_device(hass, entry, address)
    if details and device:
        dr.async_get(hass).async_update_device(device.id, **details)  # type: ignore[arg-type]


def _find_device(hass: HomeAssistant, entry: ConfigEntry, address: str) -> dr.DeviceEntry | None:
    return dr.async_get(hass).async_get_device_by_identifier(identifier(entry, address), entry.entry_id)
