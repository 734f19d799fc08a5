"""PACE's own protocol, version 0x25: SOK, Jakiper, Gobel, Easun, Hubble and many more."""

from collections.abc import Callable, Sequence
from struct import Struct
from typing import Final

from ...tables.flag_words import FlagWord
from ...tables.serial.protocol import Known, Plan, Reading, SerialProtocol
from ...vocabulary import Values
from . import records
from .ascii_frame import ALARMS, ALL_PACKS, ANALOG, Dialect, Frame, target
from .records import Flags, Record

PACK_COUNT: Final = 0x90
VERSION: Final = 0xC1
SERIAL: Final = 0xC2

ZERO_CELSIUS: Final = 2730
TAIL: Final = Struct(">hHHBHHH")
_SHORTEST_TAIL: Final = TAIL.size - 2  # without the design capacity
_LONGEST_EXTRA: Final = 32
_ALARM_SIZES: Final = (12, 13, 14)
_NAMED_SENSORS: Final = 6
_LABEL: Final = 20
_PACKS: Final = range(1, 17)

STATUS: Final = Flags(
    (
        *("protection_cell_over_voltage", "protection_cell_under_voltage"),
        *("protection_module_over_voltage", "protection_module_under_voltage"),
        *("protection_charge_over_current", "protection_discharge_over_current"),
        *("protection_short_circuit", "fault_input_over_voltage"),
    ),
    (
        *("protection_charge_over_temperature", "protection_discharge_over_temperature"),
        *("protection_charge_under_temperature", "protection_discharge_under_temperature"),
        *("protection_mosfet_over_temperature", "protection_ambient_over_temperature"),
        *("protection_ambient_under_temperature", "fully_charged"),
    ),
    (
        *("current_limiter_on", "charge_mosfet_on", "discharge_mosfet_on", "self_powered"),
        *("fault_reversed_polarity", "charger_present"),
    ),
    ("buzzer_enabled", None, None, "current_limiter_low", "current_limiter_disabled", "led_warning_disabled"),
    (
        *("fault_charge_mosfet", "fault_discharge_mosfet", "fault_temperature_sensor", None),
        *("fault_cell", "fault_cell_monitor"),
    ),
    (),  # balancing
    (),
    (
        *("alarm_cell_over_voltage", "alarm_cell_under_voltage"),
        *("alarm_module_over_voltage", "alarm_module_under_voltage"),
        *("alarm_charge_over_current", "alarm_discharge_over_current"),
    ),
    (
        *("alarm_charge_over_temperature", "alarm_discharge_over_temperature"),
        *("alarm_charge_under_temperature", "alarm_discharge_under_temperature"),
        *("alarm_ambient_over_temperature", "alarm_ambient_under_temperature"),
        *("alarm_mosfet_over_temperature", "alarm_low_state_of_charge"),
    ),
    words=(FlagWord("fault_other", at=4), FlagWord("alarm_other", at=7)),
)


def _packs(
    request: Frame,
    reply: Frame,
    split: Callable[..., list[Record] | None],
    sizes: Sequence[int],
    decode: Callable[[Record], Values],
) -> list[Reading] | None:
    """Nothing says how long a record is, so it is the one size that makes them all fit."""
    if len(reply.info) < 2:
        return None
    asked, said = request.info[0] if request.info else request.address, reply.info[1]
    is_own = reply.address == request.address != 1  # only the master, at 1, answers for others
    if asked not in (ALL_PACKS, said) and not is_own:
        return None
    count = said if asked == ALL_PACKS else 1
    first = reply.address if asked == ALL_PACKS or is_own or reply.address > 1 else said
    rests = [len] if count == 1 else [lambda _, size=size: size for size in sizes]
    fits = [
        found
        for rest in rests
        if (found := split(reply.info, count, size=rest)) and len(found[0].rest) in sizes
    ]
    if len(fits) != 1:
        return None
    return [
        Reading(str(number), request.code, decode(record), by_position=asked == ALL_PACKS)
        for number, record in enumerate(fits[0], first)
    ]


