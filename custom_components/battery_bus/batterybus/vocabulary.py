"""The key of every value, with its kind, its unit and its possible range.

The same meaning has the same key in every protocol.

A *term* is the definition of one key. A *flag* is a yes-or-no key for a problem. It begins with its level:
`alarm_` for a warning, `protection_` or `fault_`.
"""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from typing import Final, cast

Value = float | bool | str | None
"""None means that the value is unknown. A value that is unavailable is left out of `Values`."""
Values = dict[str, Value]

MAIN: Final = "0"
"""The address of a battery whose protocol has none, and of a system made of parts."""
LEVELS: Final = ("alarm", "protection", "fault")
"""The prefixes of the keys of flags, from the mildest to the gravest."""


class Kind(Enum):
    """The sort of value that a key has."""

    MEASUREMENT = auto()  # a number that rises and falls
    COUNTER = auto()  # a number that only rises
    DETAIL = auto()  # a rating, count, label or location, for which statistics are useless
    CHOICE = auto()  # one of a fixed list of options
    STATE = auto()  # yes or no
    FLAG = auto()  # yes or no, where yes is a problem
    IDENTITY = auto()  # a text that describes the device, such as its model


@dataclass(frozen=True, slots=True)
class Term:
    """The definition of one key. A number outside `low` to `high` is physically impossible."""

    kind: Kind
    unit: str | None = None
    low: float = 0
    high: float = 65534
    decimals: int = 0
    """The number of decimal places to display."""
    options: tuple[str, ...] = ()
    """The possible values of a choice."""


def _choice(*options: str) -> Term:
    """Define a key whose value is one of these options."""
    return Term(Kind.CHOICE, options=options)


def _each(term: Term, *keys: str) -> dict[str, Term]:
    """Give several keys the same definition."""
    return dict.fromkeys(keys, term)


