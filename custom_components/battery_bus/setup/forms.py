"""The forms of the config and options flows."""

from collections.abc import Iterable, Mapping
from typing import Any, Final

import voluptuous as vol
from homeassistant.data_entry_flow import section
from homeassistant.helpers import selector

from ..batterybus import Settings
from ..batterybus.buses.bus import Bus, Question
from ..batterybus.buses.kinds import BUS_OF
from ..batterybus.settings import AUTO, LISTEN, POLL
from ..batterybus.tables.protocol import Protocol
from ..batterybus.transports.link import BITRATES
from ..const import CONF_PUBLISH_INTERVAL, DEFAULT_PUBLISH_INTERVAL
from ..runtime.entry_data import VOLTAGE_SCALES

ADVANCED: Final = "advanced"
_DROPDOWN: Final = selector.SelectSelectorMode.DROPDOWN

Fields = dict[Any, Any]


def _choice(name: str, options: Iterable[str], *, dropdown: bool = True) -> selector.SelectSelector:
    mode = _DROPDOWN if dropdown else selector.SelectSelectorMode.LIST
    return selector.SelectSelector({"options": list(options), "translation_key": name, "mode": mode})


def _suggestions(options: Iterable[str]) -> selector.SelectSelector:
    return selector.SelectSelector({"options": sorted(options), "custom_value": True, "mode": _DROPDOWN})


def _integer(low: int, high: int) -> vol.All:
    box = selector.NumberSelector({"min": low, "max": high, "mode": selector.NumberSelectorMode.BOX})
    return vol.All(box, vol.Coerce(int))


def _advanced(fields: Fields) -> Fields:
    return {vol.Optional(ADVANCED): section(vol.Schema(fields), {"collapsed": True})}


def flatten(user_input: Mapping[str, Any]) -> dict[str, Any]:
    flat = {**user_input, **user_input.get(ADVANCED, {})}
    flat.pop(ADVANCED, None)
    return {key: value.strip() if isinstance(value, str) else value for key, value in flat.items()}


def _defaults(values: Mapping[str, Any], fields: Mapping[str, tuple[Any, Any]]) -> Fields:
    return {
        vol.Optional(key, default=values.get(key, default)): kind for key, (default, kind) in fields.items()
    }


_PORT: Final = _integer(1, 65535)
_RATES: Final = [
    selector.SelectOptionDict(value=str(rate), label=f"{rate // 1000} kbit/s") for rate in BITRATES
]
# How each question of a bus is asked, unless it has choices or suggestions.
_INPUTS: Final[dict[str, Any]] = {
    "device": selector.SerialPortSelector(),
    "host": selector.TextSelector(),
    "channel": selector.TextSelector(),
    "port": _PORT,
    "local_port": _PORT,
    "baudrate": _integer(1200, 4_000_000),
    "unit_id": _integer(1, 255),
    "rtu_over_tcp": selector.BooleanSelector(),
    "bitrate": vol.All(
        vol.Coerce(str), selector.SelectSelector({"options": _RATES, "mode": _DROPDOWN}), vol.Coerce(int)
    ),
}


def _ask(question: Question) -> tuple[Any, Any]:
    default, kind = question.default, _INPUTS.get(question.name)
    if question.choices:
        kind = _choice(question.name, question.choices)
    elif question.suggest:
        likely = question.suggest() or [default]
        default, kind = default and likely[0], _suggestions(likely)
    elif question.name == "bitrate":
        default = str(default)  # the frontend selects only among strings
    marker = vol.Required if question.required else vol.Optional
    return marker(question.name, default=vol.UNDEFINED if default is None else default), kind


def connection_fields(kind: str) -> Fields:
    """The form of one kind of connection. This blocks."""
    questions = BUS_OF[kind].connections[kind]
    advanced = dict(_ask(question) for question in questions if question.advanced)
    return dict(_ask(q) for q in questions if not q.advanced) | (_advanced(advanced) if advanced else {})


_SWITCH: Final = (False, selector.BooleanSelector())
_SENDING: Final = {
    "mode": (LISTEN, _choice("mode", (LISTEN, POLL), dropdown=False)),
    "acknowledge": _SWITCH,
    "commands": _SWITCH,
}
_SPECIAL: Final = {
    "voltage_scale": (AUTO, _choice("voltage_scale", VOLTAGE_SCALES)),
    "feed_watchdog": _SWITCH,
    "base_id": (f"{Settings.base_id:X}", selector.TextSelector({"prefix": "0x"})),
}


def _sending(bus: Bus) -> Mapping[str, tuple[Any, Any]]:
    return {name: _SENDING[name] for name in bus.sending}


def _special(values: Mapping[str, Any], keys: Iterable[str]) -> Fields:
    fields = _defaults(values, {key: _SPECIAL[key] for key in keys if key in _SPECIAL})
    if "slot_map" in keys:
        # With a default, a map that the owner has emptied would come back.
        marker = vol.Optional("slot_map", description={"suggested_value": values.get("slot_map")})
        fields[marker] = selector.TextSelector({"multiline": True})
    return fields


def battery_fields(values: Mapping[str, Any], bus: Bus) -> Fields:
    chosen = values["protocol"] if values.get("protocol") in bus.protocols else AUTO
    fields = {vol.Required("protocol", default=chosen): _choice("protocol", (AUTO, *sorted(bus.protocols)))}
    fields |= _defaults(values, _sending(bus))
    return fields | (_advanced(_special(values, bus.dialect)) if bus.dialect else {})


def option_fields(
    values: Mapping[str, Any], bus: Bus, protocol: Protocol, devices: Mapping[str, str]
) -> Fields:
    """`devices` has the name of each device with a current, by address."""
    names = dict(devices) | {a: a for a in values.get("invert_addresses", ()) if a not in devices}
    each = [selector.SelectOptionDict(value=address, label=name) for address, name in names.items()]
    singly: tuple[list[str], Any] = ([], selector.SelectSelector({"options": each, "multiple": True}))
    common = {
        CONF_PUBLISH_INTERVAL: (DEFAULT_PUBLISH_INTERVAL, _integer(1, 300)),
        "invert_current": _SWITCH,
        **({"invert_addresses": singly} if len(each) > 1 or values.get("invert_addresses") else {}),
        **_sending(bus),
    }
    return _defaults(values, common) | _special(values, protocol.settings)
