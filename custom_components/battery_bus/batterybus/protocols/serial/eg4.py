"""EG4 LifePower4, whose BMS is Qualtech's. Its flags are much like Seplos's."""

from functools import partial
from typing import Final

from ...tables.fields import bit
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
from ...tables.serial.fields import Label, kelvin, s16, starts_with_text, u16, u32
from ...tables.serial.flags import CURRENT, PACK_VOLTAGE, Causes, CellCodes, Codes, Flags, SensorCodes
from ...tables.serial.query import Rate
from ...tables.serial.record import Block, Counted, Record
from . import seplos

_ADDRESSES: Final = range(1, 17)
_ITEM_COUNT_AT: Final = 14
_ITEM_COUNT: Final = 15

_MEASUREMENTS: Final = Record(
    Counted(Cells()),
    Counted(Sensors()),
    Block(
        kelvin("ambient_temperature", at=0),
        kelvin("mosfet_temperature", at=2),
        s16("current", at=4, scale=0.01),
        u16("voltage", at=6, scale=0.01),
        u16("remaining_capacity", at=8, scale=0.01),
        u16("capacity", at=10, scale=0.01),
        u16("cycle_count", at=12),
        u16("state_of_charge", at=15),
        u16("state_of_health", at=17),
        u32("lifetime_charge_in", at=29, scale=0.01),
        u32("lifetime_charge_out", at=33, scale=0.01),
        u32("lifetime_energy_charged", at=37, scale=0.001),
        u32("lifetime_energy_discharged", at=41, scale=0.001),
        u32("time_charging", at=45),
        u32("time_discharging", at=49),
        size=57,
        sizes=range(57, 2048),  # any further bytes are ignored
        constants={_ITEM_COUNT_AT: bytes([_ITEM_COUNT])},
        only_if=lambda data: data[_ITEM_COUNT_AT] == _ITEM_COUNT,
    ),
)
_ALARMS: Final = Record(
    Counted(CellCodes(), ">B"),
    Counted(SensorCodes(simulated=4), ">B"),
    Block(
        Codes(
            Causes("ambient_under_temperature", "ambient_over_temperature"),
            Causes("under_temperature", "mosfet_over_temperature"),
            CURRENT,
            PACK_VOLTAGE,
        ),
        bit("balancing", at=5, number=0),  # the balancer can be on although the mask names no cell
        Flags(
            (None, None, None, None, "alarm_cell_imbalance", "fault_charge_mosfet", "fault_discharge_mosfet"),
            seplos.VOLTAGE_EVENTS,
            (*seplos.AMBIENT_EVENTS, "protection_fire"),  # the high byte of a word, so it comes first
            seplos.TEMPERATURE_EVENTS,
            seplos.CURRENT_EVENTS,
            ("alarm_low_state_of_charge",),
            seplos.SWITCHES,
            at=5,
            words=(FlagWord("alarm_other", at=0, size=6, states=(0,)),),  # bit 0 is the balancer
        ),
        seplos.reported_status(at=12),
        Balancing(at=13, size=4),
        size=18,
        constants={4: b"\x09"},  # the number of items that follow
    ),
)
_NAMEPLATE: Final = Record(Block(Label("model", at=22, size=20), size=46, only_if=starts_with_text))

_query = partial(AsciiQuery, version=0x20, device=0x4A)
_pack_query = partial(_query, header=Header.FLAG_AND_ADDRESS, identifies=True)
_MAIN: Final = _pack_query(MEASUREMENTS, Rate.MAIN, _MEASUREMENTS)

PROTOCOL: Final = AsciiProtocol(
    id="eg4",
    name="EG4",
    baudrates=(9600, 19_200),  # at 19200 a Daren answers this probe, and can then be named
    addresses=_ADDRESSES,
    queries=(
        _MAIN,
        _pack_query(ALARMS, Rate.EACH_ROUND, _ALARMS),
        _query(NAMEPLATE, Rate.RARELY, _NAMEPLATE, typical=False),
    ),
    allowed_commands=COMMON_READS,
    probes=(_MAIN.request(_ADDRESSES[0]),),
    rare_probes=tuple(map(_MAIN.request, _ADDRESSES[1:])),
    reply_timeout=2.2,
    pause=0.25,
)
