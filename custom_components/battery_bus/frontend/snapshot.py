"""Describes a device for the dashboard cards. Such a description is called a *snapshot*.

The values come straight from the entry's device *tree*, so they need no entity and do not wait for the
publishing interval. A *bank* is a device in which we add up several batteries, and a *system* is a battery
that reports its own totals. The batteries, packs or stacks of either are its *parts*.
"""

from collections.abc import Iterator
from typing import Any

from homeassistant.auth.models import User
from homeassistant.auth.permissions.const import POLICY_READ
from homeassistant.core import HomeAssistant
from homeassistant.helpers import device_registry as dr
from homeassistant.helpers import entity_registry as er

from ..batterybus.state.alarms import by_gravity
from ..batterybus.vocabulary import MAIN, Kind, Values, split_number, term
from ..const import BANK, DOMAIN
from ..coordinator import BatteryBusCoordinator
from ..registry import devices


def may_see(hass: HomeAssistant, user: User, device: dr.DeviceEntry) -> bool:
    """Return whether a user may read every entity of a device. A snapshot holds all that they could show."""
    permissions = user.permissions
    if permissions.access_all_entities(POLICY_READ):
        return True
    entities = er.async_entries_for_device(er.async_get(hass), device.id)
    if not entities:
        return False
    return all(permissions.check_entity(entity.entity_id, POLICY_READ) for entity in entities)


def top_level_devices(hass: HomeAssistant, user: User) -> Iterator[dr.DeviceEntry]:
    """Yield each bank, system and single battery that a user may see.

    This reads the registry and not the tree, because an entry that is not loaded has no tree. A user who
    may not see a bank or system gets its visible parts instead.
    """
    for entry in hass.config_entries.async_entries(DOMAIN, include_ignore=False, include_disabled=False):
        visible = _visible_devices(hass, user, entry.entry_id)
        has_system_parts = any(device.via_device_id for device in visible.values())
        if BANK in visible:
            yield visible[BANK]
        elif MAIN in visible and has_system_parts:
            yield visible[MAIN]
        else:
            yield from visible.values()


def outline(hass: HomeAssistant, user: User, device: dr.DeviceEntry) -> dict[str, Any]:
    """Return only the IDs and names of a device and its parts."""
    description = snapshot(hass, user, device)
    parts = [{"id": part["id"], "name": part["name"]} for part in description["parts"]]
    return {"id": description["id"], "name": description["name"], "parts": parts}


def snapshot(hass: HomeAssistant, user: User, device: dr.DeviceEntry) -> dict[str, Any]:
    """Return the present state of a device, and of those of its parts that the user may see."""
    entry_id, address = devices.entry_id_and_address(device)
    entry = hass.config_entries.async_get_entry(entry_id)
    coordinator: BatteryBusCoordinator | None = getattr(entry, "runtime_data", None)
    parts = []
    if coordinator and address in coordinator.tree:
        visible = _visible_devices(hass, user, entry_id)
        parts = [visible[part] for part in coordinator.tree[address].parts if part in visible]
    return _describe(coordinator, device) | {
        "running": coordinator is not None,
        "parts": [_describe(coordinator, part) for part in parts],
    }


def _visible_devices(hass: HomeAssistant, user: User, entry_id: str) -> dict[str, dr.DeviceEntry]:
    """Return an entry's enabled devices that the user may see, by address."""
    return {
        devices.address_of(device): device
        for device in dr.async_entries_for_config_entry(dr.async_get(hass), entry_id)
        if not device.disabled and may_see(hass, user, device)
    }


def _describe(coordinator: BatteryBusCoordinator | None, device: dr.DeviceEntry) -> dict[str, Any]:
    """Return the state of one device without its parts. `coordinator` is None while its entry is unloaded."""
    address = devices.address_of(device)
    identity: dict[str, Any] = {"id": device.id, "name": devices.name_of(device), "address": address}
    if coordinator is None or address not in coordinator.data:
        return identity | {"connected": False, "reason": None, "values": {}, "flags": [], "cells": []}

    node = coordinator.tree[address]
    # With `live`, a bank adds up the latest values of its parts, rather than those that their entities show.
    state = node.read(coordinator.data, live=True)
    values = state.values | coordinator.storage.stored_values(node, state)
    reachability = coordinator.reachability(address)
    # This entity is added when an inverter is first heard. Some never send, and must not be called missing.
    has_heard_inverter = coordinator.entities.has(address, "inverter_connected")
    return identity | {
        "connected": reachability.is_connected,
        "reason": reachability.link_error,
        "inverter": reachability.inverter_connected if has_heard_inverter else None,
        "flags": by_gravity(state.flags),
        "values": {key: value for key, value in values.items() if _is_plain_value(key)},
        "cells": _cells(values),
    }


def _is_plain_value(key: str) -> bool:
    """Return whether a key goes into a snapshot's `values`.

    Alarm flags, numbered keys such as `cell_voltage_12`, and details such as the serial number do not.
    """
    _, number = split_number(key)
    return not number and term(key).kind not in (Kind.FLAG, Kind.IDENTITY)


def _cells(values: Values) -> list[list[Any]]:
    """Return the number and voltage of each cell, and whether it is being balanced."""
    numbers = sorted(
        int(number) for family, number in map(split_number, values) if family == "cell_voltage" and number
    )
    # Frames have room for more cells than a pack may have. An empty slot at the end would look like a
    # dead cell, so it is dropped unless the pack's own count includes it.
    while numbers:
        last = numbers[-1]
        if values[f"cell_voltage_{last}"] is not None or last == values.get("cell_count"):
            break
        numbers.pop()
    return [
        [number, values[f"cell_voltage_{number}"], bool(values.get(f"cell_balancing_{number}"))]
        for number in numbers
    ]
