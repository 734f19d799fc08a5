"""JK's PB inverter BMS. A request is a Modbus write of zero that only triggers a reply."""

from collections.abc import Callable, Sequence
from struct import unpack_from
from typing import Final

from ...tables.fields import bit, nonzero, s16, s32, text, u8, u32
from ...tables.flag_words import FlagWord
from ...tables.layout import Layout
from ...tables.serial.protocol import Exchange, Known, Plan, Reading, SerialProtocol
from ...vocabulary import Values, number
from . import records
from .modbus_frame import is_sound, with_crc
from .records import Flags

HEAD: Final = b"\x55\xaa\xeb\x90"
FRAME_SIZE: Final = 300
ACKNOWLEDGEMENT_SIZE: Final = 8
MASTER: Final = 0
SETTINGS, STATUS, IDENTITY = 1, 2, 3
REGISTERS: Final = {STATUS: 0x20, SETTINGS: 0x1E, IDENTITY: 0x1C}
"""By type of reply. Their neighbours shut the battery down, calibrate it or load another chemistry."""

CELLS_AT, PRESENT_AT, WIRES_AT, ALARMS_AT, SENSORS_PRESENT_AT = 6, 70, 80, 166, 214
SENSORS_AT: Final = {1: 162, 2: 164, 4: 256, 5: 258}  # the third repeats the MOSFET's
_WIRE_ALARMS: Final = slice(146, 150)
_RUN_TIME_AT: Final = 194
_SLOTS: Final = 32
_CLEAR_OF_ZERO: Final = 50  # 0.1 °C
_PUBLIC_IDENTITY: Final = 38  # the name, serial number and passwords follow, in clear
_PACKS: Final = range(1, 16)

ALARMS: Final = Flags(
    (
        *("alarm_wire_resistance", "protection_mosfet_over_temperature", "fault_cell_count"),
        *("fault_current_sensor", "protection_cell_over_voltage", "protection_module_over_voltage"),
        *("protection_charge_over_current", "protection_short_circuit"),
    ),
    (
        *("protection_charge_over_temperature", "protection_charge_under_temperature"),
        *("fault_internal_communication", "protection_cell_under_voltage", "protection_module_under_voltage"),
        *("protection_discharge_over_current", "protection_short_circuit"),
        "protection_discharge_over_temperature",
    ),
    (
        *("fault_charge_mosfet", "fault_discharge_mosfet", "alarm_other", "password_reminder"),
        *("fault_precharge", "alarm_over_temperature", "fault_temperature_sensor", "fault_current_limiter"),
    ),
    # This byte is beyond JK's document. Bit 4, a remote lock, has no key of its own.
    (
        "protection_short_circuit_latch",
        "protection_discharge_over_current",
        "protection_discharge_over_current",
        "protection_discharge_under_temperature",
    ),
    words=(FlagWord("protection_other", at=3),),
)
STATUS_LAYOUT: Final = Layout(
    STATUS,
    s16("mosfet_temperature", at=144, scale=0.1),
    u32("voltage", at=150, scale=0.001),
    s32("current", at=158, scale=0.001),
    s16("balancing_current", at=170, scale=0.001),
    nonzero("balancing", at=172),
    u8("state_of_charge", at=173),
    s32("remaining_capacity", at=174, scale=0.001),
    u32("capacity", at=178, scale=0.001),
    u32("cycle_count", at=182),
    u32("lifetime_charge_cycled", at=186, scale=0.001),
    u8("state_of_health", at=190),
    bit("precharge_mosfet_on", 191, 0),
    bit("charge_mosfet_on", 198, 0),
    bit("discharge_mosfet_on", 199, 0),
    bit("heater_mosfet_on", 215, 0),
    length=FRAME_SIZE,
)
_SETTINGS: Final = Layout(
    SETTINGS,
    u32("cell_voltage_cutoff", at=10, scale=0.001),
    u32("cell_voltage_limit_high", at=18, scale=0.001),
    u32("cell_charge_voltage", at=38, scale=0.001),
    u32("cell_float_voltage", at=42, scale=0.001),
    u32("rated_charge_current", at=50, scale=0.001),
    u32("rated_discharge_current", at=62, scale=0.001),
    u32("cell_count", at=114),
    u32("design_capacity", at=130, scale=0.001),
)
_IDENTITY: Final = Layout(
    IDENTITY, text("model", at=6, size=16), text("hardware_version", at=22), text("firmware_version", at=30)
)


def request(address: int, kind: int) -> bytes:
    return with_crc(bytes([address, 0x10, 0x16, REGISTERS[kind], 0, 1, 2, 0, 0]))


