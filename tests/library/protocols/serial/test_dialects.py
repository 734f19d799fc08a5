"""What no capture of the serial protocols shows: each single flag, frost, and a system's own replies."""

import pytest

from custom_components.battery_bus.batterybus.state.alarms import OwnMessage
from tests.traffic import assert_values, raised, with_bit

from .wire import EG4, PACE, PYLONTECH, SAMPLES, SEPLOS, ascii_exchange, jk_status, reader_of, values_of

# Each row has the keys of one byte's bits, from bit 0 up, and "-" marks a bit without a key.
# "w:" stands for a warning, "p:" for a protection and "f:" for a fault.
# Seplos and EG4 share these four bytes of events, and the byte of switches.
_VOLTAGE_EVENTS = (
    "w:cell_over_voltage p:cell_over_voltage w:cell_under_voltage p:cell_under_voltage"
    " w:module_over_voltage p:module_over_voltage w:module_under_voltage p:module_under_voltage"
)
_CELL_TEMPERATURE_EVENTS = (
    "w:charge_over_temperature p:charge_over_temperature w:charge_under_temperature p:charge_under_temperature"
    " w:discharge_over_temperature p:discharge_over_temperature"
    " w:discharge_under_temperature p:discharge_under_temperature"
)
_OTHER_TEMPERATURE_EVENTS = (
    "w:ambient_over_temperature p:ambient_over_temperature w:ambient_under_temperature"
    " p:ambient_under_temperature p:mosfet_over_temperature"
)
_CURRENT_EVENTS = (
    "w:charge_over_current p:charge_over_current w:discharge_over_current p:discharge_over_current"
    " p:over_current p:short_circuit p:over_current_latch p:short_circuit_latch"
)
_SWITCHES = "discharge_mosfet_on charge_mosfet_on current_limiter_on heater_mosfet_on"
_CELLS = f"10{'00' * 16}"


def _balancing(first):
    """Return the row of a byte with the balancing bits of eight cells, from cell `first` on."""
    return " ".join(f"cell_balancing_{cell}" for cell in range(first, first + 8))


def keys_of_bits(row):
    """Return the key of each of a row's eight bits, or None where a bit has none."""
    words = row.replace("w:", "alarm_").replace("p:", "protection_").replace("f:", "fault_").split()
    keys = [None if word == "-" else word for word in words]
    return keys + [None] * (8 - len(keys))


