"""Seplos V2: a pack that is asked, and the slaves on a pack bus as their master asks them."""

from collections.abc import Sequence
from typing import Final

from ...tables.flag_words import FlagWord
from ...tables.layout import Layout
from ...tables.serial.protocol import Known, Plan, Reading, SerialProtocol
from ...vocabulary import Values
from . import records
from .ascii_frame import ALARMS, ANALOG, MAKER, PACK_BUS, Dialect, Frame, target
from .records import Flags, kelvin, s16, u16

ITEMS: Final = 10
_STATUS_BYTES: Final = 14
_ENERGY: Final = ("lifetime_energy_charged", "lifetime_energy_discharged")

VOLTAGE_EVENTS: Final = (
    *("alarm_cell_over_voltage", "protection_cell_over_voltage"),
    *("alarm_cell_under_voltage", "protection_cell_under_voltage"),
    *("alarm_module_over_voltage", "protection_module_over_voltage"),
    *("alarm_module_under_voltage", "protection_module_under_voltage"),
)
TEMPERATURE_EVENTS: Final = (
    *("alarm_charge_over_temperature", "protection_charge_over_temperature"),
    *("alarm_charge_under_temperature", "protection_charge_under_temperature"),
    *("alarm_discharge_over_temperature", "protection_discharge_over_temperature"),
    *("alarm_discharge_under_temperature", "protection_discharge_under_temperature"),
)
AMBIENT_EVENTS: Final = (
    *("alarm_ambient_over_temperature", "protection_ambient_over_temperature"),
    *("alarm_ambient_under_temperature", "protection_ambient_under_temperature"),
    "protection_mosfet_over_temperature",
)
CURRENT_EVENTS: Final = (
    *("alarm_charge_over_current", "protection_charge_over_current"),
    *("alarm_discharge_over_current", "protection_discharge_over_current"),
    *("protection_over_current", "protection_short_circuit"),
    *("protection_over_current_latch", "protection_short_circuit_latch"),
)
SWITCHES: Final = ("discharge_mosfet_on", "charge_mosfet_on", "current_limiter_on", "heater_mosfet_on")
FLOW: Final = {1: "discharging", 2: "charging"}

_EVENTS_1_TO_6: Final = (
    (
        *("fault_voltage_sensor", "fault_temperature_sensor", "fault_current_sensor", "fault_button"),
        *("fault_cell_imbalance", "fault_charge_mosfet", "fault_discharge_mosfet", "fault_current_limiter"),
    ),
    VOLTAGE_EVENTS,
    TEMPERATURE_EVENTS,
    (*AMBIENT_EVENTS, "alarm_mosfet_over_temperature", "heating_requested", "fault_other"),
    CURRENT_EVENTS,
    (
        *("fault_input_over_voltage", "waiting_to_recharge"),
        *("alarm_low_state_of_charge", "protection_low_state_of_charge"),
        *("fault_charge_under_voltage", "fault_reversed_polarity", "fault_output_connection"),
    ),
)
_EVENT_7: Final = (None, None, None, None, "waiting_for_charger", "waiting_for_charger")
_EVENT_8: Final = ("fault_memory", "fault_clock", *("alarm_calibration",) * 3)
_STATE: Final = (None, None, None, None, None, "asleep")
_OPEN_CELLS: Final = ("fault_voltage_wire",) * 8
# Healthy packs set bit 1 of event 7 and bit 7 of event 8.
STATUS: Final = Flags(
    *(*_EVENTS_1_TO_6, SWITCHES, (), (), _STATE, _OPEN_CELLS, _OPEN_CELLS, _EVENT_7, _EVENT_8),
    words=(
        FlagWord("alarm_other", at=5),
        FlagWord("alarm_other", at=12, states=(1,)),
        FlagWord("fault_other", at=13, states=(7,)),
    ),
)
# On the pack bus, the spare bits of events 6 and 7 and the top two of event 8 are the firmware's own.
_BUS_STATUS: Final = Flags(
    *(*_EVENTS_1_TO_6, SWITCHES, _EVENT_7, _EVENT_8, _STATE),
    words=(FlagWord("fault_other", at=8, states=(6, 7)),),
)

