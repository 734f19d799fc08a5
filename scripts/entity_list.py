"""Write docs/entities.md from the protocols' tables: python -m scripts.entity_list"""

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
NAMES = json.loads((ROOT / "custom_components/battery_bus/translations/en.json").read_text())["entity"]
INTRODUCTION = """# Entities

<!-- Written by `python -m scripts.entity_list`. -->

An entity appears when its value is first seen. The key is its `translation_key`, and its name in
`battery-bus decode`. A plain protocol ID means that a typical battery has the entity. One in brackets means
that only some dialects, packs or slot maps give it. Maker, model, versions and serial number go on the
device.

`alarm_*` is a warning, `protection_*` a trip and `fault_*` broken hardware. Single cells and thermistors, the
flags of packs and stacks, and every button but `wake` are disabled until you enable them.
"""


def with_derived(keys: frozenset[str]) -> set[str]:
    values: Values = {split_number(key)[0]: 1 for key in keys}
    mean = values.pop("module_voltage_mean", None)  # with it there would be no power
    derived.complete(values)
    values |= {"module_voltage_mean": mean} if mean else {}
    energy = ("energy_charged", "energy_discharged") if "output_power" in values else ()
    measured = health.KEYS if "output_power" in values else ()
    problem = SUMMARY_KEYS if any(map(is_flag, keys)) else ()
    return {
        *values,
        *derived.time_left(values, 1),
        *energy,
        *measured,
        *problem,
        "connected",
        "inverter_connected",
    }


def keys_of(protocol: Protocol) -> set[str]:
    """Every key that an entity of this protocol can have."""
    keys = {key for key in with_derived(protocol.keys) if term(key).kind is not Kind.IDENTITY}
    return {*keys, *protocol.command_keys, "alarm"}


def render() -> str:
    possible = {name: keys_of(protocol) for name, protocol in PROTOCOLS.items()}
    usual = {
        name: {*with_derived(p.usual_keys), *COMMANDS, "alarm"} - {"clear_warnings"}
        for name, p in PROTOCOLS.items()
    }
    titles = {"sensor": "Sensors", "binary_sensor": "Binary sensors", "button": "Buttons", "event": "Events"}
    lines = [INTRODUCTION]
    for platform, title in titles.items():
        lines += [f"## {title}", "", "| Key | Name | Protocols |", "|---|---|---|"]
        for key, texts in sorted(NAMES[platform].items()):
            unit = term(key).unit if platform == "sensor" else None
            name = texts["name"].format(number="N") + (f" ({unit})" if unit else "")
            cells = [p if key in usual[p] else f"[{p}]" for p in PROTOCOLS if key in possible[p]]
            lines.append(f"| `{key}` | {name} | {'all' if cells == [*PROTOCOLS] else ', '.join(cells)} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(render())
