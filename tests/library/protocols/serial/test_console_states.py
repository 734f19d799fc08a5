"""The words of state in each table and list of Pylontech's console raise their flags."""

import pytest

from tests.traffic import assert_values, needs_captures, raised

from .test_firmwares import DETAIL, EVENTS
from .wire import CELLS, POWER, console_exchange, read_capture, reader_of, values_of

STATUSES = """
 Volt Status     : {}
 Current Status  : {}
 Tmpr. Status    : {}
 Coul. Status    : {}
 Soh. Status     : {}
 Heater Status   : OFF
"""


def replace_last(exchange, old, new):
    """Return the exchange with the last occurrence of `old` in its reply replaced by `new`."""
    start, found, end = exchange.reply.rpartition(old.encode())
    assert found
    return exchange._replace(reply=start + new.encode() + end)


def cells_with(states):
    """Return a reply to `bat` whose last cell has these states: base, voltage, current and temperature."""
    columns = "".join(f"{word:13}" for word in states.split())
    return replace_last(CELLS, "Dischg       Normal       Normal       Normal       ", columns)


def test_a_high_cell_in_a_pasted_bat_table_raises_an_alarm():
    header = "Battery Volt Curr Tempr Base State Volt. State Curr. State Temp. State SOC Coulomb BAL"
    rows = [f"{cell} 3480 388 27300 Charge Normal Normal Normal 100% 45449 mAH N" for cell in range(15)]
    rows[9] = "9 3562 388 27300 Charge High Normal Normal 100% 45449 mAH N"
    values = values_of(console_exchange("bat 1", "\n".join([header, *rows])))
    assert_values(values, cell_voltage_10=3.562, active_alarm="alarm_cell_voltage", problem=True)


@pytest.mark.parametrize(
    ("states", "flags"),
    [
        ("Dischg Low Normal Normal", {"alarm_cell_voltage"}),
        ("Dischg Normal High Normal", {"alarm_current"}),
        ("Dischg Normal Normal Low", {"alarm_cell_temperature"}),
        ("SysError Normal Normal Normal", {"protection_system_error"}),
        ("Dischg UV Normal Normal", {"alarm_cell_voltage", "protection_under_voltage"}),
    ],
)
def test_a_cells_flag_stays_until_a_later_bat_table_clears_it(states, flags):
    assert raised(values_of(POWER, cells_with(states), POWER)) == flags
    assert_values(values_of(POWER, cells_with(states), CELLS), problem=False)


def test_a_row_whose_last_fields_are_out_of_order_raises_nothing():
    assert_values(values_of(POWER, cells_with("Dischg Normal Normal 50%")), problem=False)


@needs_captures
@pytest.mark.parametrize("name", ["console-force-h2", "console-hv-cmu-a"])
@pytest.mark.parametrize(
    ("command", "flag"), [(b"bat", "alarm_cell_temperature"), (b"unit", "alarm_temperature")]
)
def test_the_cells_and_modules_of_a_high_voltage_stack_raise_flags(name, command, flag):
    exchanges = [
        replace_last(exchange, "Normal", "High  ") if exchange.request == command else exchange
        for exchange in read_capture(name)
    ]
    assert raised(values_of(*exchanges)) == {flag}


@pytest.mark.parametrize(
    ("words", "flags"),
    [
        ("Normal Normal Normal Full Normal", set()),
        ("High Normal Normal Normal Normal", {"alarm_voltage"}),
        ("Normal DOC Normal Normal Normal", {"alarm_current", "protection_discharge_over_current"}),
        ("Normal Normal Low Normal Normal", {"alarm_temperature"}),
        ("Normal Normal Normal Low Normal", {"alarm_low_state_of_charge"}),
        ("Normal Normal Normal Normal Abnormal", {"alarm_general"}),
        ("Nrmal Normal Normal Normal Normal", set()),
    ],
)
def test_each_status_of_one_module_raises_its_flag(words, flags):
    text = DETAIL + STATUSES.format(*words.split()) + EVENTS.format("0x0")
    assert raised(values_of(console_exchange("pwr 1", text))) == flags


@pytest.mark.parametrize(
    ("event", "flags"),
    [
        ("0x2000 COULFULL", set()),
        ("0x2002 COULFULL", {"alarm_other"}),
        ("0x2 PHV", {"alarm_other"}),
        ("0x1 POV", {"alarm_other", "protection_module_over_voltage"}),
        ("0x10010 BUV SC", {"alarm_other", "protection_cell_under_voltage", "protection_short_circuit"}),
    ],
)
def test_an_event_with_the_name_of_a_trip_is_a_protection(event, flags):
    assert raised(values_of(console_exchange("pwr 1", DETAIL + EVENTS.format(event)))) == flags


def test_the_coded_status_of_a_us3000d_raises_and_clears_an_alarm():
    high = console_exchange("pwr 1", f"{DETAIL} Bat Volt Status : 0x2 BHV")
    normal = console_exchange("pwr 1", f"{DETAIL} Bat Volt Status : 0x4 BVNOR")
    assert raised(values_of(high)) == {"alarm_cell_voltage"}
    assert not reader_of([high, normal]).batteries["1"].alarms.raised
