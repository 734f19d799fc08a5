"""Pylontech's RS-485 protocol, version 3.3 for modules and 3.5 for the system, and PACE's imitation of it.

The modules of a stack have the addresses from 2 up. Each further group of modules begins 0x10 higher. The
console port of an old module has address 1, and a request there names the module in its INFO.

INFO is the data of a frame. A system is all the modules of a group, reported as one battery. The tail of a
module's measurements is the block after its cells and sensors.
"""

from collections.abc import Sequence
from functools import partial
from typing import Final

from ...framing.ascii import Frame
from ...tables.fields import Choice, Field, bits, u8
from ...tables.flag_words import FlagWord
from ...tables.serial.ascii import (
    ALARMS,
    ALL_PACKS,
    COMMON_READS,
    MEASUREMENTS,
    NAMEPLATE,
    AsciiProtocol,
    AsciiQuery,
    Header,
    asks_for_all,
)
from ...tables.serial.cells import Cells, Sensors, add_state_of_charge, numbered_keys
from ...tables.serial.fields import DottedNumber, Label, kelvin, s16, starts_with_text, u16, u24
from ...tables.serial.flags import (
    CELL_VOLTAGE,
    CHARGE_CURRENT,
    DISCHARGE_CURRENT,
    PACK_VOLTAGE,
    TEMPERATURE,
    TOO_LOW,
    CellCodes,
    Codes,
    Flags,
    SensorCodes,
    keys_of_codes,
)
from ...tables.serial.protocol import Plan, plan_for
from ...tables.serial.query import Rate
from ...tables.serial.record import Block, Counted, Decoding, Group, Record
from ...vocabulary import number

# The commands for one module, beside the common ones.
_THRESHOLDS: Final = 0x47
_LIMITS: Final = 0x92
_SERIAL_NUMBER: Final = 0x93
_BOOT_VERSION: Final = 0x96
# The commands for a whole system.
_SYSTEM_NAMEPLATE: Final = 0x60
_SYSTEM_MEASUREMENTS: Final = 0x61
_SYSTEM_ALARMS: Final = 0x62
_SYSTEM_LIMITS: Final = 0x63

_OLD_CONSOLE: Final = 1
_FIRST_MODULE: Final = 2
_GROUP_SIZE: Final = 0x10

_ITEM_COUNT_AT: Final = 6
_SHORT_TAIL: Final = 11
_LONG_TAIL: Final = 17  # with the capacities in three bytes each, for modules above 65 Ah
_TAIL_BY_ITEM_COUNT: Final = {b"\2": _SHORT_TAIL, b"\4": _LONG_TAIL}
_SMALLEST_GENUINE_MODULE: Final = 35  # Ah
_NEVER_TOO_COLD: Final = 12  # °C

volts = partial(u16, scale=0.001)
amps = partial(s16, scale=0.1, magnitude=True)


def _finish_measurements(decoding: Decoding) -> bool:
    """Correct an imitation's capacities, and work out the state of charge.

    Return False, which rejects the reply, if the cells add up to about ten times the voltage. That is another
    maker's variant, which counts in 10 mV, and whose other units are not known.
    """
    values = decoding.values
    millivolts, _, tail = decoding.pieces
    voltage = number(values, "voltage")
    if voltage and 9 < sum(millivolts) / (1000 * voltage) < 11:
        return False
    if len(tail) == _SHORT_TAIL and _is_imitation(decoding):
        for key in ("remaining_capacity", "capacity"):
            if amp_hours := number(values, key):
                values[key] = round(10 * amp_hours, 2)
    add_state_of_charge(values)
    return True


def _is_imitation(decoding: Decoding) -> bool:
    """Return whether the module has PACE's BMS, which counts its capacities in 10 mAh and not in mAh."""
    capacity = number(decoding.values, "capacity") or 0
    # A genuine module with a short tail has 15 cells, and a capacity that is plausible in mAh.
    if decoding.cell_count == 16 or capacity < _SMALLEST_GENUINE_MODULE:
        return True
    return "PACE" in str(decoding.known().get("manufacturer"))


