"""Devices and entities in Home Assistant's registries. Identity is the config entry and the address."""

from typing import Final

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import device_registry as dr
from homeassistant.helpers import entity_registry as er

from ..batterybus.tables.protocol import Protocol
from ..batterybus.tables.topology import Topology
from ..batterybus.vocabulary import MAIN, Values
from ..const import BANK, CONF_NAME, DOMAIN

# For each field of a device, the keys that fill it, joined in this order.
_DETAILS: Final = {
    "manufacturer": ("manufacturer",),
    "model": ("model",),
    "model_id": ("product_name", "options"),
    "serial_number": ("serial_number",),
    "sw_version": ("firmware_version",),
    "hw_version": ("hardware_version",),
}


def identifier(entry: ConfigEntry, address: str) -> tuple[str, str]:
    return DOMAIN, f"{entry.entry_id}_{address}"


def place_of(device: dr.DeviceEntry) -> tuple[str, str]:
    """Its config entry's ID, and its address."""
    entry_id, _, address = next(name for domain, name in device.identifiers if domain == DOMAIN).rpartition(
        "_"
    )
    return entry_id, address


def address_of(device: dr.DeviceEntry) -> str:
    return place_of(device)[1]


def name_of(device: dr.DeviceEntry) -> str:
    """The name that the owner has given the device, or else ours."""
    return device.name_by_user or device.name or ""


def unique_id(entry: ConfigEntry, address: str, key: str) -> str:
    return f"{entry.entry_id}_{address}_{key}"


@callback
def registered_entities(hass: HomeAssistant, entry: ConfigEntry) -> dict[tuple[str, str], str]:
    """Entity IDs by address and key. The registry is the memory of which entities exist."""
    found = {}
    for entity in er.async_entries_for_config_entry(er.async_get(hass), entry.entry_id):
        address, _, key = entity.unique_id.removeprefix(f"{entry.entry_id}_").partition("_")
        found[address, key] = entity.entity_id
    return found


@callback
def names_with(hass: HomeAssistant, entry: ConfigEntry, key: str) -> dict[str, str]:
    """The names of the batteries and packs that have an entity with this key, by address."""
    entities = registered_entities(hass, entry)
    return {
        address: name_of(device) or address
        for device in dr.async_entries_for_config_entry(dr.async_get(hass), entry.entry_id)
        if (address := address_of(device)) != BANK and (address, key) in entities
    }


@callback
def name_at(hass: HomeAssistant, entry: ConfigEntry, address: str) -> str:
    """What the owner calls the device at this address."""
    device = dr.async_get(hass).async_get_device_by_identifier(identifier(entry, address), entry.entry_id)
    return (device and name_of(device)) or address


def is_part(protocol: Protocol, address: str) -> bool:
    return protocol.topology is Topology.SYSTEM and address != MAIN


@callback
def register_device(
    hass: HomeAssistant, entry: ConfigEntry, protocol: Protocol, address: str
) -> dr.DeviceEntry:
    registry = dr.async_get(hass)
    part = is_part(protocol, address)
    kinds = {BANK: BANK} if protocol.topology is Topology.PACKS else {MAIN: "main", BANK: BANK}
    kind = kinds.get(address, protocol.noun)
    return registry.async_get_or_create(
        config_entry_id=entry.entry_id,
        identifiers={identifier(entry, address)},
        translation_key=kind,
        translation_placeholders={"name": entry.data.get(CONF_NAME, protocol.name), "address": address},
        via_device_id=register_device(hass, entry, protocol, MAIN).id if part else None,
    )


@callback
def describe_device(hass: HomeAssistant, entry: ConfigEntry, address: str, values: Values) -> None:
    """Put what the battery says of itself on its device. What it has stopped saying stays."""
    registry = dr.async_get(hass)
    details = {
        field: text
        for field, keys in _DETAILS.items()
        if (text := " / ".join(str(values[key]) for key in keys if values.get(key)))
    }
    if details and (
        device := registry.async_get_device_by_identifier(identifier(entry, address), entry.entry_id)
    ):
        registry.async_update_device(device.id, **details)  # type: ignore[arg-type]