# Each dialect has a function that builds its exchanges around bytes of flags in hex, and then a row for each byte.
FLAGS = {
    "pylontech": (
        lambda bits: [
            PYLONTECH,
            ascii_exchange("20024644", "02", f"1002 0F{'00' * 15} 05{'00' * 5} 000000 {bits}"),
        ],
        "p:module_over_voltage p:cell_under_voltage p:charge_over_current p:other p:discharge_over_current"
        " p:discharge_over_temperature p:charge_over_temperature p:module_under_voltage",
        "precharge_mosfet_on charge_mosfet_on discharge_mosfet_on self_powered",
        "buzzer_on - - fully_charged - heater_mosfet_on",
        *["f:cell " * 8] * 2,
    ),
    "pylontech system": (
        lambda bits: [ascii_exchange("20124662", "", bits)],
        "w:cell_imbalance w:mosfet_over_temperature w:under_temperature w:over_temperature"
        " w:cell_under_voltage w:cell_over_voltage w:module_under_voltage w:module_over_voltage",
        "w:other " * 4
        + "w:internal_communication w:discharge_over_current w:charge_over_current w:temperature_imbalance",
        "p:other p:mosfet_over_temperature p:under_temperature p:over_temperature"
        " p:cell_under_voltage p:cell_over_voltage p:module_under_voltage p:module_over_voltage",
        "p:other " * 3 + "p:system_error p:other p:discharge_over_current p:charge_over_current p:other",
    ),
    "pace": (
        lambda bits: [PACE, ascii_exchange("25014644", "01", f"0001 {_CELLS} 06{'00' * 6} 000000 {bits}")],
        "p:cell_over_voltage p:cell_under_voltage p:module_over_voltage p:module_under_voltage"
        " p:charge_over_current p:discharge_over_current p:short_circuit f:input_over_voltage",
        "p:charge_over_temperature p:discharge_over_temperature p:charge_under_temperature"
        " p:discharge_under_temperature p:mosfet_over_temperature p:ambient_over_temperature"
        " p:ambient_under_temperature fully_charged",
        "current_limiter_on charge_mosfet_on discharge_mosfet_on self_powered f:reversed_polarity charger_present",
        "buzzer_enabled - - current_limiter_low current_limiter_disabled led_warning_disabled",
        "f:charge_mosfet f:discharge_mosfet f:temperature_sensor f:other f:cell f:cell_monitor f:other f:other",
        _balancing(1),
        _balancing(9),
        "w:cell_over_voltage w:cell_under_voltage w:module_over_voltage w:module_under_voltage"
        " w:charge_over_current w:discharge_over_current w:other w:other",
        "w:charge_over_temperature w:discharge_over_temperature w:charge_under_temperature"
        " w:discharge_under_temperature w:ambient_over_temperature w:ambient_under_temperature"
        " w:mosfet_over_temperature w:low_state_of_charge",
    ),
    "seplos": (
        lambda bits: [
            SEPLOS,
            ascii_exchange("20004644", "00", f"0001 {_CELLS} 06{'00' * 6} 0000 14 {bits}{'00' * 6}"),
        ],
        "f:voltage_sensor f:temperature_sensor f:current_sensor f:button f:cell_imbalance"
        " f:charge_mosfet f:discharge_mosfet f:current_limiter",
        _VOLTAGE_EVENTS,
        _CELL_TEMPERATURE_EVENTS,
        f"{_OTHER_TEMPERATURE_EVENTS} w:mosfet_over_temperature heating_requested f:other",
        _CURRENT_EVENTS,
        "f:input_over_voltage waiting_to_recharge w:low_state_of_charge p:low_state_of_charge"
        " f:charge_under_voltage f:reversed_polarity f:output_connection w:other",
        _SWITCHES,
        _balancing(1),
        _balancing(9),
        "- - - - - asleep",
        *["f:voltage_wire " * 8] * 2,
        "w:other - w:other w:other waiting_for_charger waiting_for_charger w:other w:other",
        "f:memory f:clock w:calibration w:calibration w:calibration f:other f:other",
    ),
    "eg4": (
        lambda bits: [EG4, ascii_exchange("20014A44", "", f"1001 {_CELLS} 04{'00' * 4} 00000000 09 {bits}")],
        "- w:other w:other w:other w:cell_imbalance f:charge_mosfet f:discharge_mosfet w:other",
        _VOLTAGE_EVENTS,
        f"{_OTHER_TEMPERATURE_EVENTS} p:fire w:other w:other",
        _CELL_TEMPERATURE_EVENTS,
        _CURRENT_EVENTS,
        "w:low_state_of_charge" + " w:other" * 7,
        _SWITCHES,
        *("", "", "", _balancing(9), _balancing(1), ""),
    ),
    "jk": (
        lambda bits: [jk_status((166, "4s", bytes.fromhex(bits)))],
        "w:wire_resistance p:mosfet_over_temperature f:cell_count f:current_sensor p:cell_over_voltage"
        " p:module_over_voltage p:charge_over_current p:short_circuit",
        "p:charge_over_temperature p:charge_under_temperature f:internal_communication p:cell_under_voltage"
        " p:module_under_voltage p:discharge_over_current p:short_circuit p:discharge_over_temperature",
        "f:charge_mosfet f:discharge_mosfet w:other password_reminder f:precharge w:over_temperature"
        " f:temperature_sensor f:current_limiter",
        "p:short_circuit_latch p:discharge_over_current p:discharge_over_current p:discharge_under_temperature"
        + " p:other" * 4,
    ),
}


