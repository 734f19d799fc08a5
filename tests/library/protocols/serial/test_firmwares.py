"""Replies that owners have published, from firmwares and programs that the captures lack."""

import pytest

from custom_components.battery_bus.batterybus.files.pasted_serial import is_serial_log, read_exchanges
from tests.traffic import assert_values, raised

from .wire import (
    PACE,
    POWER,
    PYLONTECH,
    ascii_exchange,
    ascii_frame,
    console_exchange,
    info_of,
    jk_status,
    values_by_pack,
    values_of,
)

PYLONTECH_RECORD = info_of(PYLONTECH.reply)[4:]  # without the flag and the address
# The two parts of a console's reply to `pwr 1`.
DETAIL = """
 Power  1
 Voltage         : 49726       mV
 Current         : -3361       mA
 Temperature     : 23500       mC
 Coulomb         : 91          %
 Total Coulomb   : 74000       mAH
 Basic Status    : Dischg
"""
EVENTS = " Bat Events      : 0x0\n Power Events    : {}\n System Fault    : 0x0\n"


def power_table_with(old, new):
    """Return the sample `pwr` table with `old` replaced by `new`."""
    assert old in POWER.reply
    return POWER._replace(reply=POWER.reply.replace(old, new))


def test_a_controller_without_an_energy_column_is_read():
    text = (
        "AverageTempr: 18650\n"
        "Volt   Curr   Tempr  BTlow  BThigh BVlow  BVhigh UTlow  UThigh UVlow  UVhigh Base.St  Volt.St  Curr.St  "
        "Temp.St  CoulombAH               Time                 B.V.St   B.T.St   U.V.St   U.T.St   Err Code\n"
        "197958 -144   26000  17000  20000  3238   3305   25000  26000  49388  49545  Dischg   Normal   Normal   "
        "Normal   15%            7621 mAH 2025-12-04 06:13:53  Normal   Normal   Normal   Normal   0x0"
    )
    assert_values(
        values_of(console_exchange("pwr", text)),
        voltage=197.958,
        state_of_charge=15,
        remaining_capacity=7.621,
    )


def test_a_us3000d_that_lists_no_events_gives_no_all_clear():
    values = values_of(console_exchange("pwr 1", DETAIL + " Bat Volt Status : 0x4        BVNOR"))
    assert_values(values, voltage=49.726, current=-3.361, state_of_charge=91, design_capacity=74)
    assert "problem" not in values


def test_a_reply_may_end_with_an_exclamation_mark():
    lines = [
        "Device address           1",
        "CYCLE Times     :       74",
        "Command completed successfully!",
        "Device address           2",
        "CYCLE Times     :      686",
    ]
    assert [values["cycle_count"] for values in values_by_pack(*read_exchanges(lines)).values()] == [74, 686]


def test_the_mosfets_and_the_system_alarm_of_a_us5000_are_read():
    text = f" CFetState:OFF\n DFetState:ON{DETAIL}{EVENTS.format('0x0')} System Alarm    : 0x1"
    assert_values(
        values_of(console_exchange("pwr 1", text)),
        charge_mosfet_on=False,
        discharge_mosfet_on=True,
        alarm_other=True,
    )


@pytest.mark.parametrize(
    ("event", "flags"),
    [
        ("0x4000", set()),
        ("0x200000", set()),
        ("0x400000", set()),
        ("0x802000", set()),
        ("0x800002", {"alarm_other"}),
    ],
)
def test_an_event_that_only_reports_the_state_is_no_alarm(event, flags):
    assert raised(values_of(console_exchange("pwr 1", DETAIL + EVENTS.format(event)))) == flags


def test_only_the_module_in_system_error_raises_a_protection():
    packs = values_by_pack(power_table_with(b"Charge   Normal", b"SysError Normal"))
    assert [raised(values) for values in packs.values()] == [set(), set(), {"protection_system_error"}]


def test_a_current_that_overflows_its_column_is_read():
    packs = values_by_pack(power_table_with(b"-1300  21000", b"-101300 21000"))
    assert [values["current"] for values in packs.values()] == [-12.5, -101.3, 0.87]


