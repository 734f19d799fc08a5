"""SunSpec's released battery models: 802 for the battery, and 803 for its strings.

They have only their IDs in common with the Draft 3 models that Nuvation uses. We never write to them.

The number after a point's key is its offset, in registers from the model's ID register. `sf` is the offset of
its scale factor, a register that holds a power of ten. `events` declares alarm bits, from a model's ID and an
offset.
"""

from collections.abc import Iterator
from typing import Final

from ...tables.fields import Choice, numbered
from ...tables.layout import Layout
from ...tables.registers import COMMON, RegisterProtocol
from ...tables.topology import Topology
from ...vocabulary import term
from . import points
from .points import bitfield32, cell_voltage, current, enum16, events, int16, uint16

# The event flags of a string, by bit. The battery has the same ones, and bit 24 as well.
# What SunSpec calls an alarm is a trip, which we call a protection. Its warning is our alarm.
_STRING_EVENTS: Final = {
    0: "fault_communication",
    1: "protection_over_temperature",
    2: "alarm_over_temperature",
    3: "protection_under_temperature",
    4: "alarm_under_temperature",
    5: "protection_charge_over_current",
    6: "alarm_charge_over_current",
    7: "protection_discharge_over_current",
    8: "alarm_discharge_over_current",
    9: "protection_over_voltage",
    10: "alarm_over_voltage",
    11: "protection_under_voltage",
    12: "alarm_under_voltage",
    13: "protection_low_state_of_charge",
    14: "alarm_low_state_of_charge",
    15: "protection_high_state_of_charge",
    16: "alarm_high_state_of_charge",
    17: "alarm_voltage_imbalance",
    18: "protection_temperature_imbalance",
    19: "alarm_temperature_imbalance",
    20: "fault_contactor",
    21: "fault_fan",
    22: "fault_ground",
    23: "alarm_door_open",
    25: "protection_other",
    26: "alarm_other",
    28: "protection_configuration",
    29: "alarm_configuration",
}
# A battery can be in the connection state "fault" (99, at offset 22) without setting any event bit.
_IN_FAULT_STATE: Final = Choice("fault_other", 2 * 22, size=2, order="big", bits=16, meanings={99: True})

