"""EG4 LL, LifePower4 V2 and EG4's wall packs, on Modbus RTU. Register n is at byte 2 * n of a reply."""

from statistics import mean
from typing import Final

from ...framing.base import Exchange
from ...framing.modbus_rtu import parse_reply
from ...tables.fields import Choice, bit
from ...tables.flag_words import FlagWord
from ...tables.serial.cells import Balancing, Cells, Sensors, numbered_keys
from ...tables.serial.fields import Label, s16, u16, u32
from ...tables.serial.flags import Flags
from ...tables.serial.modbus import ModbusProtocol, ModbusQuery, Read
from ...tables.serial.query import Rate
from ...tables.serial.record import Block, Decoding, Record, Repeated
from ...vocabulary import number

_ADDRESSES: Final = range(1, 17)  # a pack whose DIP switches are all off has address 16
_VALUE_REGISTERS: Final = Read(first=0, size=39)
_NAME_REGISTERS: Final = Read(first=105, size=23)

_CELL_RANGE: Final = (1.5, 4.5)  # V
_SUM_TOLERANCE: Final = 0.02
_LEAST_SOUND_CELLS: Final = 0.75  # as a share of all cells
_DOUBTFUL_ON_12_VOLT_PACKS: Final = ("current", "charge_current_limit", "remaining_capacity")

# Each register of flags has its high byte first.
_FLAGS: Final = Flags(
    (
        *("alarm_charge_over_temperature", "alarm_discharge_over_temperature"),
        *("alarm_charge_under_temperature", "alarm_discharge_under_temperature"),
        "alarm_low_state_of_charge",
    ),
    (
        *("alarm_module_over_voltage", "alarm_cell_over_voltage"),
        *("alarm_module_under_voltage", "alarm_cell_under_voltage"),
        *("alarm_charge_over_current", "alarm_discharge_over_current"),
        *("alarm_temperature", "alarm_mosfet_over_temperature"),  # the first is ambient, hot or cold
    ),
    (
        *("protection_charge_over_temperature", "protection_discharge_over_temperature"),
        *("protection_charge_under_temperature", "protection_discharge_under_temperature"),
        *("protection_low_state_of_charge", "protection_short_circuit"),
    ),
    (
        *("protection_module_over_voltage", "protection_cell_over_voltage"),
        *("protection_module_under_voltage", "protection_cell_under_voltage"),
        *("protection_charge_over_current", "protection_discharge_over_current"),
        *("protection_other", "protection_mosfet_over_temperature"),  # the first is ambient, hot or cold
    ),
    (),
    (
        *("fault_voltage_sensor", "fault_temperature_sensor", "fault_current_sensor", None),
        "fault_cell_imbalance",
    ),
    at=2 * 26,
    words=(
        FlagWord("alarm_other", at=0, size=2, states=(5,)),  # that bit says that float charging has stopped
        FlagWord("protection_other", at=2, size=2),
        FlagWord("fault_other", at=4, size=2),
    ),
)


def _finish_values(decoding: Decoding) -> bool:
    """Withhold the values whose unit is in doubt, and return False for another maker's registers."""
    values = decoding.values
    # The only recorded pack without a design capacity, a 12 V one, counted its current in 100 mA, not 10 mA.
    if values["design_capacity"] is None:
        values.update(dict.fromkeys(_DOUBTFUL_ON_12_VOLT_PACKS))
    cells = [number(values, key) or 0 for key in numbered_keys("cell_voltage", decoding.cell_count)]
    return _add_up_to(cells, number(values, "voltage") or 0)


def _add_up_to(cells: list[float], voltage: float) -> bool:
    """Return whether these are the cells of a pack with this voltage.

    A pack with a dead cell or an open sense wire must still be read, so a few cells may be out of range.
    The sum is therefore tried twice: with those cells as they read, and with the mean of the sound ones.
    """
    lowest, highest = _CELL_RANGE
    sound = [cell for cell in cells if lowest <= cell <= highest]
    if not sound or len(sound) < _LEAST_SOUND_CELLS * len(cells):
        return False
    totals = (sum(cells), mean(sound) * len(cells))
    return any(abs(total - voltage) <= _SUM_TOLERANCE * voltage for total in totals)


_VALUES: Final = Record(
    Block(
        u16("voltage", at=2 * 0, scale=0.01),
        s16("current", at=2 * 1, scale=0.01),
        Repeated(Cells(), at=2 * 2, slots=16, item=">H", used=u16("cell_count", at=2 * 36)),
        s16("board_temperature", at=2 * 18),
        u16("remaining_capacity", at=2 * 21),
        u16("charge_current_limit", at=2 * 22),
        u16("state_of_health", at=2 * 23),
        u16("state_of_charge", at=2 * 24),
        bit("heater_mosfet_on", 2 * 25, number=7),
        Choice("reported_status", 2 * 25 + 1, meanings={0: "idle", 1: "charging", 2: "discharging"}),
        bit("current_limiter_on", 2 * 25 + 1, number=3),
        _FLAGS,
        u32("cycle_count", at=2 * 29),
        u32("capacity", at=2 * 31, scale=1 / 3_600_000),  # in mAs
        Repeated(Sensors(zero=0, steps_per_degree=1), at=2 * 33, slots=4, item=">b"),
        u16("design_capacity", at=2 * 37, scale=0.1),
        Balancing(at=2 * 38),
        size=2 * _VALUE_REGISTERS.size,
    ),
    finish=_finish_values,
)
_NAMES: Final = Record(
    Block(
        Label("model", at=0, size=24),
        Label("firmware_version", at=24, size=6),
        Label("serial_number", at=30, size=16),
        size=2 * _NAME_REGISTERS.size,
    ),
    implied={"manufacturer": "EG4"},
)
_MAIN: Final = ModbusQuery(
    kind=1, rate=Rate.MAIN, layout=_VALUES, registers=_VALUE_REGISTERS, identifies=True
)


class _Eg4LlProtocol(ModbusProtocol):
    """A newer pack at address 1 has another map of registers, for the inverter, which is not read."""

    def shows_unreadable_pack(self, exchange: Exchange) -> bool:
        """Return whether the reply is in the map for the inverter, so that this pack cannot be read.

        In that map, registers 0 to 18 are zero, and 22 has a voltage.
        """
        reply = parse_reply(exchange.reply)
        if reply is None or exchange.request != _MAIN.request(reply.address):
            return False
        return not any(reply.data[: 2 * 19]) and any(reply.data[2 * 22 : 2 * 23])


PROTOCOL: Final = _Eg4LlProtocol(
    id="eg4_ll",
    name="EG4 LL",
    baudrates=(9600,),
    addresses=_ADDRESSES,
    queries=(
        _MAIN,
        ModbusQuery(kind=2, rate=Rate.RARELY, layout=_NAMES, registers=_NAME_REGISTERS, private=True),
    ),
    allowed_reads={Read(first=0, size=39), Read(first=105, size=23)},
    probes=tuple(map(_MAIN.request, (1, 2, 16))),
    rare_probes=tuple(map(_MAIN.request, range(3, 16))),
    masters=frozenset({"1"}),
    reply_timeout=0.5,
    pause=0.1,
    sample={"model": "LFP-48V200Ah"},
)
