"""Growatt's low-voltage CAN, on a real round of a PACE that is full and has tripped on a high cell."""

import asyncio

import cantools
import pytest

from custom_components.battery_bus.batterybus import CanMonitor, Connection, Settings
from custom_components.battery_bus.batterybus.buses.can.diagnosis import has_battery
from custom_components.battery_bus.batterybus.buses.can.diagnostics import capture_lines
from custom_components.battery_bus.batterybus.files import dbc
from custom_components.battery_bus.batterybus.protocols.can.growatt_lv import PROTOCOL
from custom_components.battery_bus.batterybus.simulator.traffic import Simulation
from tests.captures import STATED, frames_of
from tests.traffic import (
    PYLONTECH_LV,
    assert_values,
    decoder_for,
    feed,
    frame,
    needs_captures,
    raised,
    read,
    round_of,
    with_bit,
    without,
)

PACE = round_of(
    "311#0228000007D00066 312#1000000001000000 313#1575FFF901496464 314#6D1F6D57000E0032"
    " 315#0D730D660D650D65 316#0D650D650D6E0D64 317#0D6C0D670D710D6A 318#0D6A0D690D6F0D69"
    " 319#400D720D64010800 320#4754010100000000 322#0149014303046464 323#100E380000100000"
)
# The same round, with no flag raised.
HEALTHY = PACE | round_of("311#0228000007D00062 312#0000000001000000")
HEARTBEAT = {"301": "0B16212C37424D58"}
NUMBERS = {
    "voltage": 54.93,
    "current": -0.7,
    "temperature": 32.9,
    "state_of_charge": 100,
    "state_of_health": 100,
    "remaining_capacity": 279.35,
    "capacity": 279.91,
    "cycle_count": 50,
    "charge_voltage_limit": 55.2,
    "charge_current_limit": 0,
    "discharge_current_limit": 200,
    "cell_voltage_1": 3.443,
    "cell_voltage_16": 3.433,
    "cell_voltage_max": 3.442,
    "cell_voltage_min": 3.428,
    "cell_voltage_spread": 0.014,
    "cell_voltage_max_location": 1,
    "cell_voltage_min_location": 8,
    "cell_temperature_max": 32.9,
    "cell_temperature_min": 32.3,
    "module_count": 1,
    "charge_allowed": False,
    "discharge_allowed": True,
    "charge_mosfet_on": True,
    "discharge_mosfet_on": True,
    "protection_cell_over_voltage": True,
}
# The flag that each bit of 0x312 raises, from bit 0 of byte 0 up.
FLAGS = """
    fault_precharge protection_under_voltage protection_over_voltage protection_cell_under_voltage
    protection_cell_over_voltage protection_short_circuit protection_charge_over_current
    protection_discharge_over_current
    protection_other protection_other protection_cell_imbalance protection_system_error
    protection_charge_under_temperature protection_discharge_under_temperature
    protection_charge_over_temperature protection_discharge_over_temperature
    alarm_other alarm_under_voltage alarm_over_voltage alarm_cell_under_voltage alarm_cell_over_voltage
    alarm_other alarm_charge_over_current alarm_discharge_over_current
    alarm_internal_communication alarm_other alarm_cell_imbalance alarm_other alarm_charge_under_temperature
    alarm_discharge_under_temperature alarm_charge_over_temperature alarm_discharge_over_temperature
"""


def test_the_real_round():
    decoder = decoder_for()
    values = feed(decoder, PACE | HEARTBEAT)["0"]
    assert (decoder.protocol.id, decoder.unknown_ids) == ("growatt_lv", [])
    assert_values(
        values, **NUMBERS, manufacturer="GT", firmware_version="1", cell_count=None, tripped_module=None
    )
    assert raised(values) == {"protection_cell_over_voltage", "protection_general"}


@pytest.mark.parametrize(("number", "key"), list(enumerate(FLAGS.split())))
def test_every_bit_of_the_flags_is_a_problem(number, key):
    values = read(HEALTHY | {"312": with_bit(HEALTHY["312"], 0, number)})
    assert (raised(values), values["problem"]) == ({key}, True)


@pytest.mark.parametrize(
    ("can_id", "byte", "number", "expected"),
    [
        ("311", 6, 0, {"paralleled": True}),
        ("311", 6, 2, {"inverter_state": "standby"}),
        ("311", 7, 0, {"reported_status": "discharging"}),
        ("311", 7, 3, {"balancing": True}),
        ("311", 7, 4, {"asleep": True}),
        ("311", 7, 7, {"terminals_open": True}),
        ("313", 7, 7, {"fault_unsafe": True, "state_of_health": 100}),
        ("319", 0, 4, {"force_charge_2_requested": True, "force_charge_requested": True}),
        ("319", 0, 5, {"force_charge_1_requested": True, "force_charge_requested": True}),
        ("319", 0, 7, {"charge_allowed": True}),
        ("319", 7, 1, {"tripped_module": 2}),
    ],
)
def test_other_bits(can_id, byte, number, expected):
    assert_values(read(HEALTHY | {can_id: with_bit(HEALTHY[can_id], byte, number)}), **expected)


@pytest.mark.parametrize(("raw", "volts"), [("1575", 54.93), ("0225", 54.9), ("0700", None)])
def test_the_voltage_is_tested_against_the_charge_voltage(raw, volts):
    assert_values(read(PACE | {"313": f"{raw}FFF901496464"}), voltage=volts, current=-0.7)


