"""Property tests: rules that must hold for any input to the codecs, decoders and readers.

The tests are seeded and quick by default. `scripts/fuzz` runs them on random input for as long as you like.
"""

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
# The Hypothesis settings of every property test.
property_settings = settings(
    max_examples=1000 if FUZZING else 40,
    derandomize=not FUZZING,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

CAN_PROTOCOLS = can_protocols(Settings())
# One round of real frames from each of several batteries.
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


JUNK = st.binary(max_size=8) | st.sampled_from([b"\xff" * 4, b"\0" * 4, b"9" * 400, b"-", b"1e999", b"[]"])


@st.composite
def damaged(draw, samples):
    """Draw a real sample with up to four pieces replaced. Wholly random input would fail the first check."""
    data = draw(st.sampled_from(samples))
    for _ in range(draw(st.integers(0, 4))):
        start = draw(st.integers(0, len(data)))
        replacement = draw(JUNK)
        end = start + draw(st.integers(0, 8))
        data = data[:start] + replacement + data[end:]
    return data


SIMULATED_IDS = [protocol.simulated for protocol in CAN_PROTOCOLS.values()]
DECODED_IDS = [sorted(protocol.by_id) for protocol in CAN_PROTOCOLS.values()]
KNOWN_ID = st.sampled_from(SIMULATED_IDS + DECODED_IDS).flatmap(st.sampled_from)
STRAY_FRAME = st.tuples(KNOWN_ID | st.integers(0, 2**32 - 1), st.binary(max_size=8))


@st.composite
def batches(draw):
    """Draw a pause in seconds, a shuffled round of real frames with some bad ones, and a count of repeats."""
    frames = [traffic.frame(can_id, data) for can_id, data in draw(st.sampled_from(ROUNDS)).items()]
    real_ids = [can_id for can_id, _ in frames]
    garbled_frame = st.tuples(st.sampled_from(real_ids), st.binary(max_size=8))
    bad_frames = draw(st.lists(STRAY_FRAME | garbled_frame, max_size=5))
    pause = draw(st.sampled_from([0, 0.01, 1, 1, 6, 30]))
    shuffled = draw(st.permutations(frames + bad_frames))
    repeats = draw(st.integers(1, 4))
    return pause, shuffled, repeats


def assert_possible(values):
    """Assert that each value has the type of its key, and is within the range that the vocabulary allows."""
    for key, value in values.items():
        meaning = term(key)
        if isinstance(value, str):
            assert value.isprintable()
            if meaning.options and value not in meaning.options:
                assert key == "active_alarm"
                assert is_flag(value)
        elif meaning.kind in (Kind.FLAG, Kind.STATE):
            assert value in (True, False, None)
        elif value is not None:
            assert isfinite(value)
            is_wider_on_modbus = key == "output_power" or key.startswith("cell_voltage")
            factor = 4 if is_wider_on_modbus else 1
            assert min(meaning.low, meaning.low * factor) <= value <= meaning.high * factor, key


def assert_valid_frames(frames):
    """Assert that each frame has an ID of 32 bits and at most eight bytes."""
    for can_id, data in frames:
        assert 0 <= can_id < 2**32
        assert type(data) is bytes
        assert len(data) <= 8


@pytest.mark.parametrize("wire", WIRES.values(), ids=WIRES)
@property_settings
@given(data=st.data())
def test_a_codec_gives_valid_frames_and_sends_only_its_set_up(wire, data):
    codec = (ADAPTERS | GATEWAYS)[wire.name](wire.connection(), Silence.PREFERRED)
    greeting = data.draw(damaged([wire.greeting]))
    rounds = data.draw(st.lists(damaged([wire.round, b""]), max_size=5))
    with suppress(WrongFormatError, BatteryBusError):
        for chunk in [greeting, *rounds]:
            assert_valid_frames(codec.decode(chunk))
            assert len(codec.buffer) <= MAX_BUFFER
    codec.end_handshake_wait()
    sent = codec.outgoing.removesuffix(b"C\rS6\rO\r")
    if wire.name == "gvret" and len(sent) == len(wire.set_up):
        sent = sent[:-4]  # these bytes repeat the gateway's own settings for its second bus
    assert sent in wire.set_up


@property_settings
@given(damaged([CANNELLONI_PACKET]))
def test_a_damaged_cannelloni_packet_gives_valid_frames(packet):
    assert_valid_frames(CannelloniPackets(Connection(kind="network"), Silence.NO).decode(packet))


@pytest.mark.parametrize("protocol", ["auto", *CAN_PROTOCOLS])
@property_settings
@given(steps=st.lists(batches(), max_size=6), inverted=st.booleans())
def test_a_protocol_gives_only_possible_values(protocol, steps, inverted):
    decoder = traffic.decoder_for(protocol, invert_current=inverted)
    now = 0
    throttles = {}

    def publish_and_check(battery):
        throttle = throttles.setdefault(battery.address, Throttle())
        throttle.update(battery.values(), battery.alarms.raised, now, everything=True)
        assert_possible(throttle.values)
        assert min(battery.meter.take()) >= 0

    decoder.batteries.changes.subscribe(publish_and_check)
    for pause, frames, repeats in steps:
        for _ in range(repeats):
            now += pause
            decoder.feed(frames, now)
            decoder.review(now)
            for battery in decoder.batteries.values():
                battery.expire(now)
                publish_and_check(battery)
    decoder.finish()
    assert decoder.better_protocol is not decoder.protocol or decoder.protocol is None
    assert len(decoder.batteries) <= 17


def id_as_text(can_id):
    """Format an ID without its flags: three hex digits for a standard ID, and otherwise eight."""
    digits = 8 if can_id > 0x7FF else 3
    return f"{can_id & 0x1FFF_FFFF:0{digits}X}"


@property_settings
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
        gateway.emit({id_as_text(can_id): data.hex() for can_id, data in frames})
    await asyncio.sleep(5)
    assert not reading.done()
    reading.cancel()
    await asyncio.wait([reading])
    assert gateway.sent == []


# The start of a capture in each form that is read.
CAPTURE_STARTS = [form[:600] if isinstance(form, bytes) else form[:600].encode() for form in FORMS.values()]
CAPTURE_STARTS += [
    b"date Mon\nbase hex  timestamps absolute\nBegin Triggerblock\n 0.1 1 355 Rx d 4 37 00 63 00\n",
    b";$FILEVERSION=1.1\n;$STARTTIME=44704.5\n     1)     0.1  Rx         0355  4  37 00 63 00\n",
    b"timestamp,arbitration_id,extended,remote,error,dlc,data\n1.0,0x355,0,0,0,4,NwBjAA==\n",
    b'{"data": {"frames": ["(1.0) can0 355#37006300"], "settings": {"protocol": "encap"}}}',
    b"LOGG" + bytes(140),
]


@property_settings
@given(damaged(CAPTURE_STARTS))
@example(b";$FILEVERSION=1.1\n;$STARTTIME=44704.5\n 1) " + b"9" * 400 + b".1 Rx 0355 4 37 00 63 00\n")
def test_a_damaged_capture_is_refused_or_gives_valid_frames_in_order(content):
    with suppress(BatteryBusError):
        read = list(Capture(io.BytesIO(content)))
        times = [time for time, _ in read]
        assert_valid_frames(frame for _, frame in read)
        assert all(map(isfinite, times))
        assert times == sorted(times)


@property_settings
@given(
    frames=st.lists(st.tuples(st.integers(0x100, 0x7FF), st.binary(min_size=1, max_size=8)), max_size=6),
    before=st.sampled_from(["", "12:00:01.250 -> ", "(12.345) RX0 ", "[D][can:042]: ", "7556 "]),
    form=st.sampled_from(["ID: 0x{:X} DLC: {} Data: {}", "id={:x} len={} data=[{}]", "{:X} {} {}"]),
    byte=st.sampled_from(["{:02X}", "{:X}", "0x{:02X}"]),
    separator=st.sampled_from([" ", ",", ", ", ";", "\t"]),
    case=st.sampled_from([str.lower, str.upper]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
)
def test_a_pasted_log_is_read_however_it_is_spelled(*, frames, before, form, byte, separator, case, encoding):
    frames = [(0x35E, b"PYLON"), *frames]
    text = ""
    for can_id, data in frames:
        data_text = separator.join(map(byte.format, data))
        text += before + form.format(can_id, len(data), data_text) + "\nSoC: 78 %\n"
    capture = Capture(io.BytesIO(case(text).encode(encoding)))
    assert [frame for _, frame in capture] == frames


SLOT_MAP_KEYWORDS = ["connect", "heartbeat", "fault_fan", "standard", "uint64", "int8", "inverted"]
SLOT_MAP_WORD = st.sampled_from(sorted(QUANTITIES) + SLOT_MAP_KEYWORDS) | st.text(max_size=3)
SLOT_MAP_LINE = st.lists(SLOT_MAP_WORD, max_size=3)


@property_settings
@given(st.lists(SLOT_MAP_LINE, max_size=6), st.binary(max_size=8))
def test_a_slot_map_gives_possible_values_or_names_its_bad_line(lines, data):
    text = "\n".join(" ".join([str(number), *words]) for number, words in enumerate(lines))
    try:
        decoder = traffic.decoder_for("nuvation_can", slot_map=text)
    except BatteryBusError as error:
        line = int(error.details["line"])
    else:
        line = 1
        frames = {f"{0x100 + slot:03X}": data.hex() for slot in range(6)}
        assert_possible(traffic.feed(decoder, frames).get("0", {}))
    assert 1 <= line <= max(len(text.splitlines()), 1)


class FakeModbusUnit:
    """A Modbus unit that answers from a dict of registers, counts reads, and fails on an illegal one."""

    connected = True

    def __init__(self, registers):
        self.registers = registers
        self.reads = 0

    def require_timeout(self, seconds):
        self.timeout = seconds

    async def read_holding_registers(self, address, count):
        self.reads += 1
        if not (0 < count <= 125 and address + count <= 65536):
            pytest.fail(f"{count} registers at {address}")
        return [self.registers.get(register, 0) for register in range(address, address + count)]


# Any register with any value, but with a bias towards those that have a special meaning in SunSpec.
REGISTER = st.integers(40000, 40280) | st.sampled_from([40003, 40071, 40095, 40117, 40123, 40187])
SPECIAL_VALUES = [0, 1, 10, 802, 803, 1040, 25000, 0x8000, 0xFFF6, 0xFFFF]
REGISTER_VALUE = st.integers(0, 65535) | st.sampled_from(SPECIAL_VALUES)


@property_settings
@given(
    st.sampled_from([nuvation(), nuvation((0, 2), 3), released()]),
    st.dictionaries(REGISTER, REGISTER_VALUE, max_size=8),
)
async def test_a_damaged_register_map_gives_possible_values_in_a_bounded_number_of_reads(registers, changes):
    unit = FakeModbusUnit(registers | changes)
    monitor = ModbusMonitor(unit, Settings())
    with suppress(BatteryBusError):
        await monitor.read_once()
    assert unit.reads < 130
    for values in monitor.values().values():
        assert_possible(values)
    json.dumps(monitor.diagnostics())


STORED = {"0": [12.5, 1000.25], "1": [0.0, 3.0]}


@property_settings
@given(damaged([totals.dump(STORED)]))
def test_stored_totals_are_exact_or_refused(content):
    with suppress(ValueError):
        assert totals.parse(content) == STORED