def _analog(request: Frame, reply: Frame, _: Known) -> list[Reading] | None:
    sizes = range(_SHORTEST_TAIL, TAIL.size + _LONGEST_EXTRA)
    return _packs(
        request, reply, lambda info, count, size: records.records(info, count, 2, size), sizes, _values
    )


def _values(record: Record) -> Values:
    current, voltage, remaining, _, full, cycles, design = TAIL.unpack_from(record.rest + bytes(2))
    millivolts = min(voltage, 10 * voltage, key=lambda guess: abs(guess - sum(record.cells)))
    values: Values = {"voltage": millivolts / 1000, "current": current / 100, "cycle_count": cycles}
    values["design_capacity"] = design / 100 or None
    values |= records.charge(remaining / 100, full / 100) | records.cells(record.cells)
    sensors = records.from_kelvin(record.sensors, ZERO_CELSIUS)
    if len(sensors) != _NAMED_SENSORS:  # then nobody knows which are on the cells
        return values | dict(
            zip(records.numbered("thermistor_temperature", len(sensors)), sensors, strict=True)
        )
    *on_cells, values["mosfet_temperature"], values["ambient_temperature"] = sensors
    return values | records.thermistors(on_cells)


def _flags(record: Record) -> Values:
    values = STATUS.read(record.rest[3:])
    values |= records.balancing(int.from_bytes(record.rest[8:10], "little"), min(len(record.cells), 16))
    return records.add_codes(
        values, record, records.CHARGE_CODES, records.VOLTAGE_CODES, records.DISCHARGE_CODES
    )


def _label(request: Frame, reply: Frame, _: Known) -> list[Reading] | None:
    """It describes the master, whoever is asked. Only a version has a dot or an underscore."""
    key, lengths = {VERSION: ("firmware_version", (20,)), SERIAL: ("serial_number", (20, 40))}[request.code]
    text = records.label(reply.info[:_LABEL])
    is_label = len(reply.info) in lengths and records.is_text(reply.info[:10])
    if not is_label or set("._").isdisjoint(text or "") == (request.code == VERSION):
        return None
    return [Reading(str(reply.address), request.code, {key: text}, lasting=True)]


DIALECT: Final = Dialect(
    version=0x25,
    readers={
        ANALOG: _analog,
        ALARMS: lambda request, reply, _: _packs(request, reply, records.alarm_records, _ALARM_SIZES, _flags),
        VERSION: _label,
        SERIAL: _label,
    },
    further_reads={PACK_COUNT, VERSION, SERIAL},
    private={SERIAL},
    answers_for_all=True,
)
_ask: Final = DIALECT.request


def _plan(request: bytes, _: Sequence[str]) -> Plan:
    address, asks_all = target(request)
    return Plan(
        [_ask(address, ALARMS, ALL_PACKS if asks_all else address)],
        [_ask(address, VERSION), _ask(address, SERIAL)],
    )


_EACH_PACK: Final = tuple(_ask(address, ANALOG, address) for address in _PACKS)
_USUAL: Final = frozenset(
    {
        *("voltage", "current", "cycle_count", "remaining_capacity", "capacity", "state_of_charge"),
        *("design_capacity", "mosfet_temperature", "ambient_temperature", "firmware_version"),
        *("balancing", "cell_balancing_1", *records.CELL_KEYS, *STATUS.keys),
    }
)
PROTOCOL: Final = SerialProtocol(
    id="pace",
    name="PACE",
    baudrates=(9600,),
    simulated=_USUAL,
    reported=_USUAL | {"serial_number", *records.code_keys(), *STATUS.other_keys},
    read=DIALECT.read,
    allows=DIALECT.allows,
    redact=DIALECT.redact,
    telling=frozenset({ANALOG, ALARMS}),
    probes=(_EACH_PACK[0], _ask(0, ANALOG, 0)),
    last_probes=(_ask(1, ANALOG, ALL_PACKS),),
    rare_probes=_EACH_PACK[1:],
    neighbours=lambda request: () if target(request)[1] else _EACH_PACK,
    for_all={_EACH_PACK[0]: _ask(1, ANALOG, ALL_PACKS)},
    masters=frozenset({"0", "1"}),
    plan=_plan,
    pause=0.1,
)
