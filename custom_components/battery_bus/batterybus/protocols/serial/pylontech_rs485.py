"""Pylontech's RS-485 protocol, version 3.3 for modules and 3.5 for the system, and PACE's imitation of it."""

from collections.abc import Callable, Sequence
from functools import partial
from struct import Struct
from typing import Final

from ...tables.fields import bits, u8
from ...tables.flag_words import FlagWord
from ...tables.layout import Layout
from ...tables.serial.protocol import Known, Plan, Reading, SerialProtocol
from ...vocabulary import Values, number
from . import records
from .ascii_frame import ALARMS, ALL_PACKS, ANALOG, MAKER, Dialect, Frame, Reader, target
from .records import Flags, Record, kelvin, s16, u16

THRESHOLDS: Final = 0x47
LIMITS: Final = 0x92
SERIAL: Final = 0x93
VERSION: Final = 0x96
SYSTEM_MAKER, SYSTEM_ANALOG, SYSTEM_ALARMS, SYSTEM_LIMITS = range(0x60, 0x64)

FIRST_MODULE: Final = 2
_MODULES: Final = 16
_GROUP: Final = 0x10
TAIL: Final = Struct(">hHHBHH")
_TAIL_SIZES: Final = {b"\2": 11, b"\4": 17}
_LEAST_GENUINE_MAH: Final = 35_000
_IMITATORS_ALARMS: Final = 10
_NEVER_TOO_COLD: Final = 12  # °C
_OLD_CONSOLE: Final = 1

volts = partial(u16, scale=0.001)
amps = partial(s16, scale=0.1, magnitude=True)

