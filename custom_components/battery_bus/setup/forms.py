"""Builds the fields of the forms in the config and options flows.

A field is a voluptuous *marker*, which has its key and default, and a *selector*, which is its input widget.
A `Bus` (CAN, serial or Modbus) lists the *questions* of its connection forms, and the options that it has.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, Final, NamedTuple

import voluptuous as vol
from homeassistant.data_entry_flow import section
from homeassistant.helpers import selector

from ..batterybus import Settings
from ..batterybus.buses.bus import Bus, FormField
from ..batterybus.buses.kinds import BUS_OF
from ..batterybus.settings import AUTO, LISTEN, POLL
from ..batterybus.tables.protocol import Protocol
from ..batterybus.transports.link import BITRATES, DEFAULT_BITRATE
from ..const import CONF_PUBLISH_INTERVAL, DEFAULT_PUBLISH_INTERVAL
from ..runtime.entry_data import VOLTAGE_SCALES

ADVANCED: Final = "advanced"
"""The key of a form's collapsed section."""

_DROPDOWN: Final = selector.SelectSelectorMode.DROPDOWN
_RADIO_BUTTONS: Final = selector.SelectSelectorMode.LIST

Fields = dict[Any, Any]
"""The content of a voluptuous schema: for each field's marker, its selector."""


class _Option(NamedTuple):
    """An option's default value, and the selector with which the owner edits it."""

    default: Any
    selector: Any


def _choice_selector(
    translation_key: str, options: Iterable[str], mode: selector.SelectSelectorMode = _DROPDOWN
) -> selector.SelectSelector:
    """Return a selector for one of a fixed set of values, whose labels are translated."""
    return selector.SelectSelector(
        {"options": list(options), "translation_key": translation_key, "mode": mode}
    )


def _suggestion_selector(options: Iterable[str]) -> selector.SelectSelector:
    """Return a drop-down list of likely values that also accepts any typed text."""
    return selector.SelectSelector({"options": sorted(options), "custom_value": True, "mode": _DROPDOWN})


def _integer_selector(lowest: int, highest: int) -> vol.All:
    """Return a number box whose value is converted to an integer."""
    box = selector.NumberSelector({"min": lowest, "max": highest, "mode": selector.NumberSelectorMode.BOX})
    return vol.All(box, vol.Coerce(int))


def _bitrate_selector() -> vol.All:
    """Return a list of the CAN bit rates. The frontend selects among strings, but an integer is stored."""
    rates = [selector.SelectOptionDict(value=str(rate), label=f"{rate // 1000} kbit/s") for rate in BITRATES]
    dropdown = selector.SelectSelector({"options": rates, "mode": _DROPDOWN})
    return vol.All(vol.Coerce(str), dropdown, vol.Coerce(int))


_PORT_SELECTOR: Final = _integer_selector(lowest=1, highest=65535)
# The selector for each question of a connection form, unless the question has choices or suggestions.
_QUESTION_SELECTORS: Final[dict[str, Any]] = {
    "device": selector.SerialPortSelector(),
    "host": selector.TextSelector(),
    "channel": selector.TextSelector(),
    "port": _PORT_SELECTOR,
    "local_port": _PORT_SELECTOR,
    "baudrate": _integer_selector(lowest=1200, highest=4_000_000),
    "unit_id": _integer_selector(lowest=1, highest=255),
    "rtu_over_tcp": selector.BooleanSelector(),
    "bitrate": _bitrate_selector(),
}

_SWITCH: Final = _Option(False, selector.BooleanSelector())
# The options that decide what may be sent. Each bus lists those that apply to it.
_SENDING_OPTIONS: Final = {
    "mode": _Option(LISTEN, _choice_selector("mode", (LISTEN, POLL), _RADIO_BUTTONS)),
    "acknowledge": _SWITCH,
    "commands": _SWITCH,
}
# The options that only some protocols have. `slot_map` is one too, but needs a field without a default.
_PROTOCOL_OPTIONS: Final = {
    "voltage_scale": _Option(AUTO, _choice_selector("voltage_scale", VOLTAGE_SCALES)),
    "feed_watchdog": _SWITCH,
    "base_id": _Option(f"{Settings.base_id:X}", selector.TextSelector({"prefix": "0x"})),
}


def flatten(user_input: Mapping[str, Any]) -> dict[str, Any]:
    """Return a form's answers with the advanced ones moved to the top level, and with texts stripped."""
    answers = {**user_input, **user_input.get(ADVANCED, {})}
    answers.pop(ADVANCED, None)
    for key, value in answers.items():
        if isinstance(value, str):
            answers[key] = value.strip()
    return answers


