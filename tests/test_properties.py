"""What holds for any input. Seeded and quick here; scripts/fuzz runs it at random for as long as you like."""

import asyncio
import io
import json
import os
from contextlib import suppress
from math import isfinite

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from custom_components.battery_bus.batterybus import (
    BatteryBusError,
    CanMonitor,
    Capture,
    Connection,
    ModbusMonitor,
    Settings,
)
from custom_components.battery_bus.batterybus.protocols import can_protocols
from custom_components.battery_bus.batterybus.protocols.can.nuvation_can.slot_map import QUANTITIES
from custom_components.battery_bus.batterybus.state.throttle import Throttle
from custom_components.battery_bus.batterybus.transports import ADAPTERS, GATEWAYS
from custom_components.battery_bus.batterybus.transports.cannelloni import CannelloniPackets
from custom_components.battery_bus.batterybus.transports.codec import MAX_BUFFER, WrongFormatError
from custom_components.battery_bus.batterybus.transports.link import Silence
from custom_components.battery_bus.batterybus.vocabulary import Kind, is_flag, term
from custom_components.battery_bus.storage import totals

from . import traffic
from .bms import nuvation, released
from .library.cli.test_decode import FORMS
from .wire import CANNELLONI_PACKET, WIRES

FUZZING = "BATTERY_BUS_FUZZ" in os.environ
anything = settings(
    max_examples=1000 if FUZZING else 40,
    derandomize=not FUZZING,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

CAN_PROTOCOLS = can_protocols(Settings())
ROUNDS = [
    traffic.PYLONTECH_LV,
    traffic.SOL_ARK,
    traffic.DEYE,
    traffic.DEYE_IN_VICTRON_MODE,
    traffic.PYLONTECH_HV | traffic.PYLONTECH_HV_EQUIPMENT,
    traffic.at_address(traffic.PYLONTECH_HV, 2),
    traffic.CEGASA | traffic.CEGASA_EQUIPMENT,
    traffic.NUVATION | {"140": "E40C0000", "150": "1900"},
    traffic.round_of("400#1402FA007D00BD01 405#88133200E2000000 409#1EC300003E220000 40A#5059544553"),
]


@st.composite
def damaged(draw, samples):
    """A real sample with pieces replaced, so that the input gets past the first check."""
    data = draw(st.sampled_from(samples))
    for _ in range(draw(st.integers(0, 4))):
        at = draw(st.integers(0, len(data)))
        pieces = st.binary(max_size=8) | st.sampled_from(
            [b"\xff" * 4, b"\0" * 4, b"9" * 400, b"-", b"1e999", b"[]"]
        )
        data = data[:at] + draw(pieces) + data[at + draw(st.integers(0, 8)) :]
    return data


known_ids = st.sampled_from(
    [p.simulated for p in CAN_PROTOCOLS.values()] + [sorted(p.by_id) for p in CAN_PROTOCOLS.values()]
)
stray_frames = st.tuples(
    known_ids.flatmap(st.sampled_from) | st.integers(0, 2**32 - 1), st.binary(max_size=8)
)


@st.composite
def batches(draw):
    frames = [traffic.frame(*pair) for pair in draw(st.sampled_from(ROUNDS)).items()]
    strays = draw(
        st.lists(
            stray_frames | st.tuples(st.sampled_from([i for i, _ in frames]), st.binary(max_size=8)),
            max_size=5,
        )
    )
    return (
        draw(st.sampled_from([0, 0.01, 1, 1, 6, 30])),
        draw(st.permutations(frames + strays)),
        draw(st.integers(1, 4)),
    )


def assert_possible(values):
    for key, value in values.items():
        meaning = term(key)
        if isinstance(value, str):
            assert value.isprintable()
            assert (
                not meaning.options or value in meaning.options or (key == "active_alarm" and is_flag(value))
            )
        elif meaning.kind in (Kind.FLAG, Kind.STATE):
            assert value in (True, False, None)
        elif value is not None:
            assert isfinite(value)
            wide = 4 if key == "output_power" or key.startswith("cell_voltage") else 1  # on Modbus
            assert min(meaning.low, meaning.low * wide) <= value <= meaning.high * wide, key


def assert_frames(frames):
    assert all(0 <= can_id < 2**32 and type(data) is bytes and len(data) <= 8 for can_id, data in frames)


@pytest.mark.parametrize("wire", WIRES.values(), ids=WIRES)
@anything
@given(data=st.data())
def test_a_wire_codec(wire, data):
    codec = (ADAPTERS | GATEWAYS)[wire.name](wire.connection(), Silence.PREFERRED)
    with suppress(WrongFormatError, BatteryBusError):
        for chunk in [
            data.draw(damaged([wire.greeting])),
            *data.draw(st.lists(damaged([wire.round, b""]), max_size=5)),
        ]:
            assert_frames(codec.decode(chunk))
            assert len(codec.buffer) <= MAX_BUFFER
    codec.nudge()
    said = codec.outgoing.removesuffix(b"C\rS6\rO\r")
    if wire.name == "gvret" and len(said) == len(wire.set_up):
        said = said[:-4]  # the second bus, as the gateway has stated it
    assert said in wire.set_up


@anything
@given(damaged([CANNELLONI_PACKET]))
def test_a_cannelloni_packet(packet):
    assert_frames(CannelloniPackets(Connection(kind="network"), Silence.NO).decode(packet))


@pytest.mark.parametrize("protocol", ["auto", *CAN_PROTOCOLS])
@anything
@given(steps=st.lists(batches(), max_size=6), inverted=st.booleans())
def test_a_protocol(protocol, steps, inverted):
    decoder, now, displays = traffic.decoder_for(protocol, invert_current=inverted), 0, {}

    def show(battery):
        display = displays.setdefault(battery.address, Throttle())
        display.update(battery.values(), battery.alarms.raised, now, everything=True)
        assert_possible(display.values)
        assert min(battery.meter.take()) >= 0

    decoder.batteries.on_change = show
    for pause, frames, rounds in steps:
        for _ in range(rounds):
            decoder.feed(frames, now := now + pause)
            decoder.review(now)
            for battery in decoder.batteries.values():
                battery.expire(now)
                show(battery)
    decoder.finish()
    assert decoder.better_protocol is not decoder.protocol or decoder.protocol is None
    assert len(decoder.batteries) <= 17


@anything
@given(
    protocol=st.sampled_from(["auto", *CAN_PROTOCOLS]),
    commands=st.booleans(),
    steps=st.lists(batches(), max_size=4),
)
async def test_listening_sends_nothing(gateway, protocol, commands, steps):
    connection = Connection(kind="network", host="127.0.0.1", port=gateway.port)
    monitor = CanMonitor(connection, Settings(protocol=protocol, commands=commands, feed_watchdog=True))
    reading = asyncio.create_task(monitor.run())
    for pause, frames, _ in steps:
        await asyncio.sleep(pause + 1)
        gateway.emit({f"{i & 0x1FFF_FFFF:0{8 if i > 0x7FF else 3}X}": data.hex() for i, data in frames})
    await asyncio.sleep(5)
    assert not reading.done()
    reading.cancel()
    await asyncio.wait([reading])
    assert gateway.sent == []


SAMPLES = [form[:600] if isinstance(form, bytes) else form[:600].encode() for form in FORMS.values()]
SAMPLES += [
    b"date Mon\nbase hex  timestamps absolute\nBegin Triggerblock\n 0.1 1 355 Rx d 4 37 00 63 00\n",
    b";$FILEVERSION=1.1\n;$STARTTIME=44704.5\n     1)     0.1  Rx         0355  4  37 00 63 00\n",
    b"timestamp,arbitration_id,extended,remote,error,dlc,data\n1.0,0x355,0,0,0,4,NwBjAA==\n",
    b'{"data": {"frames": ["(1.0) can0 355#37006300"], "settings": {"protocol": "encap"}}}',
    b"LOGG" + bytes(140),
]


@anything
@given(damaged(SAMPLES))
@example(b";$FILEVERSION=1.1\n;$STARTTIME=44704.5\n 1) " + b"9" * 400 + b".1 Rx 0355 4 37 00 63 00\n")
def test_a_capture(content):
    with suppress(BatteryBusError):
        read = list(Capture(io.BytesIO(content)))
        times = [time for time, _ in read]
        assert_frames(frame for _, frame in read)
        assert all(map(isfinite, times))
        assert times == sorted(times)


@anything
@given(
    frames=st.lists(st.tuples(st.integers(0x100, 0x7FF), st.binary(min_size=1, max_size=8)), max_size=6),
    before=st.sampled_from(["", "12:00:01.250 -> ", "(12.345) RX0 ", "[D][can:042]: ", "7556 "]),
    form=st.sampled_from(["ID: 0x{:X} DLC: {} Data: {}", "id={:x} len={} data=[{}]", "{:X} {} {}"]),
    byte=st.sampled_from(["{:02X}", "{:X}", "0x{:02X}"]),
    separator=st.sampled_from([" ", ",", ", ", ";", "\t"]),
    case=st.sampled_from([str.lower, str.upper]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
)
def test_a_pasted_log_however_it_is_spelled(*, frames, before, form, byte, separator, case, encoding):
    frames = [(0x35E, b"PYLON"), *frames]
    text = "".join(
        before + form.format(can_id, len(data), separator.join(map(byte.format, data))) + "\nSoC: 78 %\n"
        for can_id, data in frames
    )
    assert [frame for _, frame in Capture(io.BytesIO(case(text).encode(encoding)))] == frames


@anything
@given(
    st.lists(
        st.lists(
            st.sampled_from(
                [
                    *sorted(QUANTITIES),
                    "connect",
                    "heartbeat",
                    "fault_fan",
                    "standard",
                    "uint64",
                    "int8",
                    "inverted",
                ]
            )
            | st.text(max_size=3),
            max_size=3,
        ),
        max_size=6,
    ),
    st.binary(max_size=8),
)
def test_a_slot_map(lines, data):
    text = "\n".join(" ".join([str(number), *words]) for number, words in enumerate(lines))
    try:
        decoder = traffic.decoder_for("nuvation_can", slot_map=text)
    except BatteryBusError as error:
        line = int(error.details["line"])
    else:
        line = 1
        assert_possible(
            traffic.feed(decoder, {f"{0x100 + slot:03X}": data.hex() for slot in range(6)}).get("0", {})
        )
    assert 1 <= line <= max(len(text.splitlines()), 1)


class Unit:
    connected = True

    def __init__(self, registers):
        self.registers, self.reads = registers, 0

    def require_timeout(self, seconds):
        self.timeout = seconds

    async def read_holding_registers(self, address, count):
        self.reads += 1
        if not (0 < count <= 125 and address + count <= 65536):
            pytest.fail(f"{count} registers at {address}")
        return [self.registers.get(register, 0) for register in range(address, address + count)]


@anything
@given(
    st.sampled_from([nuvation(), nuvation((0, 2), 3), released()]),
    st.dictionaries(
        st.integers(40000, 40280) | st.sampled_from([40003, 40071, 40095, 40117, 40123, 40187]),
        st.integers(0, 65535) | st.sampled_from([0, 1, 10, 802, 803, 1040, 25000, 0x8000, 0xFFF6, 0xFFFF]),
        max_size=8,
    ),
)
async def test_a_register_map(registers, changes):
    monitor = ModbusMonitor(unit := Unit(registers | changes), Settings())
    with suppress(BatteryBusError):
        await monitor.read_once()
    assert unit.reads < 130
    for values in monitor.values().values():
        assert_possible(values)
    json.dumps(monitor.diagnostics())


STORED = {"0": [12.5, 1000.25], "1": [0.0, 3.0]}


@anything
@given(damaged([totals.dump(STORED)]))
def test_stored_totals_are_exact_or_refused(content):
    with suppress(ValueError):
        assert totals.parse(content) == STORED