STATUS: Final = Flags(
    (
        "protection_module_over_voltage",
        "protection_cell_under_voltage",
        "protection_charge_over_current",
        None,
        "protection_discharge_over_current",
        "protection_discharge_over_temperature",
        "protection_charge_over_temperature",
        "protection_module_under_voltage",
    ),
    ("precharge_mosfet_on", "charge_mosfet_on", "discharge_mosfet_on", "self_powered"),
    ("buzzer_on", None, None, "fully_charged", None, "heater_mosfet_on"),
    ("fault_cell",) * 8,
    ("fault_cell",) * 8,
    words=(FlagWord("protection_other", at=0),),
)
_CODES: Final = (records.CHARGE_CODES, records.VOLTAGE_CODES, records.DISCHARGE_CODES)
# Release 1.1.0 took the codes for warnings. Its entities stay available, and a warning that it stored ends.
_FORMER_WARNINGS: Final[Values] = dict.fromkeys(records.code_keys(*_CODES))
_FLOW: Final = {0: "idle", 1: "discharging", 2: "charging"}
LIMITS_LAYOUT: Final = Layout(
    LIMITS,
    volts("charge_voltage_limit", at=0),
    volts("discharge_voltage_limit", at=2),
    amps("charge_current_limit", at=4),
    amps("discharge_current_limit", at=6),
    *bits(
        8,
        *(None, None, None, "full_charge_requested"),
        *("force_charge_2_requested", "force_charge_1_requested", "discharge_allowed", "charge_allowed"),
    ),
    length=9,
)
_THRESHOLDS: Final = Layout(
    THRESHOLDS,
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
    length=25,
    lasting=True,
)
_SYSTEM: Final = Layout(
    SYSTEM_ANALOG,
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
    length=49,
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


def _module(request: Frame) -> int:
    """Its place in the stack. An old console has one address, and the request names the module."""
    if request.address == _OLD_CONSOLE and request.info and 0 < request.info[0] <= _MODULES:
        return request.info[0]
    return max(request.address - 1, 1)


def _system(address: int) -> str:
    return str(address & 0xF0 if address >= 2 * _GROUP else 0)


def _asks_all(request: Frame) -> bool:
    return request.info == bytes([ALL_PACKS])


def _count(request: Frame, reply: Frame) -> int:
    return reply.info[1] if _asks_all(request) and len(reply.info) > 1 else 1


def _analog(request: Frame, reply: Frame, known: Known) -> list[Reading] | None:
    found = records.records(reply.info, _count(request, reply), 2, lambda rest: _TAIL_SIZES.get(rest[6:7], 0))
    if not found or any(map(_counts_in_10_mv, found)):
        return None
    return [
        Reading(str(place), ANALOG, _values(record, known, str(place)), by_position=_asks_all(request))
        for place, record in enumerate(found, _module(request))
    ]


def _counts_in_10_mv(record: Record) -> bool:
    """Then it is a relative, whose other units are not known."""
    return 9 < sum(record.cells) / (int.from_bytes(record.rest[2:4]) or 1) < 11


def _values(record: Record, known: Known, address: str) -> Values:
    current, voltage, remaining, items, full, cycles = TAIL.unpack_from(record.rest)
    if items == 4:
        remaining, full = int.from_bytes(record.rest[11:14]), int.from_bytes(record.rest[14:17])
    elif (
        len(record.cells) == 16
        or full < _LEAST_GENUINE_MAH
        or "PACE" in str(known(address).get("manufacturer"))
    ):
        remaining, full = 10 * remaining, 10 * full  # PACE counts in 10 mAh
    board, *sensors = records.from_kelvin(record.sensors) or [None]
    values: Values = {
        "voltage": voltage / 1000,
        "current": current / 10,
        "cycle_count": cycles,
        "board_temperature": board,
    }
    if len(sensors) == 5:
        values["mosfet_temperature"] = sensors.pop()
    values |= records.charge(remaining / 1000, full / 1000)
    values |= records.cells(record.cells)
    return values | records.thermistors(sensors)


def _alarms(request: Frame, reply: Frame, known: Known) -> list[Reading] | None:
    for size in (8, 9, _IMITATORS_ALARMS):
        if found := records.alarm_records(reply.info, _count(request, reply), lambda _, size=size: size):  # type: ignore[misc]
            return [
                Reading(str(n), ALARMS, _flags(_believed(r, known, str(n))), by_position=_asks_all(request))
                for n, r in enumerate(found, _module(request))
            ]
    return None


def _believed(record: Record, known: Known, address: str) -> Record:
    """An imitator calls its cells too cold at 17 °C."""
    if records.LOW not in record.sensors:
        return record
    pack, keys = known(address), records.numbered("thermistor_temperature", len(record.sensors))
    are_warm = [(number(pack, key) or 0) > _NEVER_TOO_COLD for key in ("board_temperature", *keys)]
    codes = zip(record.sensors, are_warm, strict=False)
    return record._replace(
        sensors=[0 if is_warm and code == records.LOW else code for code, is_warm in codes]
    )


def _flags(record: Record) -> Values:
    is_imitator = len(record.rest) == _IMITATORS_ALARMS  # its codes mean nothing
    status = record.rest[-5:] if is_imitator else record.rest[3:8]
    values = STATUS.read(status) | {"reported_status": _FLOW.get(status[2] >> 6)}
    if is_imitator:
        return values
    return records.add_codes(_FORMER_WARNINGS | values, record, *_CODES, level="protection")


def _nameplate(info: bytes) -> Values:
    return records.nameplate(info) if records.is_text(info[:10]) else {}


def _with_cell(layout: Layout, key: str) -> Callable[[bytes], Values]:
    """A late reply to another request may be just as long, but has no cell's voltage in that place."""
    return lambda info: values if (number(values := layout.decode(info), key) or 0) > 1 else {}


def _system_values(info: bytes) -> Values:
    """A reply of zeros is read too, because it shows that the zeros in 0x62 are no all-clear."""
    return _with_cell(_SYSTEM, "cell_voltage_max")(info) if any(info) else _SYSTEM.decode(info)


def _fixed(length: int, decode: Callable[[bytes], Values], *, skip: int = 0, lasting: bool = False) -> Reader:
    """A reader for a reply of one length, after `skip` bytes that repeat the address."""

    def read(request: Frame, reply: Frame, _: Known) -> list[Reading] | None:
        is_system = SYSTEM_MAKER <= request.code <= SYSTEM_LIMITS
        address = _system(reply.address) if is_system else str(_module(request))
        values = decode(reply.info[skip:]) if len(reply.info) == skip + length else {}
        return [Reading(address, request.code, values, lasting)] if values else None

    return read


def _system_maker(_: Frame, reply: Frame, __: Known) -> list[Reading] | None:
    info = reply.info
    if len(info) < 33 or len(info) != 33 + 16 * info[32] or not records.is_text(info[:30]):
        return None
    values = records.nameplate(info[:10] + info[30:32] + info[10:30]) | {"module_count": info[32] or None}
    return [Reading(_system(reply.address), SYSTEM_MAKER, values, lasting=True)]


DIALECT: Final = Dialect(
    version=0x20,
    readers={
        ANALOG: _analog,
        ALARMS: _alarms,
        MAKER: _fixed(32, _nameplate, lasting=True),
        THRESHOLDS: _fixed(
            _THRESHOLDS.length, _with_cell(_THRESHOLDS, "cell_voltage_limit_high"), lasting=True
        ),
        LIMITS: _fixed(LIMITS_LAYOUT.length, LIMITS_LAYOUT.decode, skip=1),
        SERIAL: _fixed(16, lambda info: {"serial_number": records.label(info)}, skip=1, lasting=True),
        VERSION: _fixed(5, lambda info: {"boot_version": ".".join(map(str, info[2:]))}, skip=1, lasting=True),
        SYSTEM_MAKER: _system_maker,
        SYSTEM_ANALOG: _fixed(_SYSTEM.length, _system_values),
        SYSTEM_ALARMS: _fixed(4, _SYSTEM_FLAGS.read),
        SYSTEM_LIMITS: _fixed(LIMITS_LAYOUT.length, LIMITS_LAYOUT.decode),
    },
    further_reads={THRESHOLDS, LIMITS, SERIAL, VERSION, *range(SYSTEM_MAKER, SYSTEM_LIMITS + 1)},
    private={SERIAL, SYSTEM_MAKER},
)
_ask: Final = DIALECT.request
_SYSTEM_PROBES: Final = (_ask(_GROUP + FIRST_MODULE, SYSTEM_ANALOG), _ask(FIRST_MODULE, SYSTEM_ANALOG))


def _neighbours(request: bytes) -> list[bytes]:
    address, asks_all = target(request)
    if asks_all or address < FIRST_MODULE or request in _SYSTEM_PROBES:
        return []
    first = (address - FIRST_MODULE) // _GROUP * _GROUP + FIRST_MODULE
    return [_ask(module, ANALOG, module) for module in range(first, first + _MODULES)]


def _plan(request: bytes, packs: Sequence[str]) -> Plan:
    first, asks_all = target(request)
    if request in _SYSTEM_PROBES:
        return Plan([_ask(first, SYSTEM_ALARMS), _ask(first, SYSTEM_LIMITS)], [_ask(first, SYSTEM_MAKER)])
    if first == _OLD_CONSOLE and asks_all:
        return Plan([_ask(first, ALARMS, ALL_PACKS)], [_ask(first, MAKER)])
    modules = range(first, first + len(packs))
    return Plan(
        [_ask(module, code, module) for module in modules for code in (ALARMS, LIMITS)],
        [
            *(_ask(module, code) for module in modules for code in (MAKER, THRESHOLDS)),
            *(_ask(module, code, module) for module in modules for code in (SERIAL, VERSION)),
        ],
    )


_USUAL: Final = frozenset(
    {
        *("voltage", "current", "cycle_count", "board_temperature", "reported_status"),
        *("remaining_capacity", "capacity", "state_of_charge", "model", "manufacturer", "firmware_version"),
        *records.CELL_KEYS,
        *STATUS.keys,
        *LIMITS_LAYOUT.keys,
    }
)
PROTOCOL: Final = SerialProtocol(
    id="pylontech_rs485",
    name="Pylontech RS-485",
    baudrates=(115_200, 9600, 1200),
    simulated=_USUAL,
    reported=_USUAL.union(
        {"serial_number", "boot_version", "module_count", *_FORMER_WARNINGS},
        records.code_keys(*_CODES, level="protection"),
        STATUS.other_keys | _SYSTEM_FLAGS.other_keys,
        *(table.keys for table in (_THRESHOLDS, _SYSTEM, _SYSTEM_FLAGS)),
    ),
    read=DIALECT.read,
    allows=DIALECT.allows,
    redact=DIALECT.redact,
    telling=frozenset({ANALOG, SYSTEM_ANALOG}),
    summary=frozenset(range(SYSTEM_MAKER, SYSTEM_LIMITS + 1)),
    raw_current=frozenset({SYSTEM_ANALOG}),
    probes=tuple(
        _ask(address, ANALOG, address) for address in (FIRST_MODULE, _OLD_CONSOLE, _GROUP + FIRST_MODULE)
    ),
    last_probes=(_ask(FIRST_MODULE, ANALOG, ALL_PACKS),),
    rare_probes=(*(_ask(first, ANALOG, first) for first in range(0x22, 0x80, _GROUP)), *_SYSTEM_PROBES),
    neighbours=_neighbours,
    for_all={_ask(_OLD_CONSOLE, ANALOG, 1): _ask(_OLD_CONSOLE, ANALOG, ALL_PACKS)},
    plan=_plan,
    sample={"manufacturer": "Pylon", "model": "US3000C"},
)
