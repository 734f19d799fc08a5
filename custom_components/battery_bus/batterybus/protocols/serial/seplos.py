"""Seplos V2: a pack that we ask, and the slaves on a pack bus as their master asks them."""

from functools import partial
from typing import Final

from ...tables.fields import Choice
from ...tables.flag_words import FlagWord
from ...tables.serial.ascii import (
    ALARMS,
    COMMON_READS,
    MEASUREMENTS,
    NAMEPLATE,
    AsciiProtocol,
    AsciiQuery,
    Header,
)
from ...tables.serial.cells import Balancing, Cells, Sensors
from ...tables.serial.fields import DottedNumber, Label, kelvin, s16, starts_with_text, u16
from ...tables.serial.flags import CURRENT, PACK_VOLTAGE, CellCodes, Codes, Flags, SensorCodes
from ...tables.serial.query import Rate
from ...tables.serial.record import Block, Counted, Decoding, Record

_PACK_BUS: Final = 0x5A
_ADDRESSES: Final = range(16)
_ITEM_COUNT_AT: Final = 6
_ITEM_COUNT: Final = 10
_STATUS_SIZE_AT: Final = 2

# EG4's BMS has these rows of flags too.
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
reported_status = partial(
    Choice, "reported_status", bits=2, meanings={1: "discharging", 2: "charging"}, otherwise="idle"
)

# Seplos's document numbers its bytes of flags as "events" 1 to 8.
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


def _withhold_empty_counters(decoding: Decoding) -> bool:
    """Make the idle current and the energy counters unknown if the last eight bytes are all zero.

    Some boards leave those bytes empty. The result is always True, which accepts the reply.
    """
    if not any(decoding.pieces[-1][-8:]):
        keys = ("idle_current", "lifetime_energy_charged", "lifetime_energy_discharged")
        decoding.values.update(dict.fromkeys(keys))
    return True


_MEASUREMENTS: Final = Record(
    Counted(Cells()),
    Counted(Sensors(last=("ambient_temperature", "mosfet_temperature"))),
    Block(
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
        size=27,
        constants={_ITEM_COUNT_AT: bytes([_ITEM_COUNT])},
        only_if=lambda data: data[_ITEM_COUNT_AT] == _ITEM_COUNT,
    ),
    finish=_withhold_empty_counters,
)
_ALARMS: Final = Record(
    Counted(CellCodes(), ">B"),
    Counted(SensorCodes(simulated=6), ">B"),
    Block(
        Codes(CURRENT, PACK_VOLTAGE),
        Flags(
            *_EVENTS_1_TO_6,
            SWITCHES,
            (),  # these two bytes are the balancing mask
            (),
            _STATE,
            _OPEN_CELLS,
            _OPEN_CELLS,
            _EVENT_7,
            _EVENT_8,
            at=3,
            # Healthy packs set bit 1 of event 7 and bit 7 of event 8.
            words=(
                FlagWord("alarm_other", at=5),
                FlagWord("alarm_other", at=12, states=(1,)),
                FlagWord("fault_other", at=13, states=(7,)),
            ),
        ),
        Balancing(at=10, order="little"),
        reported_status(at=12),
        size=23,
        sizes=range(17, 259),  # spare bytes follow the 14 that are documented
        constants={_STATUS_SIZE_AT: bytes([20])},
        only_if=lambda data: data[_STATUS_SIZE_AT] == len(data[_STATUS_SIZE_AT + 1 :]),
    ),
)
_NAMEPLATE: Final = Record(
    Block(
        Label("model", at=0, size=10),
        DottedNumber("firmware_version", at=10, size=2),
        Label("options", at=12, size=20),  # the selected CAN protocol, where others have the maker
        size=32,
        only_if=starts_with_text,
    )
)
_SLAVE: Final = Record(
    Block(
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
        Flags(
            *_EVENTS_1_TO_6,
            SWITCHES,
            _EVENT_7,
            _EVENT_8,
            _STATE,
            at=22,
            # Here the firmware uses the spare bits of events 6 and 7, and the top two of event 8, itself.
            words=(FlagWord("fault_other", at=8, states=(6, 7)),),
        ),
        reported_status(at=31),
        size=32,
    )
)

_query = partial(AsciiQuery, version=0x20)
_pack_query = partial(_query, repeats_address=True, header=Header.FLAG_AND_ADDRESS, identifies=True)
_MAIN: Final = _pack_query(MEASUREMENTS, Rate.MAIN, _MEASUREMENTS)

PROTOCOL: Final = AsciiProtocol(
    id="seplos",
    name="Seplos",
    baudrates=(19_200, 9600),
    addresses=_ADDRESSES,
    queries=(
        _MAIN,
        _pack_query(ALARMS, Rate.EACH_ROUND, _ALARMS),
        _query(NAMEPLATE, Rate.RARELY, _NAMEPLATE),
        # The master never sends its own values on the pack bus.
        _query(
            _PACK_BUS,
            Rate.NEVER,
            _SLAVE,
            return_code=_PACK_BUS,
            identifies=True,
            omits_a_pack=True,
            typical=False,
        ),
    ),
    allowed_commands=COMMON_READS,
    probes=tuple(map(_MAIN.request, _ADDRESSES[:2])),
    rare_probes=tuple(map(_MAIN.request, _ADDRESSES[2:])),
    pause=1.0,
    sample={"model": "1101-SP15"},
)