def seal(frame: bytes) -> bytes:
    return frame[: FRAME_SIZE - 1] + bytes([sum(frame[: FRAME_SIZE - 1]) % 256])


def _status(frame: bytes) -> Values:
    present = int.from_bytes(frame[PRESENT_AT : PRESENT_AT + 4], "little")
    slots = [slot for slot in range(_SLOTS) if present >> slot & 1]
    millivolts, wires = (unpack_from(f"<{_SLOTS}H", frame, at) for at in (CELLS_AT, WIRES_AT))
    cells = [millivolts[slot] for slot in slots]
    values = STATUS_LAYOUT.decode(frame)
    # JK's other models have other layouts behind the same four bytes.
    if not cells or not 0.8 * sum(cells) < 1000 * (number(values, "voltage") or 0) < 1.25 * sum(cells):
        return {}
    values["time_running"] = unpack_from("<I", frame, _RUN_TIME_AT)[0] // 3600
    values |= records.cells(cells) | ALARMS.read(frame[ALARMS_AT:])
    values["alarm_wire_resistance"] = values["alarm_wire_resistance"] or any(frame[_WIRE_ALARMS])
    values |= dict(
        zip(records.numbered("wire_resistance", len(slots)), (wires[slot] for slot in slots), strict=True)
    )
    tenths = {sensor: unpack_from("<h", frame, at)[0] for sensor, at in SENSORS_AT.items()}
    if tenths[4] == tenths[5] == 0 and min(abs(tenths[1]), abs(tenths[2])) > _CLEAR_OF_ZERO:
        del tenths[4], tenths[5]  # a board with two sensors may claim them all
    sensors = {
        f"thermistor_temperature_{sensor}": records.celsius(raw / 10)
        for sensor, raw in tenths.items()
        if frame[SENSORS_PRESENT_AT] >> sensor & 1
    }
    readings = records.without_unfilled(list(sensors.values()))
    return values | dict(zip(sensors, readings, strict=True)) | records.warmth(readings)


_READERS: Final[dict[int, Callable[[bytes], Values]]] = {
    STATUS: _status,
    SETTINGS: _SETTINGS.decode,
    IDENTITY: lambda frame: {"manufacturer": "JK", **_IDENTITY.decode(frame)},
}


def _read(exchange: Exchange, _: Known) -> list[Reading] | None:
    """The frame does not say whose it is. The acknowledgement after it does, where it was recorded."""
    frame, asked = exchange.reply[:FRAME_SIZE], exchange.request
    whose = exchange.reply[FRAME_SIZE:]
    if whose and not (whose := next(filter(is_sound, (whose[:8], whose[1:9])), b"")):
        return None
    whose = whose or asked
    if len(frame) < FRAME_SIZE or not frame.startswith(HEAD) or seal(frame) != frame or len(whose) < 4:
        return None
    kind = frame[4]
    if REGISTERS.get(kind) != whose[3] or (whose[0] != MASTER and asked and whose[:4] != asked[:4]):
        return None
    values = _READERS[kind](frame)
    return [Reading(str(whose[0]), kind, values, lasting=kind != STATUS)] if values else None


def _redact(exchange: Exchange) -> Exchange:
    reply = exchange.reply
    if reply[4] == IDENTITY:
        reply = seal(reply[:_PUBLIC_IDENTITY].ljust(FRAME_SIZE, b"\0")) + reply[FRAME_SIZE:]
    return Exchange(exchange.request, reply)


def _plan(asked: bytes, _: Sequence[str]) -> Plan:
    return Plan((), [request(asked[0], IDENTITY), request(asked[0], SETTINGS)])


_EACH_PACK: Final = tuple(request(address, STATUS) for address in _PACKS)
_USUAL: Final = frozenset(
    {"wire_resistance_1", "time_running", *records.CELL_KEYS, *ALARMS.keys, *STATUS_LAYOUT.keys}
)
PROTOCOL: Final = SerialProtocol(
    id="jk_pb",
    name="JK",
    baudrates=(115_200,),
    simulated=_USUAL,
    reported=_USUAL | {"manufacturer", *ALARMS.other_keys, *_SETTINGS.keys, *_IDENTITY.keys},
    read=_read,
    allows=frozenset(request(address, kind) for address in _PACKS for kind in REGISTERS).__contains__,
    redact=_redact,
    telling=frozenset({STATUS}),
    probes=(),
    last_probes=_EACH_PACK,  # to any other Modbus device these are writes
    neighbours=lambda _: _EACH_PACK,
    plan=_plan,
    reply_timeout=0.4,
    pause=0.15,
)
