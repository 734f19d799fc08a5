"""Reads the console's lists of names and values: `pwr N`, `info` and `stat`.

Each reader takes the reply's `lines`, the `module` number in the command if it had one, and `known`, which
returns the earlier values at an address. It returns the values by address, or None unless the reply is its
list and is about the module that was asked. A high-voltage stack has the address `MAIN`.
"""

import re
from typing import Final

from ....tables.serial.readings import KnownValues
from ....vocabulary import MAIN, Values
from . import states
from .table_replies import PackValues
from .text import Row, intact_numbers, parse_list, percentage_of, value_of

# The lines of `pwr N`.
_UNITS: Final = {"voltage": "mV", "current": "mA", "temperature": "mC", "coulomb": "%"}
_MEASURED_LINES: Final = {"voltage": "voltage", "current": "current", "temperature": "board_temperature"}
_SWITCH_LINES: Final = {
    "heater status": "heater_mosfet_on",
    "cmos status": "charge_mosfet_on",
    "dmos status": "discharge_mosfet_on",
    "cfetstate": "charge_mosfet_on",
    "dfetstate": "discharge_mosfet_on",
}
_EVENT_LINES: Final = frozenset({"bat events", "power events", "system fault"})
# The lines of `info`.
_LABEL_LINES: Final = {
    "manufacturer": "manufacturer",
    "device name": "model",
    "main soft version": "firmware_version",
    "board version": "hardware_version",
    "module barcode": "serial_number",
    "barcode": "serial_number",
}
_RATED_CURRENT_LINES: Final = {
    "max charge curr": "rated_charge_current",
    "max dischg curr": "rated_discharge_current",
}
_NOMINAL_VOLTAGE: Final = re.compile(r"[1-9]\d{0,2}(\.\d+)?")
_HIGHEST_MODULE_VOLTAGE: Final = 100
_ADDRESS: Final = re.compile(r"[0-9]{1,2}")

DETAIL_KEYS: Final = states.LIST_KEYS.union(
    _MEASURED_LINES.values(), _SWITCH_LINES.values(), ["state_of_charge"]
)
RATING_KEYS: Final = frozenset({"capacity", "design_capacity"})
INFO_KEYS: Final = frozenset(
    {"nominal_voltage", "capacity", "cell_count", *_LABEL_LINES.values(), *_RATED_CURRENT_LINES.values()}
)
STATISTICS_KEYS: Final = frozenset({"cycle_count", "state_of_health"})


def _list_about(module: str | None, lines: list[str]) -> Row:
    """Return the reply's list. It is empty if it names no module, or another than the one asked."""
    entries = parse_list(lines)
    # `pwr N` names its module in the line "Power N", and the other lists in "Device address".
    named = entries.get("power", entries.get("device address", ""))
    return entries if _ADDRESS.fullmatch(named) and module in (None, named) else {}


def _is_detail(entries: Row) -> bool:
    """Return whether the list is that of `pwr N`, and has not been cut short.

    Its last lines are those of the events, or on a US3000D the line "bat volt status".
    """
    return "power" in entries and (entries.keys() >= _EVENT_LINES or "bat volt status" in entries)


def read_detail(lines: list[str], module: str | None, known: KnownValues) -> PackValues | None:
    """Read the measurements, switches and flags in `pwr N`."""
    entries = _list_about(module, lines)
    if not _is_detail(entries):
        return None
    address, numbers = entries["power"], intact_numbers(entries, _UNITS)
    values: Values = {
        key: value_of(key, numbers[name], 1000) for name, key in _MEASURED_LINES.items() if name in numbers
    }
    values["state_of_charge"] = percentage_of(numbers.get("coulomb"))
    for name, key in _SWITCH_LINES.items():
        if entries.get(name) in ("ON", "OFF"):
            values[key] = entries[name] == "ON"
    return {address: values | states.flags_of_list(entries, known(address))}


def read_rating(lines: list[str], module: str | None, known: KnownValues) -> PackValues | None:
    """Read the capacities in `pwr N`. Unlike the rest of that reply, they are equipment data."""
    entries = _list_about(module, lines)
    if not _is_detail(entries):
        return None
    total = entries.get("total coulomb", "")
    steps_per_amp_hour = 3_600_000 if "mAS" in total else 1000  # milliampere-seconds, or mAh
    design_capacity = value_of("design_capacity", total, steps_per_amp_hour)
    capacity = value_of("capacity", entries.get("real coulomb"), 1000) or design_capacity
    return {entries["power"]: {"design_capacity": design_capacity, "capacity": capacity}}


def read_info(lines: list[str], module: str | None, known: KnownValues) -> PackValues | None:
    """Read `info`. The nominal voltage shows whether it describes a module or a high-voltage stack."""
    entries = _list_about(module, lines)
    if not entries.keys() >= {"device address", "specification"}:
        return None
    values: Values = {key: entries[name] for name, key in _LABEL_LINES.items() if entries.get(name)}
    volts, _, amp_hours = entries["specification"].partition("V/")  # such as "48V/50AH"
    nominal_voltage = float(volts) if _NOMINAL_VOLTAGE.fullmatch(volts) else None
    values["nominal_voltage"] = nominal_voltage
    values["capacity"] = value_of("capacity", amp_hours.removesuffix("AH"))
    values["cell_count"] = value_of("cell_count", entries.get("cell number"))
    for name, key in _RATED_CURRENT_LINES.items():
        # Strip the sign and the unit, as in "-100000mA".
        values[key] = value_of(key, entries.get(name, "").strip("-mA"), 1000)
    is_stack = (nominal_voltage or 0) > _HIGHEST_MODULE_VOLTAGE
    address = MAIN if is_stack else entries["device address"]
    return {address: values}


def read_statistics(lines: list[str], module: str | None, known: KnownValues) -> PackValues | None:
    """Read `stat`. It belongs to the high-voltage stack if one is known, and otherwise to a module."""
    entries = _list_about(module, lines)
    if not entries.keys() >= {"device address", "cycle times"}:
        return None
    values = {
        "cycle_count": value_of("cycle_count", entries["cycle times"]),
        "state_of_health": value_of("state_of_health", entries.get("soh")),
    }
    address = MAIN if known(MAIN) else entries["device address"]
    return {address: values}