@pytest.mark.parametrize(("kelvin", "flags"), [("0B59", set()), ("0A74", {"protection_under_temperature"})])
def test_an_imitators_code_for_too_cold_counts_only_if_the_cells_are_cold(kelvin, flags):
    analog = ascii_exchange(
        "20024642", "02", f"0002 10{'0D13' * 16} 05 0B60{kelvin * 4} 0000 D137 1BCF 02 2710 0001"
    )
    alarms = ascii_exchange("20024644", "02", f"0002 10{'00' * 16} 05 0001010101 000000 0006000000")
    assert raised(values_of(analog, alarms)) == flags


@pytest.mark.parametrize(("head", "tail"), [("20024642", "02 0000 0000"), ("25024642", "03 0000 0000 0000")])
def test_a_record_of_zeros_is_no_pack(head, tail):
    assert not values_by_pack(
        ascii_exchange(head, "02", f"0002 10{'0000' * 16} 05{'0AAA' * 5} 0000 0000 0000 {tail}")
    )


def test_a_relative_that_counts_in_10_mv_is_not_read_as_a_pylontech():
    info = info_of(PYLONTECH.reply).replace("C15C", "1356")  # 49.5 V in steps of 10 mV, not of 1 mV
    assert not values_by_pack(ascii_exchange("20024642", "02", info))


def test_an_old_console_answers_for_every_module_at_address_1():
    exchanges = [ascii_exchange("20014642", pack, f"11{pack}{PYLONTECH_RECORD}") for pack in ("01", "02")]
    assert list(values_by_pack(*exchanges)) == ["1", "2"]


def test_a_pace_without_a_design_capacity_is_read():
    values = values_of(
        ascii_exchange("25024642", "02", f"0002 10{'0D15' * 16} 06{'0B46' * 6} 00DA D152 19FA 02 2710 0001")
    )
    assert_values(values, voltage=53.586, current=2.18, state_of_charge=66.5, design_capacity=None)


def test_a_firmware_version_without_a_dot_is_read():
    values = values_of(PACE, ascii_exchange("250146C1", "", b"6032_10016S000_L_31 ".hex()))
    assert values["firmware_version"] == "6032_10016S000_L_31"


def test_a_jk_that_claims_sensors_that_it_lacks_shows_only_the_real_ones():
    values = values_of(jk_status((162, "hh", 284, 292), (256, "hh", 0, 0), (214, "B", 0xFF)))
    assert_values(values, temperature=28.8, cell_temperature_min=28.4, thermistor_temperature_4=None)


@pytest.mark.parametrize(
    "form",
    [
        ">>> {}\\r\n<<< {}\\r",
        '[22:52:06][D][uart_debug:158]: >>> "{}\\r"\n[22:52:07][D][uart_debug:158]: <<< "{}\\r"',
        "-> Outgoing Data:  b'{}\\r'\n<- Incoming data:  b'{}\\r'",
        "raw_frame=b'{1}\\r'",
        "{1}",
    ],
)
@pytest.mark.parametrize("exchange", [PYLONTECH, PACE], ids=["pylontech", "pace"])
def test_frames_in_another_programs_log_are_read(form, exchange):
    lines = form.format(*(message.decode().strip() for message in exchange)).splitlines()
    assert is_serial_log(lines)
    assert values_of(*read_exchanges(lines)) == values_of(exchange)


def test_frames_logged_as_hex_bytes_are_read():
    lines = [f"[15:32:36.085][D][uart_debug:113]: <<< {message.hex(':').upper()}" for message in PYLONTECH]
    assert is_serial_log(lines)
    assert list(read_exchanges(lines)) == [PYLONTECH]


def test_a_reply_for_all_packs_is_read_without_its_request():
    reply = ascii_frame("20024600", "1102", PYLONTECH_RECORD * 2)
    assert list(values_by_pack(*read_exchanges([reply.decode()]))) == ["1", "2"]
