"""EG4 LifePower4, whose BMS is Qualtech's. Its flags are much like Seplos's."""

from collections.abc import Sequence
from typing import Final

from ...tables.flag_words import FlagWord
from ...tables.layout import Layout
from ...tables.serial.protocol import Known, Plan, Reading, SerialProtocol
from . import records, seplos
from .ascii_frame import ALARMS, ANALOG, MAKER, Dialect, Frame, target
from .records import Flags, kelvin, s16, u16, u32

ITEMS_AT, ITEMS = 14, 15
_ALARM_BYTES: Final = 18
_NAMEPLATE: Final = 46
_BALANCER_ON: Final = 0

TAIL: Final = Layout(
    ANALOG,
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
    length=57,
)
STATUS: Final = Flags(
    (None, None, None, None, "alarm_cell_imbalance", "fault_charge_mosfet", "fault_discharge_mosfet"),
    seplos.VOLTAGE_EVENTS,
    (*seplos.AMBIENT_EVENTS, "protection_fire"),  # the high byte of a word
    seplos.TEMPERATURE_EVENTS,
    seplos.CURRENT_EVENTS,
    ("alarm_low_state_of_charge",),
    seplos.SWITCHES,
    words=(FlagWord("alarm_other", at=0, size=6, states=(_BALANCER_ON,)),),
)
_CODES: Final = (
    ("ambient_under_temperature", "ambient_over_temperature"),
    ("under_temperature", "mosfet_over_temperature"),
    records.CURRENT_CODES,
    records.VOLTAGE_CODES,
)


def _analog(_: Frame, reply: Frame, __: Known) -> list[Reading] | None:
    found = records.records(reply.info, 1, 2)
    if not found or len(rest := found[0].rest) < TAIL.length or rest[ITEMS_AT] != ITEMS:
        return None
    values = TAIL.decode(rest) | records.cells(found[0].cells)
    return [
        Reading(
            str(reply.address), ANALOG, values | records.thermistors(records.from_kelvin(found[0].sensors))
        )
    ]


def _alarms(_: Frame, reply: Frame, __: Known) -> list[Reading] | None:
    found = records.alarm_records(reply.info)
    if not found or len(found[0].rest) != _ALARM_BYTES:
        return None
    status = found[0].rest[5:]
    values = STATUS.read(status) | {"reported_status": seplos.FLOW.get(status[7] & 3, "idle")}
    values |= records.balancing(int.from_bytes(status[8:12]), min(len(found[0].cells), 32))
    values["balancing"] = values["balancing"] or bool(status[0] & 1)
    return [Reading(str(reply.address), ALARMS, records.add_codes(values, found[0], *_CODES))]


def _maker(_: Frame, reply: Frame, __: Known) -> list[Reading] | None:
    fits = len(reply.info) == _NAMEPLATE and records.is_text(reply.info[:10])
    return (
        [Reading(str(reply.address), MAKER, {"model": records.label(reply.info[22:42])}, lasting=True)]
        if fits
        else None
    )


DIALECT: Final = Dialect(version=0x20, device=0x4A, readers={ANALOG: _analog, ALARMS: _alarms, MAKER: _maker})


def _plan(request: bytes, _: Sequence[str]) -> Plan:
    address, __ = target(request)
    return Plan([DIALECT.request(address, ALARMS)], [DIALECT.request(address, MAKER)])


_EACH_PACK: Final = tuple(DIALECT.request(address, ANALOG) for address in range(1, 17))
_USUAL: Final = frozenset(
    {"reported_status", "balancing", "cell_balancing_1", *records.CELL_KEYS, *STATUS.keys, *TAIL.keys}
)
PROTOCOL: Final = SerialProtocol(
    id="eg4",
    name="EG4",
    baudrates=(9600, 19_200),  # at 19200 a Daren answers, and can be named
    simulated=_USUAL,
    reported=_USUAL.union({"model"}, records.code_keys(*_CODES)),
    read=DIALECT.read,
    allows=DIALECT.allows,
    redact=DIALECT.redact,
    telling=frozenset({ANALOG, ALARMS}),
    probes=_EACH_PACK[:1],
    rare_probes=_EACH_PACK[1:],
    neighbours=lambda _: _EACH_PACK,
    plan=_plan,
    reply_timeout=2.2,
    pause=0.25,
)