def connection_fields(kind: str) -> Fields:
    """Return the fields for one kind of connection. This blocks while it looks for values to suggest."""
    questions = BUS_OF[kind].connections[kind]
    fields = dict(_question_field(question) for question in questions if not question.advanced)
    advanced_fields = dict(_question_field(question) for question in questions if question.advanced)
    if advanced_fields:
        fields |= _advanced_section(advanced_fields)
    return fields


def connection_suggestions(link: Mapping[str, Any]) -> dict[str, Any]:
    """Return earlier answers in the shape that fills in a connection form again."""
    suggestions = {key: value for key, value in link.items() if value}
    # The frontend selects only among strings.
    suggestions["bitrate"] = str(link.get("bitrate", DEFAULT_BITRATE))
    suggestions[ADVANCED] = link  # the fields of the collapsed section look for their answers under this key
    return suggestions


def battery_fields(values: Mapping[str, Any], bus: Bus) -> Fields:
    """Return the fields that ask for the protocol and for what may be sent, filled in from `values`."""
    chosen_protocol = values.get("protocol")
    if chosen_protocol not in bus.protocols:
        chosen_protocol = AUTO
    protocol_selector = _choice_selector("protocol", (AUTO, *sorted(bus.protocols)))
    fields: Fields = {vol.Required("protocol", default=chosen_protocol): protocol_selector}
    fields |= _optional_fields(values, _sending_options(bus))
    if bus.detection_settings:  # the options that detection may need in order to find the battery
        fields |= _advanced_section(_protocol_fields(values, bus.detection_settings))
    return fields


def option_fields(
    values: Mapping[str, Any], bus: Bus, protocol: Protocol, devices: Mapping[str, str]
) -> Fields:
    """Return the fields of the options form, filled in from `values`.

    `devices` has the name of each device that reports a current, by address.
    """
    options = {
        CONF_PUBLISH_INTERVAL: _Option(DEFAULT_PUBLISH_INTERVAL, _integer_selector(lowest=1, highest=300)),
        "invert_current": _SWITCH,
    }
    inverted_addresses = values.get("invert_addresses", ())
    # For one device, `invert_current` is enough. An earlier selection is still shown, so it can be undone.
    if len(devices) > 1 or inverted_addresses:
        options["invert_addresses"] = _Option([], _device_selector(devices, inverted_addresses))
    options |= _sending_options(bus)
    return _optional_fields(values, options) | _protocol_fields(values, protocol.settings)


def _question_field(question: FormField) -> tuple[Any, Any]:
    """Return the marker and the selector with which a form asks one question of a bus."""
    default = question.default
    field_selector = _QUESTION_SELECTORS.get(question.name)
    if question.choices:
        field_selector = _choice_selector(question.name, question.choices)
    elif question.suggest:
        suggestions = question.suggest() or [default]
        field_selector = _suggestion_selector(suggestions)
        # The first suggestion replaces the default. A question without one is left for the owner to answer.
        if default:
            default = suggestions[0]
    elif question.name == "bitrate":
        default = str(default)  # the frontend selects only among strings

    if default is None:
        default = vol.UNDEFINED
    marker = vol.Required if question.required else vol.Optional
    return marker(question.name, default=default), field_selector


def _advanced_section(fields: Fields) -> Fields:
    """Wrap fields in a section that is collapsed at first."""
    return {vol.Optional(ADVANCED): section(vol.Schema(fields), {"collapsed": True})}


def _optional_fields(values: Mapping[str, Any], options: Mapping[str, _Option]) -> Fields:
    """Return a field for each option. It starts with the value in `values`, or else with the default."""
    return {
        vol.Optional(key, default=values.get(key, option.default)): option.selector
        for key, option in options.items()
    }


def _sending_options(bus: Bus) -> dict[str, _Option]:
    return {key: _SENDING_OPTIONS[key] for key in bus.sending_settings}


def _protocol_fields(values: Mapping[str, Any], keys: Collection[str]) -> Fields:
    """Return the fields for the protocol-specific options that `keys` names."""
    options = {key: _PROTOCOL_OPTIONS[key] for key in keys if key in _PROTOCOL_OPTIONS}
    fields = _optional_fields(values, options)
    if "slot_map" in keys:
        # This text says where a Nuvation BMS puts each value on CAN. It is filled in as a suggestion,
        # because a default would come back after the owner has emptied the field.
        marker = vol.Optional("slot_map", description={"suggested_value": values.get("slot_map")})
        fields[marker] = selector.TextSelector({"multiline": True})
    return fields


def _device_selector(names: Mapping[str, str], selected: Iterable[str]) -> selector.SelectSelector:
    """Return a multiple choice of devices. A selected device that is gone is listed by its address."""
    labels = dict(names)
    for address in selected:
        labels.setdefault(address, address)
    options = [selector.SelectOptionDict(value=address, label=label) for address, label in labels.items()]
    return selector.SelectSelector({"options": options, "multiple": True})
