"""JK's PB inverter BMS. Its numbers are little-endian, and their places count from the frame's start."""

from collections.abc import Iterable, Sequence
from struct import pack_into, unpack_from
from typing import ClassVar, Final

from ...framing import JK, jk
from ...framing.base import Exchange, Framing
from ...tables.fields import bit, nonzero, s16, s32, text, u8, u32
from ...tables.flag_words import FlagWord
from ...tables.serial.cells import (
    CELL_KEYS,
    SENSOR_KEYS,
    Cells,
    add_numbered,
    add_temperature_summary,
    scaled,
    to_celsius,
    without_unfitted,
)
from ...tables.serial.flags import Flags
from ...tables.serial.protocol import SerialProtocol
from ...tables.serial.query import Query, Rate
from ...tables.serial.readings import KnownValues, Reading
from ...tables.serial.record import Block, Decoding, Group, Record
from ...vocabulary import Values, number

_ADDRESSES: Final = range(1, 16)
_ALLOWED: Final = frozenset(
    jk.Trigger(address, frame_type).build()
    for address in _ADDRESSES
    for frame_type in (jk.STATUS, jk.SETTINGS, jk.IDENTITY)
)
_PUBLIC_IDENTITY_SIZE: Final = 38  # the owner's name for it, the serial number and the passwords follow

_CELL_SLOTS: Final = 32
_CELLS_AT: Final = 6
_CELLS_PRESENT_AT: Final = 70
_WIRES_AT: Final = 80
_SENSORS_PRESENT_AT: Final = 214
_SENSOR_AT: Final = {1: 162, 2: 164, 4: 256, 5: 258}  # by JK's number; the third repeats the MOSFET's
_FAR_FROM_ZERO: Final = 50  # tenths of a degree


def _in_used_slots(frame: bytes, at: int) -> list[int]:
    """Return the numbers from byte `at` that belong to a cell.

    The frame has 32 slots for each value of a cell, and a mask of the slots that are in use.
    """
    (mask,) = unpack_from("<I", frame, _CELLS_PRESENT_AT)
    numbers = unpack_from(f"<{_CELL_SLOTS}H", frame, at)
    return [raw for slot, raw in enumerate(numbers) if mask >> slot & 1]


class _CellSlots(Group):
    """The voltage and the wire resistance of each cell."""

    keys = CELL_KEYS | {"wire_resistance_1"}

    def decode(self, data: bytes, decoding: Decoding) -> None:
        """Add the voltages and wire resistances of the slots that hold a cell, if any does."""
        if millivolts := _in_used_slots(data, _CELLS_AT):
            Cells().decode(millivolts, decoding)
            add_numbered(decoding.values, "wire_resistance", _in_used_slots(data, _WIRES_AT))

    def encode(self, data: bytearray, values: Values) -> None:
        """Write the cell voltages, and the mask that marks their slots as used."""
        millivolts = Cells().encode(values)
        pack_into(f"<{len(millivolts)}H", data, _CELLS_AT, *millivolts)
        pack_into("<I", data, _CELLS_PRESENT_AT, (1 << len(millivolts)) - 1)


class _Thermistors(Group):
    """Up to four sensors on the cells, in tenths of a degree. A mask says which of them are fitted."""

    keys = SENSOR_KEYS

    def decode(self, data: bytes, decoding: Decoding) -> None:
        """Add the temperature of each fitted sensor, and the summary of them all."""
        tenths = {sensor: unpack_from("<h", data, at)[0] for sensor, at in _SENSOR_AT.items()}
        fitted = [sensor for sensor in tenths if data[_SENSORS_PRESENT_AT] >> sensor & 1]
        # JK numbers them 1, 2, 4 and 5. A board with only 1 and 2 may claim all, and send zero for 4 and 5.
        if tenths[4] == tenths[5] == 0 and min(abs(tenths[1]), abs(tenths[2])) > _FAR_FROM_ZERO:
            fitted = [sensor for sensor in fitted if sensor in (1, 2)]
        temperatures = without_unfitted(
            [to_celsius(tenths[sensor], steps_per_degree=10) for sensor in fitted]
        )
        for sensor, celsius in zip(fitted, temperatures, strict=True):
            decoding.values[f"thermistor_temperature_{sensor}"] = celsius
        add_temperature_summary(decoding.values, temperatures)

    def encode(self, data: bytearray, values: Values) -> None:
        data[_SENSORS_PRESENT_AT] = 0xFF  # all are fitted
        for sensor, at in _SENSOR_AT.items():
            pack_into("<h", data, at, scaled(values, f"thermistor_temperature_{sensor}", factor=10))


def _finish_status(decoding: Decoding) -> bool:
    """Round the running time down to whole hours, and return whether the cells add up to the voltage.

    If they do not, the frame is rejected. It is then from one of JK's other models, whose layouts differ.
    """
    values = decoding.values
    if hours := number(values, "time_running"):
        values["time_running"] = int(hours)
    frame = decoding.pieces[0]
    sum_of_cells = sum(_in_used_slots(frame, _CELLS_AT)) / 1000
    return 0.8 * sum_of_cells < (number(values, "voltage") or 0) < 1.25 * sum_of_cells


