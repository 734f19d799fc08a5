"""The translations: everything that an owner sees has a text, and every text is used."""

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

from .surface import option_fields_of

FOLDER = Path(__file__).parents[1] / "custom_components" / "battery_bus"
LANGUAGES = {path.stem: json.loads(path.read_text()) for path in (FOLDER / "translations").iterdir()}
ENGLISH = LANGUAGES["en"]
KEYS = {key for protocol in PROTOCOLS.values() for key in keys_of(protocol)}
FLAG_KEYS = {key for key in KEYS if kind_of(key) is Kind.FLAG}

# The library's error codes, grouped by where they can occur.
COMMAND_ERRORS = {
    "commands_off",
    "unknown_command",
    "not_connected",
    "send_failed",
    "command_refused",
    "no_reply",
}
SETTING_ERRORS = {"invalid_map", "invalid_setting", "invalid_base_id"}
DETECTION_ERRORS = {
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
    "port_silent",
    "port_no_answer",
    "port_garbled",
    "master_only",
    "unknown_replies",
    "unread_pack",
}
LINK_ERRORS = (
    MESSAGES.keys()
    - COMMAND_ERRORS
    - SETTING_ERRORS
    - DETECTION_ERRORS
    - {"invalid_capture", "watchdog_needs_sending"}
)


def python_source():
    """Return all of the integration's Python as one text, except errors.py, which lists every error code."""
    return "".join(path.read_text() for path in FOLDER.glob("**/*.py") if path.name != "errors.py")


def placeholders(text):
    """Return the names in curly brackets."""
    return set(re.findall(r"{(\w+)}", text))


def placeholders_by_path(tree, path=()):
    """Return the placeholders of every text in nested translations, by the keys that lead to the text."""
    if isinstance(tree, str):
        return {path: placeholders(tree)}
    found = {}
    for name, branch in tree.items():
        found |= placeholders_by_path(branch, (*path, name))
    return found


def platform_of(key):
    """Return the entity platform that shows a key."""
    kind = kind_of(key)
    if kind is None:
        return "event" if key == "alarm" else "button"
    return "binary_sensor" if kind in (Kind.FLAG, Kind.STATE) else "sensor"


def check_form(fields, texts, choices):
    """Check that a form's texts match its fields and sections. Add its selectors' options to `choices`."""
    inputs = {str(key): value for key, value in fields.items() if not isinstance(value, section)}
    assert texts["data"].keys() == texts["data_description"].keys() == inputs.keys()
    for selector in inputs.values():
        config = getattr(selector, "config", {})
        if "translation_key" in config:
            choices.setdefault(config["translation_key"], set()).update(config["options"])
    sections = {str(key): value for key, value in fields.items() if isinstance(value, section)}
    assert texts.get("sections", {}).keys() == sections.keys()
    for name, form_section in sections.items():
        check_form(form_section.schema.schema, texts["sections"][name], choices)


@pytest.mark.parametrize("language", ["de", "es"])
def test_a_language_has_the_same_texts_and_placeholders(language):
    assert placeholders_by_path(LANGUAGES[language]) == placeholders_by_path(ENGLISH)


@pytest.mark.parametrize("language", LANGUAGES)
def test_no_two_entities_share_a_name(language):
    for entities in LANGUAGES[language]["entity"].values():
        assert len({texts["name"] for texts in entities.values()}) == len(entities)


@pytest.mark.parametrize("language", LANGUAGES)
def test_the_active_alarm_calls_a_flag_by_its_name(language):
    entities = LANGUAGES[language]["entity"]
    states = entities["sensor"]["active_alarm"]["state"]
    assert all(states[key] == entities["binary_sensor"][key]["name"] for key in states.keys() - {"none"})


def test_every_entity_and_every_state_has_a_text():
    translated = {(platform, key) for platform, keys in ENGLISH["entity"].items() for key in keys}
    assert translated == {(platform_of(key), key) for key in KEYS}
    for key, texts in ENGLISH["entity"]["sensor"].items():
        states = set(term(key).options)
        if key == "active_alarm":
            states |= FLAG_KEYS
        assert texts.get("state", {}).keys() == states
    reasons = ENGLISH["entity"]["binary_sensor"]["connected"]["state_attributes"]["reason"]["state"]
    assert reasons.keys() == LINK_ERRORS


def test_exactly_the_entities_without_a_device_class_have_an_icon():
    icons_by_platform = json.loads((FOLDER / "icons.json").read_text())["entity"]
    with_icon = {key for keys in icons_by_platform.values() for key in keys}
    with_device_class = {
        key for key in ENGLISH["entity"]["sensor"] if term(key).unit and device_class_of(key)
    }
    with_device_class |= FLAG_KEYS | {"problem", "connected", "inverter_connected", "charging"}
    assert with_icon == KEYS - with_device_class


def test_every_error_code_is_used_and_has_a_text_where_it_can_occur():
    source = python_source()
    assert all(f'"{code}"' in source for code in MESSAGES)
    exceptions = {code: texts["message"] for code, texts in ENGLISH["exceptions"].items()}
    assert placeholders(exceptions.pop("memory_full")) == {"each", "total"}  # not an error of the library
    for texts, codes in (
        (ENGLISH["config"]["error"], (LINK_ERRORS - {"stale_data"}) | DETECTION_ERRORS | SETTING_ERRORS),
        (ENGLISH["options"]["error"], SETTING_ERRORS | {"watchdog_needs_sending"}),
        (exceptions, COMMAND_ERRORS | SETTING_ERRORS | {"modbus_exception", "busy"}),
    ):
        assert texts.keys() == codes
        assert all(placeholders(texts[code]) <= placeholders(MESSAGES[code]) for code in codes)


def test_every_form_field_and_every_choice_has_a_text(socket_enabled):
    choices = {}
    steps = ENGLISH["config"]["step"]
    assert steps.keys() == {"user", *BUS_OF, "battery", "confirm"}
    menu = steps["user"]
    assert menu["menu_options"].keys() == menu["menu_option_descriptions"].keys() == BUS_OF.keys()
    for connection in BUS_OF:
        check_form(forms.connection_fields(connection), steps[connection], choices)

    # Each bus's battery form is the CAN form with fewer fields and other protocols.
    can_fields = forms.battery_fields({}, BUS_OF["socketcan"])
    for bus in BUS_OF.values():
        check_form(can_fields | forms.battery_fields({}, bus), steps["battery"], choices)

    option_fields = {}
    for protocol in PROTOCOLS.values():
        option_fields.update(option_fields_of(protocol))
    check_form(option_fields, ENGLISH["options"]["step"]["init"], choices)
    assert {name: set(texts["options"]) for name, texts in ENGLISH["selector"].items()} == choices


def test_every_issue_device_and_phrase_has_a_text():
    parts = {protocol.noun for protocol in PROTOCOLS.values()}
    assert ENGLISH["issues"].keys() == {*issues.KINDS, *checked_store.ISSUES, blueprint_files.EDITED}
    assert ENGLISH["device"].keys() == {"main", "bank", *parts}
    counts = {f"{part}_count" for part in parts}
    assert counts <= ENGLISH["common"].keys()
    source = python_source()
    assert all(f'"{key}"' in source for key in ENGLISH["common"].keys() - counts)
    assert ENGLISH["config"]["abort"].keys() == {
        "already_configured",
        "already_in_progress",
        "reconfigure_successful",
    }
