"""Nothing that an owner sees lacks a text, and no text is left over."""

import json
import re
from pathlib import Path

import pytest
from homeassistant.data_entry_flow import section

from custom_components.battery_bus.alerts import blueprint_files
from custom_components.battery_bus.batterybus.buses.kinds import BUS_OF
from custom_components.battery_bus.batterybus.errors import MESSAGES
from custom_components.battery_bus.batterybus.protocols import PROTOCOLS
from custom_components.battery_bus.batterybus.vocabulary import Kind, term
from custom_components.battery_bus.entity import kind_of
from custom_components.battery_bus.runtime import issues
from custom_components.battery_bus.sensor import device_class_of
from custom_components.battery_bus.setup import forms
from custom_components.battery_bus.storage import checked_store
from scripts.entity_list import keys_of

from .surface import bus_of

FOLDER = Path(__file__).parents[1] / "custom_components" / "battery_bus"
LANGUAGES = {path.stem: json.loads(path.read_text()) for path in (FOLDER / "translations").iterdir()}
ENGLISH = LANGUAGES["en"]
KEYS = set().union(*map(keys_of, PROTOCOLS.values()))

OF_COMMANDS = {
    "commands_off",
    "unknown_command",
    "not_connected",
    "send_failed",
    "command_refused",
    "no_reply",
}
OF_SETTINGS = {"invalid_map", "invalid_setting", "invalid_base_id"}
OF_DETECTION = {
    "silence",
    "no_answer",
    "error_frames",
    "inverter_only",
    "no_acknowledgement",
    "no_battery_frames",
    "unread_family",
    "unread_setting",
    "unsuited_interface",
    "unknown_gateway",
    *("port_silent", "port_no_answer", "port_garbled", "master_only", "unknown_replies", "unread_pack"),
}
OF_LINKS = (
    MESSAGES.keys() - OF_COMMANDS - OF_SETTINGS - OF_DETECTION - {"invalid_capture", "watchdog_needs_sending"}
)


def source(pattern):
    return "".join(path.read_text() for path in FOLDER.glob(pattern) if path.name != "errors.py")


def placeholders(text):
    return set(re.findall(r"{(\w+)}", text))


def leaves(tree, path=()):
    if isinstance(tree, str):
        return {path: placeholders(tree)}
    return {
        key: value for name, branch in tree.items() for key, value in leaves(branch, (*path, name)).items()
    }


@pytest.mark.parametrize("language", ["de", "es"])
def test_a_language_has_the_same_texts_and_placeholders(language):
    assert leaves(LANGUAGES[language]) == leaves(ENGLISH)


@pytest.mark.parametrize("language", LANGUAGES)
def test_no_two_entities_share_a_name(language):
    for entities in LANGUAGES[language]["entity"].values():
        assert len({texts["name"] for texts in entities.values()}) == len(entities)


@pytest.mark.parametrize("language", LANGUAGES)
def test_the_active_alarm_calls_a_flag_by_its_name(language):
    entities = LANGUAGES[language]["entity"]
    states = entities["sensor"]["active_alarm"]["state"]
    assert all(states[key] == entities["binary_sensor"][key]["name"] for key in states.keys() - {"none"})


def test_entities_and_their_states():
    def platform(key):
        kinds = {
            None: "event" if key == "alarm" else "button",
            Kind.FLAG: "binary_sensor",
            Kind.STATE: "binary_sensor",
        }
        return kinds.get(kind_of(key), "sensor")

    assert {(name, key) for name, keys in ENGLISH["entity"].items() for key in keys} == {
        (platform(key), key) for key in KEYS
    }
    for key, texts in ENGLISH["entity"]["sensor"].items():
        flags = {key for key in KEYS if kind_of(key) is Kind.FLAG} if key == "active_alarm" else ()
        assert texts.get("state", {}).keys() == {*term(key).options, *flags}
    assert (
        ENGLISH["entity"]["binary_sensor"]["connected"]["state_attributes"]["reason"]["state"].keys()
        == OF_LINKS
    )


def test_an_icon_for_whatever_has_no_device_class():
    icons = {
        key for keys in json.loads((FOLDER / "icons.json").read_text())["entity"].values() for key in keys
    }
    classed = {key for key in ENGLISH["entity"]["sensor"] if term(key).unit and device_class_of(key)}
    classed |= {key for key in KEYS if kind_of(key) is Kind.FLAG} | {
        "problem",
        "connected",
        "inverter_connected",
        "charging",
    }
    assert icons == KEYS - classed


def test_errors():
    assert all(f'"{code}"' in source("**/*.py") for code in MESSAGES)
    exceptions = {code: texts["message"] for code, texts in ENGLISH["exceptions"].items()}
    assert placeholders(exceptions.pop("memory_full")) == {"each", "total"}  # not an error of the library
    for texts, codes in (
        (ENGLISH["config"]["error"], OF_LINKS - {"stale_data"} | OF_DETECTION | OF_SETTINGS),
        (ENGLISH["options"]["error"], OF_SETTINGS | {"watchdog_needs_sending"}),
        (exceptions, OF_COMMANDS | OF_SETTINGS | {"modbus_exception", "busy"}),
    ):
        assert texts.keys() == codes
        assert all(placeholders(texts[code]) <= placeholders(MESSAGES[code]) for code in codes)


def test_forms_and_their_choices(socket_enabled):
    choices = {}

    def check(fields, texts):
        plain = {str(key): kind for key, kind in fields.items() if not isinstance(kind, section)}
        assert texts["data"].keys() == texts["data_description"].keys() == plain.keys()
        for config in (getattr(kind, "config", {}) for kind in plain.values()):
            if "translation_key" in config:
                choices.setdefault(config["translation_key"], set()).update(config["options"])
        sections = {str(key): kind for key, kind in fields.items() if isinstance(kind, section)}
        assert texts.get("sections", {}).keys() == sections.keys()
        for name, kind in sections.items():
            check(kind.schema.schema, texts["sections"][name])

    steps, connections = ENGLISH["config"]["step"], {kind: forms.connection_fields(kind) for kind in BUS_OF}
    assert steps.keys() == {"user", *connections, "battery", "confirm"}
    assert (
        steps["user"]["menu_options"].keys()
        == steps["user"]["menu_option_descriptions"].keys()
        == connections.keys()
    )
    for name, fields in connections.items():
        check(fields, steps[name])
    for bus in BUS_OF.values():  # each form is the CAN form with fewer fields and other protocols
        check(forms.battery_fields({}, BUS_OF["socketcan"]) | forms.battery_fields({}, bus), steps["battery"])
    options = {
        key: kind
        for protocol in PROTOCOLS.values()
        for key, kind in forms.option_fields({}, bus_of(protocol), protocol, {"1": "One", "2": "Two"}).items()
    }
    check(options, ENGLISH["options"]["step"]["init"])
    assert {name: set(texts["options"]) for name, texts in ENGLISH["selector"].items()} == choices


def test_issues_devices_and_phrases():
    parts = {protocol.noun for protocol in PROTOCOLS.values()}
    assert ENGLISH["issues"].keys() == {*issues.KINDS, *checked_store.ISSUES, blueprint_files.EDITED}
    assert ENGLISH["device"].keys() == {"main", "bank", *parts}
    counts = {f"{part}_count" for part in parts}
    assert counts <= ENGLISH["common"].keys()
    assert all(f'"{key}"' in source("**/*.py") for key in ENGLISH["common"].keys() - counts)
    assert ENGLISH["config"]["abort"].keys() == {
        "already_configured",
        "already_in_progress",
        "reconfigure_successful",
    }
