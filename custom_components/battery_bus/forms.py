"""The forms of the config and options flows."""

from collections.abc import Iterable, Mapping
from typing import Any, Final

import voluptuous as vol
from can.interfaces import VALID_INTERFACES
from homeassistant.data_entry_flow import section
from homeassistant.helpers import selector

from .batterybus import Settings
from .batterybus.protocols import PROTOCOLS
from .batterybus.settings import AUTO, LISTEN, POLL
from .batterybus.tables.protocol import CanProtocol, Protocol
from .batterybus.transports import ADAPTERS, GATEWAYS
from .batterybus.transports.link import BITRATES, DEFAULT_BITRATE
from .batterybus.transports.python_can import UNSUITED
from .const import CONF_PUBLISH_INTERVAL, DEFAULT_PUBLISH_INTERVAL
from .entry_data import PARITIES, VOLTAGE_SCALES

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
_BAUDRATE: Final = _integer(1200, 4_000_000)
_UNIT_ID: Final = {vol.Required("unit_id", default=1): _integer(1, 255)}
_RATES: Final = [
    selector.SelectOptionDict(value=str(rate), label=f"{rate // 1000} kbit/s") for rate in BITRATES
]
# The frontend selects only among strings.
_BITRATE: Final = {
    vol.Required("bitrate", default=str(DEFAULT_BITRATE)): vol.All(
        vol.Coerce(str), selector.SelectSelector({"options": _RATES, "mode": _DROPDOWN}), vol.Coerce(int)
    )
}


def connection_fields(interfaces: list[str]) -> dict[str, Fields]:
    """The form of each kind of connection."""
    return {
        "socketcan": {
            vol.Required("channel", default=(*interfaces, "can0")[0]): _suggestions(interfaces or ["can0"]),
            **_BITRATE,
        },
        "serial": {
            vol.Required("device"): selector.SerialPortSelector(),
            vol.Required("adapter", default="slcan"): _choice("adapter", ADAPTERS),
            **_BITRATE,
            **_advanced({vol.Optional("baudrate"): _BAUDRATE}),
        },
        "network": {
            vol.Required("host"): selector.TextSelector(),
            vol.Required("gateway", default="slcan"): _choice("gateway", GATEWAYS),
            vol.Optional("port"): _PORT,
            **_BITRATE,
            vol.Optional("channel", default="can0"): selector.TextSelector(),
            **_advanced({vol.Optional("local_port"): _PORT}),
        },
        "python_can": {
            vol.Required("interface"): _suggestions(VALID_INTERFACES - UNSUITED),
            vol.Required("channel"): selector.TextSelector(),
            **_BITRATE,
        },
        "modbus_tcp": {
            vol.Required("host"): selector.TextSelector(),
            vol.Required("port", default=502): _PORT,
            **_UNIT_ID,
            vol.Optional("rtu_over_tcp", default=False): selector.BooleanSelector(),
        },
        "modbus_serial": {
            vol.Required("device"): selector.SerialPortSelector(),
            **_UNIT_ID,
            vol.Required("baudrate", default=38400): _BAUDRATE,
            vol.Required("parity", default="even"): _choice("parity", PARITIES),
        },
    }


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


def _sending(can: bool) -> Mapping[str, tuple[Any, Any]]:
    return _SENDING if can else {"commands": _SWITCH}


def _special(values: Mapping[str, Any], keys: Iterable[str]) -> Fields:
    fields = _defaults(values, {key: _SPECIAL[key] for key in keys if key in _SPECIAL})
    if "slot_map" in keys:
        # With a default, a map that the owner has emptied would come back.
        marker = vol.Optional("slot_map", description={"suggested_value": values.get("slot_map")})
        fields[marker] = selector.TextSelector({"multiline": True})
    return fields


def battery_fields(values: Mapping[str, Any], *, can: bool) -> Fields:
    protocols = [protocol.id for protocol in PROTOCOLS.values() if isinstance(protocol, CanProtocol) == can]
    chosen = values["protocol"] if values.get("protocol") in protocols else AUTO
    fields = {vol.Required("protocol", default=chosen): _choice("protocol", (AUTO, *protocols))}
    fields |= _defaults(values, _sending(can))
    return fields | (_advanced(_special(values, ("voltage_scale", "base_id", "slot_map"))) if can else {})


def option_fields(values: Mapping[str, Any], protocol: Protocol, devices: Mapping[str, str]) -> Fields:
    """`devices` has the name of each device with a current, by address."""
    names = dict(devices) | {a: a for a in values.get("invert_addresses", ()) if a not in devices}
    each = [selector.SelectOptionDict(value=address, label=name) for address, name in names.items()]
    singly: tuple[list[str], Any] = ([], selector.SelectSelector({"options": each, "multiple": True}))
    common = {
        CONF_PUBLISH_INTERVAL: (DEFAULT_PUBLISH_INTERVAL, _integer(1, 300)),
        "invert_current": _SWITCH,
        **({"invert_addresses": singly} if len(each) > 1 or values.get("invert_addresses") else {}),
        **_sending(isinstance(protocol, CanProtocol)),
    }
    return _defaults(values, common) | _special(values, protocol.settings)