@pytest.mark.parametrize("dialect", FLAGS)
def test_each_bit_sets_its_own_key(dialect):
    build_exchanges, *rows = FLAGS[dialect]

    def switched_on(bits):
        """Return the keys that are True with these bytes of flags, apart from those that sum up others."""
        values = values_of(*build_exchanges(bits))
        return {key for key in values if values[key] is True} - {"problem", "balancing", "charging"}

    zeros = "00" * len(rows)
    assert not switched_on(zeros)
    for byte, row in enumerate(rows):
        for bit, key in enumerate(keys_of_bits(row)):
            expected = {key} if key else set()
            assert switched_on(with_bit(zeros, byte, bit)) == expected, (byte, bit)


@pytest.mark.parametrize(
    ("cell", "sensor", "others", "flag"),
    [
        ("01", "00", "000000", "protection_cell_under_voltage"),
        ("02", "00", "000000", "protection_cell_over_voltage"),
        ("F0", "00", "000000", "alarm_other"),
        ("00", "01", "000000", "protection_under_temperature"),
        ("00", "02", "000000", "protection_over_temperature"),
        ("00", "00", "020000", "protection_charge_over_current"),
        ("00", "00", "000100", "protection_module_under_voltage"),
        ("00", "00", "000002", "protection_discharge_over_current"),
    ],
)
def test_a_pylontechs_codes_are_protections(cell, sensor, others, flag):
    info = f"1002 0F{'00' * 14}{cell} 05{'00' * 4}{sensor} {others} 0000000000"
    assert raised(values_of(PYLONTECH, ascii_exchange("20024644", "02", info))) == {flag}


def test_a_paces_codes_are_warnings():
    info = f"0001 10{'00' * 15}02 06{'00' * 6} {'00' * 12}"
    assert raised(values_of(PACE, ascii_exchange("25014644", "01", info))) == {"alarm_cell_over_voltage"}


def test_a_pylontechs_code_that_was_stored_as_a_warning_ends():
    reader = reader_of([PYLONTECH])
    alarms = reader.batteries["1"].alarms
    alarms.restore({"alarm_cell_over_voltage": [OwnMessage(0x44)]}, ())
    all_clear = ascii_exchange("20024644", "02", f"1002 0F{'00' * 15} 05{'00' * 5} 000000 000E000000")
    reader.take(reader.read(all_clear), 1)
    assert not alarms.raised


@pytest.mark.parametrize("protocol", SAMPLES)
def test_a_discharging_pack_in_frost_gives_negative_values(protocol):
    assert reader_of(SAMPLES[protocol]).protocol.id == protocol
    values = values_of(*SAMPLES[protocol])
    frost = -5 if protocol == "eg4_ll" else -5.5  # EG4 LL counts whole degrees
    assert_values(
        values, current=-12.5, state_of_charge=50, cell_temperature_min=frost, thermistor_temperature_1=frost
    )
    assert values.get("mosfet_temperature", values.get("board_temperature")) == -1
    assert values.get("ambient_temperature", -2) == -2


def test_a_pylontech_system_gives_its_name_and_module_count():
    info = b"Force_L1\0\0Pylon---------------\1\3\2" + b"PPTAH02000000001" * 2
    values = values_of(ascii_exchange("20124660", "", info.hex()))
    assert_values(values, model="Force_L1", manufacturer="Pylon", firmware_version="1.3", module_count=2)


def test_the_eg4s_balancer_can_be_on_without_naming_a_cell():
    build_exchanges = FLAGS["eg4"][0]
    assert values_of(*build_exchanges("01" + "00" * 12))["balancing"]


def test_a_jks_wire_bit_raises_an_alarm():
    assert raised(values_of(jk_status((146, "I", 1 << 7)))) == {"alarm_wire_resistance"}


def test_a_pace_above_65_volts_is_read_although_its_voltage_overflows():
    info = f"0001 18{'0CE4' * 24} 04{'0B72' * 4} 0000 1EF0 1388 03 2710 0007 2710"
    assert_values(
        values_of(ascii_exchange("25014642", "01", info)),
        voltage=79.2,
        cell_count=24,
        thermistor_temperature_4=20,
    )
