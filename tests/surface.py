"""What programs and automations may rely on. Add to the released list with: python -m tests.surface"""

import argparse
import inspect
from pathlib import Path

from homeassistant.util.yaml import load_yaml

from custom_components.battery_bus import batterybus
from custom_components.battery_bus.batterybus.buses.kinds import BUS_OF
from custom_components.battery_bus.batterybus.cli import dbc, decode, monitor, simulate
from custom_components.battery_bus.batterybus.errors import MESSAGES
from custom_components.battery_bus.batterybus.protocols import PROTOCOLS
from custom_components.battery_bus.batterybus.vocabulary import term
from custom_components.battery_bus.entity import kind_of
from custom_components.battery_bus.setup import forms
from custom_components.battery_bus.storage import automation_memory
from scripts.entity_list import keys_of

RELEASED = Path(__file__).parent / "fixtures" / "public_surface.txt"


def bus_of(protocol):
    return next(bus for bus in BUS_OF.values() if protocol.id in bus.protocols)


def surface():
    for name, protocol in PROTOCOLS.items():
        yield from (f"key {name} {key}" for key in keys_of(protocol))
        yield from (
            f"option {name} {field}"
            for field in forms.option_fields({}, bus_of(protocol), protocol, {"1": "One", "2": "Two"})
        )
        for key in filter(kind_of, keys_of(protocol)):
            yield from (f"value {key} {shown}" for shown in (term(key).unit, *term(key).options) if shown)
    for step, fields in {kind: forms.connection_fields(kind) for kind in BUS_OF}.items():
        yield from (f"field {step} {field}" for field in fields)
    yield from (f"action {automation_memory.ACTION} {field}" for field in automation_memory.FIELDS)
    for path in sorted(Path(forms.__file__).parents[1].glob("blueprints/*.yaml")):
        yield from (f"blueprint {path.stem} {name}" for name in load_yaml(path)["blueprint"]["input"])
    yield from (f"error {code}" for code in MESSAGES)
    for name in batterybus.__all__:
        yield from (
            f"library {name} {argument}"
            for argument in inspect.signature(getattr(batterybus, name)).parameters
        )
    for command in (dbc, decode, monitor, simulate):
        command.add_arguments(parser := argparse.ArgumentParser())
        yield from (
            f"command {command.__name__.rpartition('.')[2]} {flag}" for flag in parser._option_string_actions
        )


if __name__ == "__main__":
    released = RELEASED.read_text().splitlines() if RELEASED.exists() else ()
    RELEASED.write_text("".join(f"{line}\n" for line in sorted({*released, *surface()})))