_SYSTEM_LAYOUTS: Final = (
    COMMON,
    Layout(
        802,
        uint16("capacity", 2, sf=52),
        uint16("rated_energy", 3, sf=53, scale=0.001),
        uint16("rated_charge_power", 4, sf=54),
        uint16("rated_discharge_power", 5, sf=54),
        uint16("self_discharge_rate", 6, sf=55),
        # Kostal sends zero for a point that it lacks, so zero is unknown where it cannot be a real value.
        uint16("rated_state_of_charge_max", 7, sf=56, unknown=(0,)),
        uint16("rated_state_of_charge_min", 8, sf=56),
        uint16("reserve_max", 9, sf=56, unknown=(0,)),
        uint16("reserve_min", 10, sf=56),
        uint16("state_of_charge", 11, sf=56),
        uint16("depth_of_discharge", 12, sf=57),
        uint16("state_of_health", 13, sf=58, unknown=(0,)),
        uint16("cycle_count", 14, size=4),
        enum16("status", 16, points.CHARGE_STATUS),
        enum16("control_mode", 17, numbered("remote", "local")),
        uint16("bms_heartbeat", 18, unknown=(0,)),
        enum16("chemistry", 21, points.CHEMISTRY),
        enum16("connection_state", 22, points.CONNECTION_STATE | {6: "suspending", 99: "fault"}),
        uint16("voltage", 34, sf=59),
        uint16("charge_voltage_limit", 35, sf=59),
        uint16("discharge_voltage_limit", 36, sf=59),
        cell_voltage("cell_voltage_max", 37, sf=60),
        uint16("cell_voltage_max_string", 38),
        uint16("cell_voltage_max_module", 39),
        cell_voltage("cell_voltage_min", 40, sf=60),
        uint16("cell_voltage_min_string", 41),
        uint16("cell_voltage_min_module", 42),
        cell_voltage("cell_voltage_mean", 43, sf=60),
        current("current", 44, sf=61),
        uint16("charge_current_limit", 45, sf=62),
        uint16("discharge_current_limit", 46, sf=62),
        int16("reported_power", 47, sf=63),
        enum16("inverter_request", 48, points.INVERTER_REQUEST),
        int16("requested_power", 49, sf=63),
        enum16("requested_connection", 50, points.OPERATION),
        enum16("inverter_state", 51, points.INVERTER_STATE),
    ),
    events(802, 26, _STRING_EVENTS | {24: "alarm_current_imbalance"}, _IN_FAULT_STATE),
    Layout(
        803,
        uint16("string_count", 2),
        uint16("strings_connected", 3),
        int16("module_temperature_max", 4, sf=23),
        uint16("module_temperature_max_string", 5),
        uint16("module_temperature_max_module", 6),
        int16("module_temperature_min", 7, sf=23),
        uint16("module_temperature_min_string", 8),
        uint16("module_temperature_min_module", 9),
        int16("temperature", 10, sf=23),
        uint16("string_voltage_max", 11, sf=27),
        uint16("string_voltage_max_string", 12),
        uint16("string_voltage_min", 13, sf=27),
        uint16("string_voltage_min_string", 14),
        uint16("string_voltage_mean", 15, sf=27),
        # We invert the sign of a current, so SunSpec's largest string current is our smallest.
        current("string_current_min", 16, sf=24),
        uint16("string_current_min_string", 17),
        current("string_current_max", 18, sf=24),
        uint16("string_current_max_string", 19),
        current("string_current_mean", 20, sf=24),
        uint16("cells_balancing", 21),
    ),
)


def _string_layouts(at: int, address: str) -> Iterator[Layout]:
    """Yield the layouts of one string, whose block begins at the offset `at` in model 803."""
    yield Layout(
        803,
        uint16("module_count", at),
        enum16("connection_failure", at + 3, numbered(*term("connection_failure").options)),
        uint16("state_of_charge", at + 4, sf=26),
        uint16("state_of_health", at + 5, sf=25, unknown=(0,)),
        current("current", at + 6, sf=24),
        cell_voltage("cell_voltage_max", at + 7, sf=22),
        uint16("cell_voltage_max_module", at + 8),
        cell_voltage("cell_voltage_min", at + 9, sf=22),
        uint16("cell_voltage_min_module", at + 10),
        cell_voltage("cell_voltage_mean", at + 11, sf=22),
        int16("module_temperature_max", at + 12, sf=23),
        uint16("module_temperature_max_module", at + 13),
        int16("module_temperature_min", at + 14, sf=23),
        uint16("module_temperature_min_module", at + 15),
        int16("temperature", at + 16, sf=23),
        enum16("disabled_reason", at + 17, numbered("none", "fault", "maintenance", "external", "other")),
        enum16("pending_switch", at + 28, points.PENDING_SWITCH),
        address=address,
    )
    yield bitfield32(803, at + 1, {0: "string_enabled", 1: "contactor_closed"}, address)
    yield events(803, at + 20, _STRING_EVENTS, address=address)


PROTOCOL: Final = RegisterProtocol(
    id="sunspec",
    name="SunSpec",
    topology=Topology.SYSTEM,
    part_name="stack",
    lengths={802: 62},
    layouts=_SYSTEM_LAYOUTS,
    first_string=28,
    string_length=32,
    string_layouts=_string_layouts,
    presence_offsets=(0, 4, 7),  # module count, state of charge and highest cell voltage
    heartbeat=(802, 18),
    scale_factors={(802, 53): 1, (802, 59): -1, (802, 60): -3, (802, 61): -1, (803, 22): -3, (803, 24): -1},
    sample={"manufacturer": "Simulated", "model": "SunSpec battery", "modules_per_string": 8},
)
