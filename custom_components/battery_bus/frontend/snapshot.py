"""A battery as the cards get it: its present values, whatever its entities show or whether they exist."""

from collections.abc import Iterator
from typing import Any

from homeassistant.auth.models import User
from homeassistant.auth.permissions.const import POLICY_READ
from homeassistant.core import HomeAssistant
from homeassistant.helpers import device_registry as dr
from homeassistant.helpers import entity_registry as er

from ..batterybus.state.alarms import by_gravity
from ..batterybus.vocabulary import MAIN, Kind, split_number, term
from ..const import BANK, DOMAIN
from ..coordinator import BatteryBusCoordinator
from ..registry import devices


def may_see(hass: HomeAssistant, user: User, device: dr.DeviceEntry) -> bool:
    """A snapshot holds all that the device's entities could show, so it needs the right to read each."""
    if user.permissions.access_all_entities(POLICY_READ):
        return True
    entities = er.async_entries_for_device(er.async_get(hass), device.id)
    return bool(entities) and all(user.permissions.check_entity(e.entity_id, POLICY_READ) for e in entities)


def batteries(hass: HomeAssistant, user: User) -> Iterator[dr.DeviceEntry]:
    """The devices that stand for a whole installation: a bank, a system, or a battery that is alone."""
    for entry in hass.config_entries.async_entries(DOMAIN, include_ignore=False, include_disabled=False):
        by_address = _visible(hass, user, entry.entry_id)
        has_parts = MAIN in by_address and any(device.via_device_id for device in by_address.values())
        wholes = [BANK] if BANK in by_address else [MAIN] if has_parts else by_address
        yield from (by_address[address] for address in wholes)


def _visible(hass: HomeAssistant, user: User, entry_id: str) -> dict[str, dr.DeviceEntry]:
    found = dr.async_entries_for_config_entry(dr.async_get(hass), entry_id)
    return {devices.address_of(d): d for d in found if not d.disabled and may_see(hass, user, d)}


def outline(hass: HomeAssistant, user: User, device: dr.DeviceEntry) -> dict[str, Any]:
    whole = snapshot(hass, user, device)
    parts = [{"id": part["id"], "name": part["name"]} for part in whole["parts"]]
    return {"id": whole["id"], "name": whole["name"], "parts": parts}


def snapshot(hass: HomeAssistant, user: User, device: dr.DeviceEntry) -> dict[str, Any]:
    entry_id, address = devices.place_of(device)
    coordinator = getattr(hass.config_entries.async_get_entry(entry_id), "runtime_data", None)
    visible = _visible(hass, user, entry_id)
    parts = coordinator.values.parts_of(address) if coordinator else []
    return _describe(coordinator, address, device) | {
        "running": coordinator is not None,
        "parts": [_describe(coordinator, part, visible[part]) for part in parts if part in visible],
    }


def _describe(
    coordinator: BatteryBusCoordinator | None, address: str, device: dr.DeviceEntry
) -> dict[str, Any]:
    description: dict[str, Any] = {"id": device.id, "name": devices.name_of(device), "address": address}
    if coordinator is None or address not in coordinator.data:
        return description | {"connected": False, "reason": None, "values": {}, "flags": [], "cells": []}
    values, raised = coordinator.values.fresh(address, live=True)
    error, inverter = coordinator.monitor.error, coordinator.inverter_connected(address)
    numbered = {key: split_number(key) for key in values}
    cells = sorted(int(number) for family, number in numbered.values() if family == "cell_voltage" and number)
    # Frames have room for more cells than a pack may have. An empty place would look like a dead cell.
    while cells and values[f"cell_voltage_{cells[-1]}"] is None and cells[-1] != values.get("cell_count"):
        cells.pop()
    return description | {
        "connected": coordinator.is_connected(address),
        "reason": error and error.code,
        "inverter": inverter if coordinator.entities.has(address, "inverter_connected") else None,
        "flags": by_gravity(raised),
        "values": {
            key: value
            for key, value in values.items()
            if not numbered[key][1] and term(key).kind not in (Kind.FLAG, Kind.IDENTITY)
        },
        "cells": [[n, values[f"cell_voltage_{n}"], bool(values.get(f"cell_balancing_{n}"))] for n in cells],
    }