_MODULE_MEASUREMENTS: Final = Record(
    Counted(Cells()),
    Counted(
        Sensors(
            first=("board_temperature",),
            last=("mosfet_temperature",),
            last_only_among=6,
            last_are_usual=False,
        )
    ),
    Block(
        s16("current", at=0, scale=0.1),
        volts("voltage", at=2),
        u16("remaining_capacity", at=4, scale=0.001),
        u16("capacity", at=7, scale=0.001),
        u16("cycle_count", at=9),
        # Only a long tail has these two, and they then replace the two above.
        u24("remaining_capacity", at=11, scale=0.001),
        u24("capacity", at=14, scale=0.001),
        size=_LONG_TAIL,
        size_of=lambda data: _TAIL_BY_ITEM_COUNT.get(data[_ITEM_COUNT_AT : _ITEM_COUNT_AT + 1], 0),
        constants={4: b"\xff\xff", _ITEM_COUNT_AT: b"\4", 7: b"\xff\xff"},
    ),
    finish=_finish_measurements,
    finish_keys=["state_of_charge"],
)


def _status(at: int) -> tuple[Field | Group, ...]:
    """Return the fields of the five status bytes that begin at this place."""
    flags = Flags(
        (
            *("protection_module_over_voltage", "protection_cell_under_voltage"),
            *("protection_charge_over_current", None),
            *("protection_discharge_over_current", "protection_discharge_over_temperature"),
            *("protection_charge_over_temperature", "protection_module_under_voltage"),
        ),
        ("precharge_mosfet_on", "charge_mosfet_on", "discharge_mosfet_on", "self_powered"),
        ("buzzer_on", None, None, "fully_charged", None, "heater_mosfet_on"),
        ("fault_cell",) * 8,
        ("fault_cell",) * 8,
        at=at,
        words=(FlagWord("protection_other", at=0),),
    )
    flow = {0: "idle", 1: "discharging", 2: "charging"}
    return flags, Choice("reported_status", at + 2, shift=6, bits=2, meanings=flow)


def _ignore_false_cold(decoding: Decoding) -> bool:
    """Clear the protection against cold if every sensor that reports it was last measured as warm.

    One imitation reports "too cold" at 17 °C. The result is always True, which accepts the reply.
    """
    if not decoding.values["protection_under_temperature"]:
        return True
    codes = decoding.pieces[1]  # one for each temperature sensor
    pack = decoding.known()
    keys = ("board_temperature", *numbered_keys("thermistor_temperature", len(codes) - 1))
    flagged = [key for key, code in zip(keys, codes, strict=True) if code == TOO_LOW]
    may_be_cold = any((number(pack, key) or 0) <= _NEVER_TOO_COLD for key in flagged)
    decoding.values["protection_under_temperature"] = may_be_cold
    return True


_SINGLE_CODES: Final = (CHARGE_CURRENT, PACK_VOLTAGE, DISCHARGE_CURRENT)
_MODULE_ALARMS: Final = Record(
    Counted(CellCodes("protection"), ">B"),
    Counted(SensorCodes("protection", simulated=5), ">B"),
    Block(Codes(*_SINGLE_CODES, level="protection"), *_status(at=3), size=8, sizes=(8, 9)),
    # Release 1.1.0 took the codes for warnings. Its entities stay available, and a stored warning ends.
    implied=dict.fromkeys(sorted(keys_of_codes((CELL_VOLTAGE, TEMPERATURE, *_SINGLE_CODES), "alarm"))),
    finish=_ignore_false_cold,
)
# One imitation sends two more bytes before the status, and its codes mean nothing.
_IMITATED_ALARMS: Final = Record(
    Counted(CellCodes(level=None), ">B"),
    Counted(SensorCodes(level=None, simulated=5), ">B"),
    Block(*_status(at=5), size=10),
)
_CHARGE_LIMITS: Final = Record(
    Block(
        volts("charge_voltage_limit", at=0),
        volts("discharge_voltage_limit", at=2),
        amps("charge_current_limit", at=4),
        amps("discharge_current_limit", at=6),
        *bits(
            8,
            *(None, None, None, "full_charge_requested"),
            *("force_charge_2_requested", "force_charge_1_requested", "discharge_allowed", "charge_allowed"),
        ),
        size=9,
    )
)
_MODULE_NAMEPLATE: Final = Record(
    Block(
        Label("model", at=0, size=10),
        DottedNumber("firmware_version", at=10, size=2),
        Label("manufacturer", at=12, size=20),
        size=32,
        only_if=starts_with_text,
    )
)


def _has_cell_voltage(decoding: Decoding, key: str) -> bool:
    """Return whether the value under `key` is above 1 V, as a cell's voltage is.

    This rejects a late reply to another request that happens to have the same length.
    """
    return (number(decoding.values, key) or 0) > 1


