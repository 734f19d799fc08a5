"""Lists the public names that programs and automations may rely on, one a line.

To add new names to the released list, run: python -m tests.surface
"""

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
    """Return the bus that a protocol runs on."""
    return next(bus for bus in BUS_OF.values() if protocol.id in bus.protocols)


def option_fields_of(protocol):
    """Return the fields of a protocol's options form. With two devices, the form has all its fields."""
    return forms.option_fields({}, bus_of(protocol), protocol, {"1": "One", "2": "Two"})


def protocol_names():
    """Yield each protocol's entity keys and options, and the unit and the possible states of each key."""
    for name, protocol in PROTOCOLS.items():
        for field in option_fields_of(protocol):
            yield f"option {name} {field}"
        for key in keys_of(protocol):
            yield f"key {name} {key}"
            if not kind_of(key):  # buttons and events have no value
                continue
            for unit_or_state in (term(key).unit, *term(key).options):
                if unit_or_state:
                    yield f"value {key} {unit_or_state}"


def integration_names():
    """Yield the fields of the connection forms and of the action, and the inputs of the blueprints."""
    for connection in BUS_OF:
        for field in forms.connection_fields(connection):
            yield f"field {connection} {field}"
    for field in automation_memory.FIELDS:
        yield f"action {automation_memory.ACTION} {field}"
    for path in sorted(Path(forms.__file__).parents[1].glob("blueprints/*.yaml")):
        for name in load_yaml(path)["blueprint"]["input"]:
            yield f"blueprint {path.stem} {name}"


def library_names():
    """Yield the error codes, and the parameters of everything that the library exports."""
    for code in MESSAGES:
        yield f"error {code}"
    for name in batterybus.__all__:
        for parameter in inspect.signature(getattr(batterybus, name)).parameters:
            yield f"library {name} {parameter}"


def command_line_names():
    """Yield the options of each subcommand."""
    for command in (dbc, decode, monitor, simulate):
        name = command.__name__.rpartition(".")[2]
        parser = argparse.ArgumentParser()
        command.add_arguments(parser)
        for option in parser._option_string_actions:
            yield f"command {name} {option}"


def surface():
    """Yield every public name. Some come more than once."""
    yield from protocol_names()
    yield from integration_names()
    yield from library_names()
    yield from command_line_names()


if __name__ == "__main__":
    released = RELEASED.read_text().splitlines() if RELEASED.exists() else ()
    RELEASED.write_text("".join(f"{line}\n" for line in sorted({*released, *surface()})))