_ALARMS: Final = Flags(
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
    # JK's document does not cover this byte. Bit 4, a remote lock, has no key of its own.
    (
        *("protection_short_circuit_latch", "protection_discharge_over_current"),
        *("protection_discharge_over_current", "protection_discharge_under_temperature"),
    ),
    at=166,
    words=(FlagWord("protection_other", at=3),),
)
_STATUS: Final = Record(
    Block(
        _CellSlots(),
        s16("mosfet_temperature", at=144, scale=0.1),
        nonzero("alarm_wire_resistance", at=146, size=4, bits=32),  # a bit for each wire
        u32("voltage", at=150, scale=0.001),
        s32("current", at=158, scale=0.001),
        _Thermistors(),
        _ALARMS,
        s16("balancing_current", at=170, scale=0.001),
        nonzero("balancing", at=172),
        u8("state_of_charge", at=173),
        s32("remaining_capacity", at=174, scale=0.001),
        u32("capacity", at=178, scale=0.001),
        u32("cycle_count", at=182),
        u32("lifetime_charge_cycled", at=186, scale=0.001),
        u8("state_of_health", at=190),
        bit("precharge_mosfet_on", at=191, number=0),
        u32("time_running", at=194, scale=1 / 3600),
        bit("charge_mosfet_on", at=198, number=0),
        bit("discharge_mosfet_on", at=199, number=0),
        bit("heater_mosfet_on", at=215, number=0),
        size=jk.FRAME_SIZE,
    ),
    finish=_finish_status,
)
_SETTINGS: Final = Record(
    Block(
        u32("cell_voltage_cutoff", at=10, scale=0.001),
        u32("cell_voltage_limit_high", at=18, scale=0.001),
        u32("cell_charge_voltage", at=38, scale=0.001),
        u32("cell_float_voltage", at=42, scale=0.001),
        u32("rated_charge_current", at=50, scale=0.001),
        u32("rated_discharge_current", at=62, scale=0.001),
        u32("cell_count", at=114),
        u32("design_capacity", at=130, scale=0.001),
        size=jk.FRAME_SIZE,
    )
)
_IDENTITY: Final = Record(
    Block(
        text("model", at=6, size=16),
        text("hardware_version", at=22),
        text("firmware_version", at=30),
        size=jk.FRAME_SIZE,
    ),
    implied={"manufacturer": "JK"},
)


class _JkQuery(Query):
    """A query whose `kind` is the type of frame that it triggers."""

    def request(self, address: int) -> bytes:
        return jk.Trigger(address, self.kind).build()


class _JkProtocol(SerialProtocol):
    """Matches JK's frames to the queries. No other maker uses this framing."""

    framing: ClassVar[Framing] = JK
    requests_are_writes: ClassVar[bool] = True

    def allows(self, request: bytes) -> bool:
        return request in _ALLOWED

    def address_of(self, request: bytes) -> int:
        return request[0]

    def read(self, exchange: Exchange, known: KnownValues) -> list[Reading] | None:
        """Decode a frame with the query for its type, or return None if the exchange is not JK's."""
        parsed = jk.parse(exchange)
        if parsed is None:
            return None
        trigger, frame = parsed
        return self.query_of_kind[trigger.frame_type].decode(frame, trigger.address, known)

    def possible_requests(self, reply: bytes) -> Iterable[bytes]:
        """Return pack 1's request for a frame that lacks the acknowledgement, and so has no address."""
        return [self.main_query.request(_ADDRESSES[0])] if len(reply) == jk.FRAME_SIZE else ()

    def simulate_reply(self, request: bytes, packs: Sequence[Values]) -> bytes:
        """Return the simulated reply, or nothing if the request is not allowed or no pack has its address.

        Other simulated protocols refuse a query that is not marked `typical`, but a JK has no way to refuse.
        """
        trigger = jk.parse_trigger(request) if self.allows(request) else None
        pack = self.simulated_pack(trigger.address, packs) if trigger else None
        if trigger is None or pack is None:
            return b""
        return trigger.build_reply(self.query_of_kind[trigger.frame_type].layouts[0].encode(pack))

    def redact(self, exchange: Exchange) -> Exchange | None:
        """Return the exchange with zeros over the serial number and passwords, or None if it is invalid.

        Only the identity frame has those, after its model and versions.
        """
        parsed = jk.parse(exchange)
        if parsed is None:
            return None
        trigger, frame = parsed
        if not self.query_of_kind[trigger.frame_type].private:
            return exchange
        public = frame[:_PUBLIC_IDENTITY_SIZE].ljust(jk.FRAME_SIZE, b"\0")
        return Exchange(exchange.request, trigger.build_reply(public))


_MAIN: Final = _JkQuery(jk.STATUS, Rate.MAIN, _STATUS, identifies=True)

PROTOCOL: Final = _JkProtocol(
    id="jk_pb",
    name="JK",
    baudrates=(115_200,),
    addresses=_ADDRESSES,
    queries=(
        _MAIN,
        _JkQuery(jk.IDENTITY, Rate.RARELY, _IDENTITY, private=True, typical=False),
        _JkQuery(jk.SETTINGS, Rate.RARELY, _SETTINGS, typical=False),
    ),
    probes=(),
    last_probes=tuple(map(_MAIN.request, _ADDRESSES)),
    reply_timeout=0.4,
    pause=0.15,
)