TAIL: Final = Layout(
    ANALOG,
    s16("current", at=0, scale=0.01),
    u16("voltage", at=2, scale=0.01),
    u16("remaining_capacity", at=4, scale=0.01),
    u16("capacity", at=7, scale=0.01),
    u16("state_of_charge", at=9, scale=0.1),
    u16("design_capacity", at=11, scale=0.01),
    u16("cycle_count", at=13),
    u16("state_of_health", at=15, scale=0.1),
    u16("terminal_voltage", at=17, scale=0.01),
    s16("idle_current", at=21, scale=0.001),
    u16("lifetime_energy_charged", at=23, scale=0.1),
    u16("lifetime_energy_discharged", at=25, scale=0.1),
    length=27,
)
_SLAVE: Final = Layout(
    PACK_BUS,
    u16("cell_voltage_max", at=2, scale=0.001),
    u16("cell_voltage_min", at=4, scale=0.001),
    kelvin("cell_temperature_max", at=6),
    kelvin("cell_temperature_min", at=8),
    s16("current", at=10, scale=0.01),
    u16("voltage", at=12, scale=0.01),
    u16("remaining_capacity", at=14, scale=0.01),
    u16("capacity", at=16, scale=0.01),
    u16("state_of_charge", at=18, scale=0.1),
    u16("terminal_voltage", at=20, scale=0.01),
    length=32,
)


def _analog(_: Frame, reply: Frame, __: Known) -> list[Reading] | None:
    found = records.records(reply.info, 1, 2)
    if (
        not found
        or len(rest := found[0].rest) != TAIL.length
        or rest[6] != ITEMS
        or len(found[0].sensors) < 2
    ):
        return None
    values = TAIL.decode(rest) | records.cells(found[0].cells)
    if not any(rest[-8:]):  # some boards leave these empty
        values |= dict.fromkeys((*_ENERGY, "idle_current"))
    *on_cells, values["ambient_temperature"], values["mosfet_temperature"] = records.from_kelvin(
        found[0].sensors
    )
    return [Reading(str(reply.address), ANALOG, values | records.thermistors(on_cells))]


def _flow(state: int) -> Values:
    return {"reported_status": FLOW.get(state & 3, "idle")}


def _alarms(_: Frame, reply: Frame, __: Known) -> list[Reading] | None:
    found = records.alarm_records(reply.info)
    if not found or len(status := found[0].rest[3:]) < _STATUS_BYTES or found[0].rest[2] != len(status):
        return None
    values = STATUS.read(status) | _flow(status[9])
    values |= records.balancing(int.from_bytes(status[7:9], "little"), min(len(found[0].cells), 16))
    records.add_codes(values, found[0], records.CURRENT_CODES, records.VOLTAGE_CODES)
    return [Reading(str(reply.address), ALARMS, values)]


def _slave(_: Frame, reply: Frame, __: Known) -> list[Reading] | None:
    if reply.code != PACK_BUS or len(info := reply.info) != _SLAVE.length:
        return None
    return [
        Reading(
            str(reply.address), PACK_BUS, _SLAVE.decode(info) | _BUS_STATUS.read(info[22:]) | _flow(info[31])
        )
    ]


def _maker(_: Frame, reply: Frame, __: Known) -> list[Reading] | None:
    if len(reply.info) != 32 or not records.is_text(reply.info[:10]):
        return None
    values = records.nameplate(reply.info)
    values["options"] = values.pop("manufacturer")  # the CAN protocol that is selected
    return [Reading(str(reply.address), MAKER, values, lasting=True)]


DIALECT: Final = Dialect(
    version=0x20, readers={ANALOG: _analog, ALARMS: _alarms, MAKER: _maker, PACK_BUS: _slave}
)
_ask: Final = DIALECT.request


def _plan(request: bytes, _: Sequence[str]) -> Plan:
    address, __ = target(request)
    return Plan([_ask(address, ALARMS, address)], [_ask(address, MAKER)])


_EACH_PACK: Final = tuple(_ask(address, ANALOG, address) for address in range(16))
_USUAL: Final = frozenset(
    {
        *("ambient_temperature", "mosfet_temperature", "reported_status", "model", "firmware_version"),
        *("balancing", "cell_balancing_1", *records.CELL_KEYS, *STATUS.keys, *TAIL.keys),
    }
)
PROTOCOL: Final = SerialProtocol(
    id="seplos",
    name="Seplos",
    baudrates=(19_200, 9600),
    simulated=_USUAL,
    reported=_USUAL | {"options", *records.code_keys(records.CURRENT_CODES)},
    read=DIALECT.read,
    allows=DIALECT.allows,
    redact=DIALECT.redact,
    telling=frozenset({ANALOG, ALARMS, PACK_BUS}),
    partial=frozenset({PACK_BUS}),
    probes=_EACH_PACK[:2],
    rare_probes=_EACH_PACK[2:],
    neighbours=lambda _: _EACH_PACK,
    plan=_plan,
    pause=1.0,
    sample={"model": "1101-SP15"},
)