TERMS: Final[dict[str, Term]] = {
    # Measurements
    **_each(
        Term(Kind.MEASUREMENT, "V", low=0, high=2000, decimals=2),
        "voltage",
        "terminal_voltage",
        "string_voltage_max",
        "string_voltage_min",
        "string_voltage_mean",
    ),
    **_each(
        Term(Kind.MEASUREMENT, "V", low=1, high=2000, decimals=1),
        "charge_voltage_limit",
        "discharge_voltage_limit",
    ),
    # For modules and cells, 0 V means that the battery leaves the value out. The lowest voltage is the
    # exception, because a dead cell is what the owner most needs to see.
    **_each(
        Term(Kind.MEASUREMENT, "V", low=0.001, high=200, decimals=2),
        "module_voltage",
        "module_voltage_max",
        "module_voltage_mean",
    ),
    "module_voltage_min": Term(Kind.MEASUREMENT, "V", low=0, high=200, decimals=2),
    **_each(
        Term(Kind.MEASUREMENT, "V", low=0.001, high=6, decimals=3),
        "cell_voltage",
        "cell_voltage_max",
        "cell_voltage_mean",
    ),
    **_each(
        Term(Kind.MEASUREMENT, "V", low=0, high=6, decimals=3), "cell_voltage_min", "cell_voltage_spread"
    ),
    **_each(
        Term(Kind.MEASUREMENT, "A", low=-100_000, high=100_000, decimals=1),
        "current",
        "string_current_max",
        "string_current_min",
        "string_current_mean",
    ),
    **_each(
        Term(Kind.MEASUREMENT, "A", low=0, high=100_000, decimals=1),
        "charge_current_limit",
        "charge_current_limit_on_grid",
        "discharge_current_limit",
        "discharge_current_limit_on_grid",
    ),
    **_each(
        Term(Kind.MEASUREMENT, "W", low=-1e8, high=1e8),
        "output_power",
        "reported_power",
        "requested_power",
        "usb_power",
    ),
    **_each(
        Term(Kind.MEASUREMENT, "°C", low=-60, high=250, decimals=1),
        "temperature",
        "thermistor_temperature",
        "mosfet_temperature",
        "heater_temperature",
        "board_temperature",
        "ambient_temperature",
        "module_temperature",
        "cell_temperature_max",
        "cell_temperature_min",
        "module_temperature_max",
        "module_temperature_min",
    ),
    **_each(
        Term(Kind.MEASUREMENT, "%", low=0, high=100),
        "state_of_charge",
        "state_of_energy",
        "charge_limit_percent",
        "discharge_limit_percent",
        "depth_of_discharge",
    ),
    # A battery that does not know its health sends zero.
    **_each(Term(Kind.MEASUREMENT, "%", low=0.01, high=100), "state_of_health", "state_of_health_min"),
    **_each(Term(Kind.MEASUREMENT, "A", low=-33, high=33, decimals=2), "idle_current", "balancing_current"),
    "wire_resistance": Term(Kind.MEASUREMENT, "mΩ"),
    **_each(Term(Kind.MEASUREMENT, "Ah", low=0, high=1e6), "remaining_capacity", "charge_taken"),
    "stored_energy": Term(Kind.MEASUREMENT, "kWh", low=0, high=1e6, decimals=2),
    **_each(Term(Kind.MEASUREMENT, "h", low=0, high=1e6, decimals=2), "time_to_empty", "time_to_full"),
    # Counters
    **_each(
        Term(Kind.COUNTER, "kWh", low=0, high=1e8, decimals=2),
        "energy_charged",
        "energy_discharged",
        "lifetime_energy_charged",
        "lifetime_energy_discharged",
        "energy_throughput",
        "usb_energy",
    ),
    **_each(Term(Kind.COUNTER), "cycle_count", "cycle_count_max"),
    **_each(
        Term(Kind.COUNTER, "Ah", low=0, high=1e8),
        "lifetime_charge_in",
        "lifetime_charge_out",
        "lifetime_charge_cycled",
    ),
    **_each(Term(Kind.COUNTER, "h", low=0, high=1e6), "time_charging", "time_discharging", "time_running"),
    # Ratings and limits
    **_each(Term(Kind.DETAIL, "Ah", low=1, high=1e6), "capacity", "design_capacity"),
    **_each(Term(Kind.DETAIL, "A", low=0.1, high=100_000), "rated_charge_current", "rated_discharge_current"),
    **_each(
        Term(Kind.DETAIL, "V", low=0.5, high=6, decimals=3),
        "cell_voltage_limit_high",
        "cell_voltage_limit_low",
        "cell_voltage_cutoff",
        "cell_charge_voltage",
        "cell_float_voltage",
    ),
    **_each(
        Term(Kind.DETAIL, "V", low=1, high=200, decimals=1),
        "module_voltage_limit_high",
        "module_voltage_limit_low",
        "module_voltage_cutoff",
    ),
    **_each(
        Term(Kind.DETAIL, "°C", low=-60, high=250),
        "charge_temperature_limit_high",
        "charge_temperature_limit_low",
        "discharge_temperature_limit_high",
        "discharge_temperature_limit_low",
    ),
    # Health, as we measure it
    "equivalent_cycles": Term(Kind.MEASUREMENT, unit=None, low=0, high=1e6, decimals=1),
    "efficiency": Term(Kind.MEASUREMENT, "%", low=0, high=100),
    "measured_capacity": Term(Kind.MEASUREMENT, "Ah", low=0, high=1e6),
    "internal_resistance": Term(Kind.MEASUREMENT, "mΩ", low=0, high=1e6, decimals=1),
    "cell_voltage_spread_at_full": Term(Kind.MEASUREMENT, "V", low=0, high=6, decimals=3),
    **_each(Term(Kind.DETAIL), "last_full", "cell_fills_first", "cell_empties_first"),
    # Nameplate data, counts and locations
    "nominal_voltage": Term(Kind.DETAIL, "V", low=1, high=2000, decimals=1),
    "rated_energy": Term(Kind.DETAIL, "kWh", low=0.01, high=1e6, decimals=1),
    **_each(Term(Kind.DETAIL, "W", low=1, high=1e8), "rated_charge_power", "rated_discharge_power"),
    **_each(
        Term(Kind.DETAIL, "%", low=0, high=100),
        "rated_state_of_charge_max",
        "rated_state_of_charge_min",
        "reserve_max",
        "reserve_min",
    ),
    "self_discharge_rate": Term(Kind.DETAIL, "%/d", low=0, high=100, decimals=1),
    **_each(
        Term(Kind.DETAIL, low=1),
        "module_count",
        "cell_count",
        "string_count",
        "cells_per_module",
        "modules_per_string",
    ),
    **_each(
        Term(Kind.DETAIL),
        "modules_online",
        "modules_offline",
        "modules_blocking_charge",
        "modules_blocking_discharge",
        "bms_heartbeat",
        "development_version",
        "boot_version",
        "hardware_variant",
        "cell_maker",
        "maker_code",
        "tripped_module",
        "strings_connected",
        "cells_balancing",
        "cell_voltage_max_location",
        "cell_voltage_min_location",
        "cell_temperature_max_location",
        "cell_temperature_min_location",
        "module_voltage_max_location",
        "module_voltage_min_location",
        "module_temperature_max_location",
        "module_temperature_min_location",
        "cell_voltage_max_module",
        "cell_voltage_max_string",
        "cell_voltage_min_module",
        "cell_voltage_min_string",
        "cell_temperature_max_module",
        "cell_temperature_max_string",
        "cell_temperature_min_module",
        "cell_temperature_min_string",
        "module_temperature_max_module",
        "module_temperature_max_string",
        "module_temperature_min_module",
        "module_temperature_min_string",
        "string_voltage_max_string",
        "string_voltage_min_string",
        "string_current_max_string",
        "string_current_min_string",
    ),
    # Choices
    "status": _choice("sleep", "charging", "discharging", "idle", "off", "empty", "full", "testing"),
    "condition": _choice("ok", "warning", "protection", "fault"),
    "active_alarm": _choice("none"),  # or the key of any flag
    "reported_status": _choice("starting", "idle", "charging", "discharging"),
    "connection_state": _choice(
        "disconnected", "initializing", "connected", "standby", "soc_protection", "suspending", "fault"
    ),
    "requested_connection": _choice("connect", "disconnect"),
    "connection_failure": _choice(
        "none",
        "button_pushed",
        "ground_fault",
        "voltage_out_of_range",
        "not_enabled",
        "fuse_open",
        "contactor_failed",
        "precharge_failed",
        "string_fault",
    ),
    "disabled_reason": _choice("none", "fault", "maintenance", "external", "other"),
    "pending_switch": _choice("none", "enable", "disable"),
    "control_mode": _choice("remote", "local"),
    "inverter_request": _choice("none", "start", "stop"),
    "inverter_state": _choice("stopped", "standby", "started"),
    "severity": _choice("none", "minor", "major"),
    "storage_type": _choice("storage", "battery", "lithium_ion", "flow"),
    "chemistry": _choice(
        "lead_acid",
        "nimh",
        "nicd",
        "lithium_ion",
        "carbon_zinc",
        "zinc_chloride",
        "alkaline",
        "rechargeable_alkaline",
        "sodium_sulfur",
        "flow",
        "other",
    ),
    # Yes-or-no states
    **_each(
        Term(Kind.STATE),
        "problem",
        "connected",
        "inverter_connected",
        "charging",
        "balancing",
        "cell_balancing",
        "fully_charged",
        "self_powered",
        "charger_present",
        "waiting_for_charger",
        "waiting_to_recharge",
        "buzzer_on",
        "buzzer_enabled",
        "led_warning_disabled",
        "current_limiter_on",
        "current_limiter_low",
        "current_limiter_disabled",
        "password_reminder",
        "contactor_closed",
        "string_enabled",
        "paralleled",
        "asleep",
        "terminals_open",
        "powering_down",
        "shutdown_announced",
        "usb_on",
        "charge_allowed",
        "discharge_allowed",
        "force_charge_requested",
        "force_charge_1_requested",
        "force_charge_2_requested",
        "full_charge_requested",
        "balance_charge_requested",
        "heating_requested",
        "charge_mosfet_on",
        "discharge_mosfet_on",
        "precharge_mosfet_on",
        "heater_mosfet_on",
        "recalibration_started",
        "recalibration_stopped",
        "power_limiting_started",
        "power_limiting_stopped",
    ),
    # Descriptions of the device
    **_each(
        Term(Kind.IDENTITY),
        "manufacturer",
        "model",
        "product_name",
        "options",
        "serial_number",
        "firmware_version",
        "hardware_version",
    ),
}