_MODULE_THRESHOLDS: Final = Record(
    Block(
        volts("cell_voltage_limit_high", at=1),
        volts("cell_voltage_limit_low", at=3),
        volts("cell_voltage_cutoff", at=5),
        kelvin("charge_temperature_limit_high", at=7),
        kelvin("charge_temperature_limit_low", at=9),
        amps("rated_charge_current", at=11),
        volts("module_voltage_limit_high", at=13),
        volts("module_voltage_limit_low", at=15),
        volts("module_voltage_cutoff", at=17),
        kelvin("discharge_temperature_limit_high", at=19),
        kelvin("discharge_temperature_limit_low", at=21),
        amps("rated_discharge_current", at=23),
        size=25,
    ),
    finish=partial(_has_cell_voltage, key="cell_voltage_limit_high"),
)
_MODULE_SERIAL: Final = Record(Block(Label("serial_number", at=0, size=16), size=16))
_MODULE_BOOT_VERSION: Final = Record(Block(DottedNumber("boot_version", at=2, size=3), size=5))


def _is_system_reply(decoding: Decoding) -> bool:
    """Return whether the reply holds a system's measurements: it has a cell voltage, or is all zeros.

    Zeros are accepted because they show that the system is off, so that zeros in its alarms are no all-clear.
    """
    return not any(decoding.pieces[0]) or _has_cell_voltage(decoding, "cell_voltage_max")


_TOTALS: Final = Record(
    Block(
        volts("voltage", at=0),
        s16("current", at=2),  # in steps of 1, 10 or 100 mA
        u8("state_of_charge", at=4),
        u16("cycle_count", at=5),
        u16("cycle_count_max", at=7),
        u8("state_of_health", at=9),
        u8("state_of_health_min", at=10),
        volts("cell_voltage_max", at=11),
        volts("cell_voltage_min", at=15),
        kelvin("temperature", at=19),
        kelvin("cell_temperature_max", at=21),
        kelvin("cell_temperature_min", at=25),
        kelvin("mosfet_temperature", at=31),
        kelvin("board_temperature", at=41),
        size=49,
    ),
    finish=_is_system_reply,
)
_SYSTEM_FLAGS: Final = Flags(
    (
        *("alarm_cell_imbalance", "alarm_mosfet_over_temperature"),
        *("alarm_under_temperature", "alarm_over_temperature"),
        *("alarm_cell_under_voltage", "alarm_cell_over_voltage"),
        *("alarm_module_under_voltage", "alarm_module_over_voltage"),
    ),
    (
        *(None, None, None, None, "alarm_internal_communication"),
        *("alarm_discharge_over_current", "alarm_charge_over_current", "alarm_temperature_imbalance"),
    ),
    (
        *(None, "protection_mosfet_over_temperature"),
        *("protection_under_temperature", "protection_over_temperature"),
        *("protection_cell_under_voltage", "protection_cell_over_voltage"),
        *("protection_module_under_voltage", "protection_module_over_voltage"),
    ),
    (
        *(None, None, None, "protection_system_error", None),
        *("protection_discharge_over_current", "protection_charge_over_current"),
    ),
    words=(FlagWord("alarm_other", at=0, size=2), FlagWord("protection_other", at=2, size=2)),
)
_MODULE_COUNT_AT: Final = 32


def _size_of_system_name(data: bytes) -> int:
    """Return the size of the system's nameplate, or 0 if the data is too short to tell.

    It ends with the number of modules, and a serial number of 16 bytes for each.
    """
    if len(data) <= _MODULE_COUNT_AT:
        return 0
    return _MODULE_COUNT_AT + 1 + 16 * data[_MODULE_COUNT_AT]


_SYSTEM_NAME: Final = Record(
    Block(
        Label("model", at=0, size=10),
        Label("manufacturer", at=10, size=20),
        DottedNumber("firmware_version", at=30, size=2),
        u8("module_count", at=_MODULE_COUNT_AT),
        size=_MODULE_COUNT_AT + 1,
        size_of=_size_of_system_name,
        only_if=partial(starts_with_text, size=30),
    )
)

_query = partial(AsciiQuery, version=0x20)
_list_query = partial(_query, repeats_address=True, header=Header.FLAG_AND_ADDRESS, may_list_packs=True)
_module_query = partial(_query, repeats_address=True, header=Header.ADDRESS)
_system_query = partial(_query, totals=True, typical=False)

