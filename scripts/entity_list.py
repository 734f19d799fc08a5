"""Generates docs/entities.md from the protocols' tables and the English translations.

Run it with `python -m scripts.entity_list` after adding a protocol or a key.
"""

import json
from pathlib import Path

from custom_components.battery_bus.batterybus.analysis.health import record as health
from custom_components.battery_bus.batterybus.protocols import PROTOCOLS
from custom_components.battery_bus.batterybus.state import derived
from custom_components.battery_bus.batterybus.state.alarms import SUMMARY_KEYS
from custom_components.battery_bus.batterybus.tables.protocol import Protocol
from custom_components.battery_bus.batterybus.vocabulary import (
    COMMANDS,
    Kind,
    Values,
    is_flag,
    split_number,
    term,
)

ROOT = Path(__file__).parent.parent
PAGE = ROOT / "docs" / "entities.md"
TRANSLATIONS = json.loads((ROOT / "custom_components/battery_bus/translations/en.json").read_text())
ENTITY_TEXTS = TRANSLATIONS["entity"]
PROTOCOL_LABELS = TRANSLATIONS["selector"]["protocol"]["options"]
SECTION_TITLES = {
    "sensor": "Sensors",
    "binary_sensor": "Binary sensors",
    "button": "Buttons",
    "event": "Events",
}
INTRODUCTION = """# Entities

<!-- Written by `python -m scripts.entity_list`. -->

This page lists every entity that Battery Bus can create. An entity appears when the battery first sends its
value. The battery's maker, model, versions and serial number are shown on its device instead.

An entity's *key* is the name that you use in automations, in a slot map and with `battery-bus decode`. The
key is also the entity's `translation_key` in Home Assistant. A key that starts with `alarm_` is a warning.
One that starts with `protection_` is a tripped protection, and one that starts with `fault_` is broken
hardware.

The column Protocols lists the [protocols](batteries.md) that provide an entity. If a protocol is in square
brackets, only some of its batteries, packs or slot maps provide the entity. Without brackets, a typical
battery provides it.

Some entities are disabled until you enable them. These are the entities with a number N in their name, the
single alarms of packs and stacks, **BMS heartbeat**, and every button except **Wake up**.
"""


def with_derived_keys(reported_keys: frozenset[str]) -> set[str]:
    """Return the keys that a battery reports, and the keys that Battery Bus works out from them.

    Numbered keys are reduced to their family, so `cell_voltage_3` becomes `cell_voltage`.
    """
    # The real rules for derived values run on a battery that reports 1 for every key.
    values: Values = {split_number(key)[0]: 1 for key in reported_keys}
    # A battery that reports one module's voltage gets no power, but the protocol's other batteries do.
    has_module_voltage = values.pop("module_voltage_mean", None) is not None
    derived.complete(values)

    keys = {*values, *derived.time_left(values, 1), "connected", "inverter_connected"}
    if has_module_voltage:
        keys.add("module_voltage_mean")
    if "output_power" in values:
        keys.update(("energy_charged", "energy_discharged"), health.KEYS)
    if any(is_flag(key) for key in reported_keys):
        keys.update(SUMMARY_KEYS)
    return keys


def keys_of(protocol: Protocol) -> set[str]:
    """Return every key that an entity of this protocol can have."""
    all_keys = with_derived_keys(protocol.keys)
    # The maker, the model and the like are shown on the device, and have no entity.
    entity_keys = {key for key in all_keys if term(key).kind is not Kind.IDENTITY}
    return {*entity_keys, *protocol.command_keys, "alarm"}


def usual_keys_of(protocol: Protocol) -> set[str]:
    """Return the keys of the entities that a typical battery with this protocol has."""
    keys = {*with_derived_keys(protocol.usual_keys), *COMMANDS, "alarm"}
    # Nuvation's standard slot map has no slot for this command.
    keys.discard("clear_warnings")
    return keys & keys_of(protocol)


def entity_name(platform: str, key: str) -> str:
    """Return an entity's English name, with N for its number and with its unit if it has one."""
    name: str = ENTITY_TEXTS[platform][key]["name"].format(number="N")
    if platform == "sensor" and term(key).unit:
        return f"{name} ({term(key).unit})"
    return name


def protocols_cell(key: str, possible: dict[str, set[str]], usual: dict[str, set[str]]) -> str:
    """Return the table cell that names the protocols with this key.

    `possible` and `usual` hold each protocol's keys, by protocol ID. A protocol is put in square
    brackets if the key is possible for it, but not usual.
    """
    if all(key in keys for keys in usual.values()):
        return "All"
    labels = []
    for protocol_id in PROTOCOLS:
        label = PROTOCOL_LABELS[protocol_id]
        if key in usual[protocol_id]:
            labels.append(label)
        elif key in possible[protocol_id]:
            labels.append(f"[{label}]")
    return ", ".join(labels)


def render() -> str:
    """Return the text of the page, which has one table for each entity platform."""
    possible = {protocol_id: keys_of(protocol) for protocol_id, protocol in PROTOCOLS.items()}
    usual = {protocol_id: usual_keys_of(protocol) for protocol_id, protocol in PROTOCOLS.items()}
    lines = [INTRODUCTION]
    for platform, title in SECTION_TITLES.items():
        lines += [f"## {title}", "", "| Name | Key | Protocols |", "|---|---|---|"]
        for key in sorted(ENTITY_TEXTS[platform]):
            name = entity_name(platform, key)
            protocols = protocols_cell(key, possible, usual)
            lines.append(f"| {name} | `{key}` | {protocols} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(render())