COMMANDS: Final = (
    "sleep",
    "wake",
    "charge",
    "discharge",
    "mask_communication_fault",
    "clear_alarms",
    "clear_warnings",
    "connect",
    "disconnect",
)
HARMLESS_COMMANDS: Final = frozenset({"wake"})
"""Every other command can cut or energise the DC bus, or mask a fault."""

_FLAG = Term(Kind.FLAG)


def number(values: Values, key: str) -> float | None:
    """Return the value of a numeric key, or None if it is unknown or unavailable."""
    return cast("float | None", values.get(key))


def split_number(key: str) -> tuple[str, str]:
    """Split a numbered key such as `cell_voltage_12` into ("cell_voltage", "12").

    Any other key is returned unchanged, with an empty number.
    """
    family, _, digits = key.rpartition("_")
    if digits.isdigit() and family in TERMS:
        return family, digits
    return key, ""


@cache
def term(key: str) -> Term:
    """Return the definition of a key. A flag needs no entry in TERMS, as its prefix identifies it."""
    prefix, _, _ = key.partition("_")
    if prefix in LEVELS:
        return _FLAG
    family, _ = split_number(key)
    return TERMS[family]


@cache
def is_flag(key: str) -> bool:
    """Return whether the key is a warning, a protection or a fault."""
    return term(key).kind is Kind.FLAG


@cache
def is_published_at_once(key: str) -> bool:
    """Return whether a change of this key is shown at once. Numbers wait for the publishing interval."""
    return term(key).kind in (Kind.FLAG, Kind.STATE, Kind.CHOICE, Kind.IDENTITY)