_MAIN: Final = _list_query(MEASUREMENTS, Rate.MAIN, _MODULE_MEASUREMENTS, identifies=True)
_ALARMS: Final = _list_query(ALARMS, Rate.EACH_ROUND, _MODULE_ALARMS, other_layouts=(_IMITATED_ALARMS,))
_NAMEPLATE: Final = _query(NAMEPLATE, Rate.RARELY, _MODULE_NAMEPLATE)
_MODULE_QUERIES: Final = (
    _MAIN,
    _ALARMS,
    _module_query(_LIMITS, Rate.EACH_ROUND, _CHARGE_LIMITS),
    _NAMEPLATE,
    _query(_THRESHOLDS, Rate.RARELY, _MODULE_THRESHOLDS, typical=False),
    _module_query(_SERIAL_NUMBER, Rate.RARELY, _MODULE_SERIAL, private=True, typical=False),
    _module_query(_BOOT_VERSION, Rate.RARELY, _MODULE_BOOT_VERSION, typical=False),
)
_SYSTEM_QUERIES: Final = (
    _system_query(_SYSTEM_MEASUREMENTS, Rate.MAIN, _TOTALS, identifies=True, raw_current=True),
    _system_query(_SYSTEM_ALARMS, Rate.EACH_ROUND, Record(Block(_SYSTEM_FLAGS, size=4))),
    _system_query(_SYSTEM_LIMITS, Rate.EACH_ROUND, _CHARGE_LIMITS),
    _system_query(_SYSTEM_NAMEPLATE, Rate.RARELY, _SYSTEM_NAME, private=True),
)
_SYSTEM_PROBES: Final = tuple(map(_SYSTEM_QUERIES[0].request, (_GROUP_SIZE + _FIRST_MODULE, _FIRST_MODULE)))


class _PylontechProtocol(AsciiProtocol):
    """Modules are numbered from 1 and come in groups. A system can also answer for all its modules."""

    def first_pack(self, query: AsciiQuery, request: Frame, reply: Frame) -> int:
        """Return the number under which the reply's first record is shown.

        A module has its address minus one, so that the first is 1. On an old console port, it has the number
        that the request names. A system has 0, or from address 0x20 up its group's base: 0x20, 0x30 and so
        on.
        """
        if query.totals:
            return reply.address & 0xF0 if reply.address >= 2 * _GROUP_SIZE else 0
        if request.address == _OLD_CONSOLE and request.info and 0 < request.info[0] <= _GROUP_SIZE:
            return request.info[0]
        return max(request.address - 1, 1)

    def neighbours(self, request: bytes) -> Sequence[bytes]:
        """Return the requests that search the group of the module that has answered `request`.

        There are none after a request for all modules, for a system, or to an old console port.
        """
        address = self.address_of(request)
        if asks_for_all(request) or address < _FIRST_MODULE or request in _SYSTEM_PROBES:
            return []
        first = address - (address - _FIRST_MODULE) % _GROUP_SIZE
        return [_MAIN.request(module) for module in range(first, first + _GROUP_SIZE)]

    def plan(self, request: bytes, packs: Sequence[str]) -> Plan:
        """Return the further requests for `packs`, which have answered `request` with their measurements.

        Even modules whose measurements come in one list are asked for everything else one by one.
        """
        first = self.address_of(request)
        if request in _SYSTEM_PROBES:
            return plan_for(_SYSTEM_QUERIES, [first])
        if first == _OLD_CONSOLE and asks_for_all(request):  # that port has no address for each module
            return Plan([_ALARMS.request_with(first, ALL_PACKS)], [_NAMEPLATE.request(first)])
        return plan_for(_MODULE_QUERIES, range(first, first + len(packs)))


PROTOCOL: Final = _PylontechProtocol(
    id="pylontech_rs485",
    name="Pylontech RS-485",
    baudrates=(115_200, 9600, 1200),
    addresses=range(_FIRST_MODULE, _FIRST_MODULE + _GROUP_SIZE),
    queries=(*_MODULE_QUERIES, *_SYSTEM_QUERIES),
    allowed_commands={
        *COMMON_READS,
        *(_THRESHOLDS, _LIMITS, _SERIAL_NUMBER, _BOOT_VERSION),
        *(_SYSTEM_NAMEPLATE, _SYSTEM_MEASUREMENTS, _SYSTEM_ALARMS, _SYSTEM_LIMITS),
    },
    probes=tuple(map(_MAIN.request, (_FIRST_MODULE, _OLD_CONSOLE, _GROUP_SIZE + _FIRST_MODULE))),
    last_probes=(_MAIN.request_with(_FIRST_MODULE, ALL_PACKS),),
    rare_probes=(*map(_MAIN.request, range(0x22, 0x80, _GROUP_SIZE)), *_SYSTEM_PROBES),
    requests_for_all={_MAIN.request(_OLD_CONSOLE): _MAIN.request_with(_OLD_CONSOLE, ALL_PACKS)},
    sample={"manufacturer": "Pylon", "model": "US3000C"},
)
