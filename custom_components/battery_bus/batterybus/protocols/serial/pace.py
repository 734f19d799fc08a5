"""PACE's own protocol, version 0x25: SOK, Jakiper, Gobel, Easun, Hubble and many more."""

from collections.abc import Sequence
from functools import partial
from typing import Final

from ...framing.ascii import Frame
from ...tables.flag_words import FlagWord
from ...tables.serial.ascii import (
    ALARMS,
    ALL_PACKS,
    COMMON_READS,
    MEASUREMENTS,
    AsciiProtocol,
    AsciiQuery,
    Header,
)
from ...tables.serial.cells import Balancing, Cells, Sensors, add_numbered, add_state_of_charge
from ...tables.serial.fields import Label, s16, starts_with_text, u16
from ...tables.serial.flags import (
    CHARGE_CURRENT,
    DISCHARGE_CURRENT,
    PACK_VOLTAGE,
    CellCodes,
    Codes,
    Flags,
    SensorCodes,
)
from ...tables.serial.query import Rate
from ...tables.serial.record import Block, Counted, Decoding, Record
from ...vocabulary import number

_PACK_COUNT: Final = 0x90
_VERSION: Final = 0xC1
_SERIAL_NUMBER: Final = 0xC2

_MASTER: Final = 1
_ADDRESSES: Final = range(1, 17)
_USUAL_SENSORS: Final = 6


class _PaceSensors(Sensors):
    """PACE's sensors. Of the usual six, four are on the cells, one is on the MOSFETs and one is ambient.

    With any other number their places are not known, so they are only numbered, and give no pack temperature.
    """

    def decode(self, numbers: Sequence[int], decoding: Decoding) -> None:
        if len(numbers) == _USUAL_SENSORS:
            super().decode(numbers, decoding)
        else:
            add_numbered(decoding.values, "thermistor_temperature", self.temperatures(numbers))


def _finish_measurements(decoding: Decoding) -> bool:
    """Correct the voltage of a pack that counts in 10 mV, work out the state of charge, and return True."""
    values = decoding.values
    volts = number(values, "voltage")
    cell_millivolts = decoding.pieces[0]
    sum_of_cells = sum(cell_millivolts) / 1000
    # Above 65.535 V, millivolts no longer fit the field. The sum of the cells shows which unit is in use.
    if volts and abs(10 * volts - sum_of_cells) < abs(volts - sum_of_cells):
        values["voltage"] = round(10 * volts, 2)
    values.setdefault("design_capacity", None)  # some firmwares do not send it
    add_state_of_charge(values)
    return True


_MEASUREMENTS: Final = Record(
    Counted(Cells()),
    Counted(
        _PaceSensors(
            last=("mosfet_temperature", "ambient_temperature"), last_only_among=_USUAL_SENSORS, zero=2730
        )
    ),
    Block(
        s16("current", at=0, scale=0.01),
        u16("voltage", at=2, scale=0.001),
        u16("remaining_capacity", at=4, scale=0.01),
        u16("capacity", at=7, scale=0.01),
        u16("cycle_count", at=9),
        u16("design_capacity", at=11, scale=0.01),
        size=13,
        sizes=range(11, 45),  # some firmwares lack the design capacity, and others append more
        constants={6: b"\3"},  # the number of items that follow
    ),
    finish=_finish_measurements,
    finish_keys=["state_of_charge"],
)

_STATUS: Final = Flags(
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
    (),  # these two bytes are the balancing mask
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
    at=3,
    words=(FlagWord("fault_other", at=4), FlagWord("alarm_other", at=7)),
)
_ALARMS: Final = Record(
    Counted(CellCodes(), ">B"),
    Counted(SensorCodes(simulated=_USUAL_SENSORS), ">B"),
    Block(
        Codes(CHARGE_CURRENT, PACK_VOLTAGE, DISCHARGE_CURRENT),
        _STATUS,
        Balancing(at=8, order="little"),
        size=12,
        sizes=(12, 13, 14),
    ),
)


def _looks_like_a_version(text: object) -> bool:
    """Tell a version from a serial number. Their replies are alike, but only a version has `.` or `_`."""
    return isinstance(text, str) and ("." in text or "_" in text)


_FIRMWARE: Final = Record(
    Block(Label("firmware_version", at=0, size=20), size=20, only_if=starts_with_text),
    finish=lambda decoding: _looks_like_a_version(decoding.values["firmware_version"]),
)
_SERIAL: Final = Record(
    Block(Label("serial_number", at=0, size=20), size=20, sizes=(20, 40), only_if=starts_with_text),
    finish=lambda decoding: not _looks_like_a_version(decoding.values["serial_number"]),
)


class _PaceProtocol(AsciiProtocol):
    """The master answers for the other packs too, with its own address in the frame."""

    def first_pack(self, query: AsciiQuery, request: Frame, reply: Frame) -> int | None:
        """Return the address of the pack that the reply begins with, or None if it is not the one asked."""
        # A version or a serial number is that of the pack that replies, and a list begins with that pack.
        if not query.may_list_packs or query.lists_packs(request):
            return reply.address
        if reply.address == request.address != _MASTER:  # only the master answers for others
            return reply.address
        # The data of a request names the pack that is wanted, and that of a reply names it after a flag.
        asked = request.info[0] if request.info else request.address
        named = reply.info[1]
        if named != asked:
            return None
        # The address in the frame counts, unless it is 0 or 1, which a master uses for all its packs.
        return reply.address if reply.address > _MASTER else named


_query = partial(AsciiQuery, version=0x25)
_pack_query = partial(
    _query, repeats_address=True, header=Header.FLAG_AND_ADDRESS, may_list_packs=True, identifies=True
)
_MAIN: Final = _pack_query(MEASUREMENTS, Rate.MAIN, _MEASUREMENTS)
_FOR_ALL: Final = _MAIN.request_with(_MASTER, ALL_PACKS)

PROTOCOL: Final = _PaceProtocol(
    id="pace",
    name="PACE",
    baudrates=(9600,),
    addresses=_ADDRESSES,
    queries=(
        _MAIN,
        _pack_query(ALARMS, Rate.EACH_ROUND, _ALARMS),
        _query(_VERSION, Rate.RARELY, _FIRMWARE),
        _query(_SERIAL_NUMBER, Rate.RARELY, _SERIAL, private=True, typical=False),
    ),
    allowed_commands=COMMON_READS | {_PACK_COUNT, _VERSION, _SERIAL_NUMBER},
    probes=(_MAIN.request(_MASTER), _MAIN.request(address=0)),
    last_probes=(_FOR_ALL,),
    rare_probes=tuple(map(_MAIN.request, _ADDRESSES[1:])),
    requests_for_all={_MAIN.request(_MASTER): _FOR_ALL},
    master_replies_for_others=True,
    masters=frozenset({"0", "1"}),
    pause=0.1,
)
