"""Nuvation's Modbus register map, which follows Draft 3 of SunSpec's storage models (MESA).

Model 801 describes the storage, 802 the battery and 803 its strings, which Nuvation calls stacks.
Offsets count from each model's ID register, which on a Nuvation is at 40070, 40094 and 40116.

The number after a point's key is its offset. `sf` is the offset of its scale factor, a register that holds a
power of ten. `events` declares alarm bits, from a model's ID and an offset.
"""

from collections.abc import Iterator
from typing import Final

from ...tables.fields import numbered
from ...tables.layout import Layout
from ...tables.registers import COMMON, RegisterProtocol
from ...tables.topology import Topology
from . import points
from .points import byte_pair, cell_voltage, current, enum16, events, int16, uint16

# The event flags are listed in the order of their bits, from bit 0.
# What SunSpec calls an alarm is a trip, which we call a protection. Its warning is our alarm.
_FIRST_EVENTS: Final = (
    "fault_communication",
    "protection_over_temperature",
    "protection_under_temperature",
    "alarm_over_temperature",
    "alarm_under_temperature",
    "protection_charge_over_current",
    "protection_discharge_over_current",
    "alarm_charge_over_current",
    "alarm_discharge_over_current",
)
_LATER_EVENTS: Final = (
    "protection_over_voltage",
    "protection_under_voltage",
    "alarm_over_voltage",
    "alarm_under_voltage",
    "fault_contactor",
    "fault_fan",
    "contactor_closed",
    "fault_ground",
    "alarm_door_open",
    "protection_other",
    "alarm_other",
)
# Only the system has the two imbalance bits, so the later events have other bit numbers in a stack.
_SYSTEM_EVENTS: Final = (*_FIRST_EVENTS, "alarm_voltage_imbalance", "alarm_current_imbalance", *_LATER_EVENTS)
_STACK_EVENTS: Final = (*_FIRST_EVENTS, *_LATER_EVENTS, "string_enabled")
_CHARGE_EVENTS: Final = (
    "alarm_low_state_of_charge",
    "protection_low_state_of_charge",
    "alarm_high_state_of_charge",
    "protection_high_state_of_charge",
)

_SYSTEM_LAYOUTS: Final = (
    COMMON,
    Layout(
        801,
        enum16("storage_type", 2, numbered("storage", "battery", "lithium_ion", "flow", start=90)),
        uint16("rated_energy", 3, sf=19, scale=0.001),
        uint16("rated_charge_power", 4, sf=20),
        uint16("rated_discharge_power", 5, sf=20),
        uint16("self_discharge_rate", 6, sf=21),
        uint16("rated_state_of_charge_max", 7, sf=22),
        uint16("rated_state_of_charge_min", 8, sf=22),
        uint16("reserve_max", 9, sf=22),
        uint16("reserve_min", 10, sf=22),
        uint16("state_of_charge", 11, sf=22),
        enum16("status", 12, points.CHARGE_STATUS),
        enum16("control_mode", 13, {1: "remote", 2: "local"}),
        uint16("bms_heartbeat", 16),
    ),
    events(801, 14, dict(enumerate(_CHARGE_EVENTS)), bitfields=1),
    Layout(
        802,
        enum16("chemistry", 2, points.CHEMISTRY),
        enum16("connection_state", 3, points.CONNECTION_STATE),
        uint16("cycle_count", 4, size=4),
        uint16("state_of_health", 6, sf=18),
        uint16("voltage", 11, sf=19),
        uint16("charge_current_limit", 12, sf=20),
        uint16("discharge_current_limit", 13, sf=20),
        enum16("inverter_request", 14, points.INVERTER_REQUEST),
        int16("requested_power", 15, sf=21),
        enum16("requested_connection", 16, points.OPERATION),
        enum16("inverter_state", 17, points.INVERTER_STATE),
    ),
    events(802, 7, dict(enumerate(_SYSTEM_EVENTS))),
    Layout(
        803,
        uint16("strings_connected", 2),
        cell_voltage("cell_voltage_max", 3, sf=14),
        *byte_pair("cell_voltage_max_string", "cell_voltage_max_module", 4),
        cell_voltage("cell_voltage_min", 5, sf=14),
        *byte_pair("cell_voltage_min_string", "cell_voltage_min_module", 6),
        int16("module_temperature_max", 7, sf=15),
        *byte_pair("module_temperature_max_string", "module_temperature_max_module", 8),
        int16("module_temperature_min", 9, sf=15),
        *byte_pair("module_temperature_min_string", "module_temperature_min_module", 10),
        current("current", 11, sf=16),
        # We invert the sign of a current, so SunSpec's largest string current is our smallest.
        current("string_current_min", 12, sf=16),
        current("string_current_max", 13, sf=16),
    ),
)


def _stack_layouts(at: int, address: str) -> Iterator[Layout]:
    """Yield the layouts of one stack, whose block begins at the offset `at` in model 803."""
    failures = numbered("none", "button_pushed", "ground_fault", "voltage_out_of_range")
    yield Layout(
        803,
        uint16("module_count", at),
        uint16("state_of_charge", at + 1),
        uint16("state_of_health", at + 2, sf=17),
        current("current", at + 3, sf=16),
        cell_voltage("cell_voltage_max", at + 4, sf=14),
        cell_voltage("cell_voltage_min", at + 5, sf=14),
        *byte_pair("cell_voltage_max_module", "cell_voltage_min_module", at + 6),
        int16("module_temperature_max", at + 7, sf=15),
        int16("module_temperature_min", at + 8, sf=15),
        *byte_pair("module_temperature_max_module", "module_temperature_min_module", at + 9),
        enum16("connection_failure", at + 14, failures),
        enum16("pending_switch", at + 15, points.PENDING_SWITCH),
        address=address,
    )
    yield events(803, at + 10, dict(enumerate(_STACK_EVENTS)), address=address)


PROTOCOL: Final = RegisterProtocol(
    id="nuvation_modbus",
    name="Nuvation Modbus",
    topology=Topology.SYSTEM,
    part_name="stack",
    lengths={801: 22, 802: 20},
    layouts=_SYSTEM_LAYOUTS,
    first_string=18,
    string_length=16,
    string_layouts=_stack_layouts,
    presence_offsets=(0, 1, 4),  # module count, state of charge and highest cell voltage
    heartbeat=(801, 16),
    heartbeat_is_certain=True,
    watchdog=(801, 17),
    has_watchdog=True,
    settings=("feed_watchdog",),
    commands={"clear_alarms": ((801, 18), 1), "connect": ((802, 16), 1), "disconnect": ((802, 16), 2)},
    scale_factors={(801, 19): 1, (802, 19): -1, (802, 20): -2, (803, 14): -3, (803, 15): -1, (803, 16): -1},
    sample={"manufacturer": "Simulated", "model": "Draft 3 BMS", "modules_per_string": 16},
)
