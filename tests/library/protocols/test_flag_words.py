"""A set bit in a word of alarm flags is a problem, even if it has no name."""

from collections import Counter, defaultdict

import pytest

from custom_components.battery_bus.batterybus import ModbusMonitor, Settings
from custom_components.battery_bus.batterybus.framing.base import Exchange
from custom_components.battery_bus.batterybus.protocols import PROTOCOLS, SERIAL_PROTOCOLS
from custom_components.battery_bus.batterybus.vocabulary import is_flag
from tests.bms import nuvation, released
from tests.test_properties import FakeModbusUnit
from tests.traffic import (
    CEGASA,
    NUVATION,
    PYLONTECH_HV,
    PYLONTECH_LV,
    assert_values,
    decoder_for,
    feed,
    raised,
    read,
    round_of,
    with_bit,
    without,
)

from .serial.wire import ascii_frame, jk_status, values_of

NON_SERIAL_PROTOCOLS = [name for name in PROTOCOLS if name not in SERIAL_PROTOCOLS]
PYTES = round_of("400#1402FA007D00BD01 405#88133200E2000000 409#1EC300003E220000 40A#5059544553")
DYNESS = PYLONTECH_LV | round_of("18F21121#13620F760CEC0177")


def layouts_of(name):
    """Return a protocol's layouts, with those of its first string if it has strings."""
    protocol = PROTOCOLS[name]
    layouts = list(protocol.layouts)
    if hasattr(protocol, "first_string"):
        layouts += protocol.string_layouts(protocol.first_string, "1")
    return layouts


def last_battery(values_by_address):
    """Return the values of the battery that is listed last."""
    return list(values_by_address.values())[-1]


@pytest.mark.parametrize("name", NON_SERIAL_PROTOCOLS)
def test_no_table_has_a_spare_bit_beside_its_flags(name):
    """Each bit of a byte that holds a flag has a field, or is in a declared word of flags."""
    covered = defaultdict(int)
    flag_bytes = set()
    for layout in layouts_of(name):
        for part in (*layout.fields, *layout.flag_words):
            covered[layout.number] |= part.mask
            if is_flag(part.key):
                flag_bytes |= {(layout.number, at) for at in range(part.at, part.at + part.size)}
    assert flag_bytes
    for number, at in flag_bytes:
        covered_bits = (covered[number] >> 8 * at) & 0xFF
        assert covered_bits == 0xFF, (hex(number), at)


@pytest.mark.parametrize("name", NON_SERIAL_PROTOCOLS)
def test_no_two_layouts_of_a_frame_share_a_flag(name):
    """Alarms are kept by frame, so one layout would clear the flag that the other has raised."""
    flags = Counter(
        (layout.number, layout.address, key)
        for layout in layouts_of(name)
        for key in filter(is_flag, layout.keys)
    )
    assert max(flags.values()) == 1


@pytest.mark.parametrize(
    ("frames", "can_id", "clear_data", "bits", "key"),
    [
        (PYLONTECH_LV, "35A", "00" * 8, (26, 28), "protection_other"),
        (PYLONTECH_LV, "35A", "00" * 8, (58, 60), "alarm_other"),
        (PYLONTECH_LV, "359", "0000000002000000", (25, 26, 29, 30, 31), "alarm_other"),
        (DYNESS, "18F21124", "0000030000000000", (7,), "protection_other"),
        (DYNESS, "18F21124", "0000030000000000", (15,), "alarm_other"),
        (PYTES, "406", "0000000001000000", (0, 14, 16, 31), "fault_other"),
        (PYLONTECH_HV, "00004251", "02D6000000000000", range(44, 48), "alarm_other"),
        (PYLONTECH_HV, "00004251", "02D6000000000000", range(60, 64), "protection_other"),
        (PYLONTECH_HV, "00004291", "00" * 8, (5, 6, 7), "fault_other"),
        (CEGASA, "00004250", "0200000000000000", (44, 47), "alarm_other"),
    ],
)
def test_a_bit_without_a_name_is_raised_and_cleared(frames, can_id, clear_data, bits, key):
    decoder = decoder_for()
    first_battery = next(iter(feed(decoder, frames | {can_id: clear_data}).values()))
    if key != "fault_other":
        assert key not in first_battery
    for bit in bits:
        values = last_battery(feed(decoder, frames | {can_id: with_bit(clear_data, 0, bit)}, 1))
        assert raised(values) == {key}, bit
        assert values["problem"] is True, bit
        values = last_battery(feed(decoder, frames | {can_id: clear_data}, 1))
        assert values["problem"] is False