def test_the_voltage_is_never_tenfold():
    decoder = decoder_for()
    feed(decoder, PACE | {"313": "0225FFF901496464"})
    decoder.feed([frame("313", PACE["313"])], 4.5)
    assert decoder.batteries.known_values()["0"]["voltage"] == 54.93
    assert_values(feed(decoder, PACE | {"313": "0225000001496464"})["0"], voltage=5.49)  # collapsed terminals
    assert_values(read(without(PACE, "311", "319"), "growatt_lv"), voltage=None)
    assert_values(read(without(PACE, "311", "319"), "growatt_lv", voltage_scale=0.01), voltage=54.93)


@pytest.mark.parametrize("change", ["312#0000000002000000", "312#0000000000000000", "319#400D720D64011800"])
def test_cell_voltages_are_shown_only_for_a_single_pack(change):
    decoder = decoder_for()
    feed(decoder, PACE)
    assert_values(feed(decoder, PACE | round_of(change))["0"], cell_voltage_1=None, cell_voltage_max=3.442)


def test_a_status_that_contradicts_the_current_does_not_mark_its_sign_as_wrong():
    decoder = decoder_for()
    values = feed(decoder, PACE | {"313": "1575FF3801496464"}, rounds=60)["0"]
    assert_values(values, current=-20, status="discharging", reported_status="charging")
    assert not decoder.batteries["0"].sign.backwards


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("311#0000000000000001", {"charge_voltage_limit": None, "charge_current_limit": 0, "voltage": 54.93}),
        ("313#1575FFF901490000", {"state_of_health": None, "state_of_charge": None}),
        ("313#1575FFF90149FFFF", {"state_of_health": None, "state_of_charge": None, "fault_unsafe": None}),
        ("313#0000000000000000", {"voltage": None, "current": None, "state_of_charge": None}),
        (
            "314#0000000000000000",
            {"capacity": None, "remaining_capacity": None, "cell_voltage_spread": 0.014},
        ),
        ("314#00006D57000E0032", {"remaining_capacity": 0}),
        ("318#0D6A0D690D6F0000", {"cell_voltage_15": 3.439, "cell_voltage_16": None}),
        ("319#C000000000000000", {"cell_voltage_min": None, "cell_voltage_max_location": None}),
        ("322#0000000000000000", {"cell_temperature_min": None}),
    ],
)
def test_what_is_not_available(change, expected):
    assert_values(read(PACE | round_of(change)), **expected)


def test_frames_that_repeat_unacknowledged_and_out_of_order():
    decoder = decoder_for()
    now = 0
    for can_id, data in list(reversed(PACE.items())) * 4:
        for _ in range(20):
            now += 0.004
            decoder.feed([frame(can_id, data)], now)
    assert has_battery(decoder)
    assert_values(decoder.batteries.known_values()["0"], **NUMBERS)


def test_the_serial_number_is_blanked():
    decoder = decoder_for("victron")
    lines = capture_lines(decoder, [(0, frame("324", "0241423100000000")), (0, frame("313", PACE["313"]))])
    assert [line.split()[2] for line in lines] == ["324#5858585858585858", "313#1575FFF901496464"]


def test_cantools_decodes_the_same_numbers_from_our_dbc_file():
    database = cantools.database.load_string(dbc.export(PROTOCOL, PROTOCOL.usual, lambda _: b""), "dbc")
    values = {}
    for id_text, data_text in without(PACE, "320", "323").items():
        can_id, data = frame(id_text, data_text)
        values |= database.decode_message(can_id, data, decode_choices=False)
    assert {key: round(values[key], 6) for key in NUMBERS} == NUMBERS


def test_simulated_traffic_is_decoded():
    simulation = Simulation(PROTOCOL, ["alarm_other"])
    decoder = decoder_for()
    for second in range(4):
        decoder.feed(simulation.second(second), second)
    values = decoder.batteries.known_values()["0"]
    assert_values(
        values, state_of_health=98, capacity=200, cell_voltage_spread=0.012, reported_status="discharging"
    )
    assert raised(values) == {"alarm_other"}
    assert 45 < values["voltage"] < 54


@pytest.mark.parametrize(
    ("protocol", "frames", "sent"),
    [
        ("growatt_lv", PACE, True),
        ("growatt_lv", PACE | HEARTBEAT, False),
        ("pylontech_lv", PYLONTECH_LV | HEARTBEAT, False),
    ],
)
async def test_poll_sends_the_heartbeat_unless_a_growatt_inverter_does(gateway, protocol, frames, sent):
    connection = Connection(kind="network", host="127.0.0.1", port=gateway.port)
    monitor = CanMonitor(connection, Settings(protocol=protocol, mode="poll"))
    reading = asyncio.create_task(monitor.run())
    for _ in range(8):
        await asyncio.sleep(1)
        gateway.emit(frames)
    reading.cancel()
    await asyncio.wait([reading])
    assert (bool(gateway.sent), monitor.heard_host) == (sent, not sent)
    assert all("0B16212C37424D58" in str(entry) for entry in gateway.sent)


def test_other_devices_on_these_ids_are_no_battery():
    assert read(round_of("311#1122334455667788 312#0102030405060708 313#8899AABBCCDDEEFF")) == {}


@needs_captures
@pytest.mark.parametrize("name", STATED)
def test_no_capture_is_taken_for_growatt(name):
    decoder = decoder_for("growatt_lv")
    assert feed(decoder, dict(frames_of(name))) == {}
    assert not PROTOCOL.recognise(decoder.survey)