@pytest.mark.parametrize(
    "frames",
    [
        pytest.param(PYLONTECH_LV | {"35A": "AAAAAAAAAAAAAAAA"}, id="spare pairs that are clear"),
        pytest.param(PYLONTECH_LV | {"35A": "AAAAAAFEAAAAAAFE"}, id="spare pairs that are not supported"),
        pytest.param(PYLONTECH_LV | {"35A": "AAAAAA42AAAAAA42"}, id="SMA's request for the generator"),
        pytest.param(PYTES | {"403": "0484800204048000"}, id="an idle Pytes"),
        pytest.param(PYTES | {"403": "0444800204048000"}, id="another idle Pytes"),
    ],
)
def test_what_healthy_batteries_set_is_no_problem(frames):
    assert_values(read(frames), problem=False)


def test_flags_that_are_all_not_available_are_no_all_clear():
    assert_values(read(without(PYLONTECH_LV, "359") | {"35A": "FF" * 8}), voltage=50, problem=None)


def test_seploss_cell_failure_has_only_its_own_name():
    assert raised(read(PYLONTECH_LV | {"359": "00000010020000FF"})) == {"fault_cell"}


async def modbus_values(registers):
    """Read a fake Modbus unit with these registers once, and return the values by address."""
    monitor = ModbusMonitor(FakeModbusUnit(registers), Settings())
    await monitor.read_once()
    return monitor.values()


@pytest.mark.parametrize(
    ("register", "word", "address"),
    [(40101, 0x8002, "0"), (40104, 1, "0"), (40144, 0x0030, "1"), (40147, 1, "1")],
    ids=["Evt1", "Evt2", "StrEvt1", "StrEvt2"],
)
async def test_a_nuvations_reserved_event_raises_an_alarm(register, word, address):
    healthy = await modbus_values(nuvation())
    assert not raised(healthy[address])
    with_event = await modbus_values(nuvation() | {register: word})
    assert raised(with_event[address]) == {"alarm_other"}


@pytest.mark.parametrize(
    ("offset", "word", "key"), [(26, 0x0800, "alarm_other"), (29, 1, "alarm_other"), (22, 99, "fault_other")]
)
async def test_sunspecs_reserved_events_and_its_fault_state_raise_flags(offset, word, key):
    registers = released()
    header = (802, 62)  # the ID and the length of the battery model
    start = next(at for at, value in registers.items() if (value, registers.get(at + 1)) == header)
    registers |= {start + 26: 0, start + 27: 0}  # no event in Evt1
    values = await modbus_values(registers | {start + offset: word})
    assert raised(values["0"]) == {key}


def test_a_nuvations_flag_is_raised_by_any_bit_and_cleared_only_by_its_word():
    decoder = decoder_for("nuvation_can", slot_map="standard\n22 fault_fan")
    values = feed(decoder, NUVATION | {"116": "04", "10B": "00"})["0"]
    assert raised(values) == {"fault_fan", "fault_unsafe"}
    feed(decoder, NUVATION | {"116": "FF", "10B": "FF"})
    assert decoder.batteries["0"].alarms.raised.keys() == {"fault_fan", "fault_unsafe"}
    assert_values(feed(decoder, NUVATION | {"116": "00"})["0"], problem=False)


def test_a_jks_second_level_over_current_trip_is_a_protection():
    values = values_of(jk_status((166, "I", 1 << 25)))
    assert_values(values, condition="protection", active_alarm="protection_discharge_over_current")


@pytest.mark.parametrize(("event_8", "flags"), [("80", set()), ("A0", {"fault_other"})])
def test_an_unnamed_bit_on_the_seplos_pack_bus_is_a_fault(event_8, flags):
    info = f"0001 0CE4 0CE0 0B60 0B5F 0000 14A0 1388 2710 01F4 14A0 000000000000 03 02 {event_8} 10"
    values = values_of(Exchange(ascii_frame("2001465A"), ascii_frame("2001465A", info)))
    assert raised(values) == flags
    assert values["voltage"] == 52.8
