"""EG4 LL's Modbus map, on its real recordings and on registers built from EG4's table."""

from struct import pack

import pytest
from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest

from custom_components.battery_bus.batterybus.framing.base import Exchange
from custom_components.battery_bus.batterybus.protocols import SERIAL_PROTOCOLS
from custom_components.battery_bus.batterybus.simulator.packs import Packs
from tests.traffic import CAPTURES, assert_values, needs_captures, raised

from .wire import exchanges_in, modbus_frame, on_wire, read_capture, reader_of, values_of

PROTOCOL = SERIAL_PROTOCOLS["eg4_ll"]
MORE = CAPTURES / "more" / "serial"
SECRET = b"2023-09-17-0042"


def values_exchange(address=2, **changed):
    """Return the read of a pack with sixteen cells of 3.3 V at -12.5 A. `r26=1` sets register 26 to 1."""
    words = [
        5280,  # 0: the voltage
        -1250 % 65536,  # 1: the current
        *[3300] * 16,  # 2 to 17: the cells
        *(21, 20, 22),  # 18 to 20: temperatures
        *(50, 100, 99, 50),  # 21 to 24: remaining Ah, charge limit, state of health, state of charge
        2,  # 25: discharging
        *(0, 0, 0),  # 26 to 28: alarms, protections and faults
        *(0, 7),  # 29 and 30: cycles
        *(0x1575, 0x2A00),  # 31 and 32: 100 Ah, in mAs
        *(0xFBFC, 0xFDFE, 0),  # 33 to 35: a sensor in each byte, from -5 to -2 °C
        *(16, 1000, 0),  # 36 to 38: cell count, design capacity, balancing
    ]
    for name, word in changed.items():
        words[int(name[1:])] = word
    reply = f"{address:02X} 03 4E {pack('>39H', *words).hex()}"
    return Exchange(modbus_frame(f"{address:02X} 03 00 00 00 27"), modbus_frame(reply))


def names_exchange(address=2):
    """Return the read of a pack's model, firmware version and serial number."""
    text = b"LFP-51.2V100Ah-V1.0".ljust(24, b"\0") + b"Z02T04" + SECRET.ljust(16, b"\0")
    return Exchange(
        modbus_frame(f"{address:02X} 03 00 69 00 17"), modbus_frame(f"{address:02X} 03 2E {text.hex()}")
    )


def recording(name):
    """Return the exchanges of a capture in the folder `MORE`."""
    return read_capture(f"../more/serial/{name}")


@needs_captures
def test_a_real_48_volt_pack_gives_its_stated_values():
    values = reader_of(recording("eg4-ll-48v")).batteries.known_values()["2"]
    assert_values(values, voltage=53.66, current=1.2, state_of_charge=97, state_of_health=100, cycle_count=11)
    assert_values(values, capacity=100, cell_voltage_min=3.353, cell_voltage_max=3.355, cell_count=16)
    assert_values(values, board_temperature=25, temperature=24, firmware_version="Z02T04", problem=False)


@needs_captures
def test_a_real_12_volt_pack_shows_no_value_whose_unit_is_in_doubt():
    values = values_of(*recording("eg4-ll-12v"))
    assert_values(values, voltage=13.24, state_of_charge=48, temperature=17, reported_status="discharging")
    assert_values(values, current=None, charge_current_limit=None, remaining_capacity=None, capacity=None)
    assert_values(values, cell_count=4, thermistor_temperature_2=None, cell_temperature_min=17)


@needs_captures
@pytest.mark.parametrize(
    "name", sorted({path.stem for path in MORE.glob("*.txt")} - {"eg4-ll-48v", "eg4-ll-12v"})
)
def test_no_other_recording_is_taken_for_an_eg4_ll(name):
    assert not reader_of(recording(name), "eg4_ll").batteries


def test_discharge_frost_and_balancing_are_decoded():
    values = values_of(values_exchange(r38=0x8001, r25=0x8002))
    assert_values(values, current=-12.5, remaining_capacity=50, design_capacity=100, charge_current_limit=100)
    assert_values(values, thermistor_temperature_1=-5, thermistor_temperature_4=-2, heater_mosfet_on=True)
    assert_values(values, cell_balancing_1=True, cell_balancing_2=False, cell_balancing_16=True)


# The cause that each bit stands for, from bit 0 up. "-" marks a bit that raises no flag.
CAUSES = (
    "module_over_voltage cell_over_voltage module_under_voltage cell_under_voltage charge_over_current"
    " discharge_over_current {ambient} mosfet_over_temperature charge_over_temperature"
    " discharge_over_temperature charge_under_temperature discharge_under_temperature low_state_of_charge"
)
FAULTS = "voltage_sensor temperature_sensor current_sensor other cell_imbalance" + " other" * 11


@pytest.mark.parametrize(
    ("register", "level", "causes"),
    [
        ("r26", "alarm", CAUSES.format(ambient="temperature") + " - other other"),
        ("r27", "protection", CAUSES.format(ambient="other") + " short_circuit other other"),
        ("r28", "fault", FAULTS),
    ],
)
def test_each_bit_raises_its_own_flag(register, level, causes):
    flags = [raised(values_of(values_exchange(**{register: 1 << bit}))) for bit in range(16)]
    expected = [set() if cause == "-" else {f"{level}_{cause}"} for cause in causes.split()]
    assert flags == expected


@pytest.mark.parametrize(
    ("changed", "lowest"), [({"r0": 5030, "r8": 800}, 0.8), ({"r8": 0}, 0)], ids=["dead cell", "open wire"]
)
def test_a_pack_with_a_bad_cell_is_still_read(changed, lowest):
    assert_values(values_of(values_exchange(**changed)), cell_voltage_min=lowest, cell_voltage_min_location=7)


@pytest.mark.parametrize("changed", [{"r0": 5000}, {"r36": 0}, {"r36": 15}, {"r36": 17}])
def test_registers_that_do_not_add_up_are_not_read(changed):
    assert not reader_of([values_exchange(**changed)], "eg4_ll").batteries


def test_the_reply_of_another_address_is_not_taken():
    assert not reader_of([Exchange(values_exchange(2).request, values_exchange(3).reply)]).batteries


def test_a_pack_with_the_inverters_map_rules_out_a_bank():
    inverter_map = values_exchange(1, **{f"r{register}": 0 for register in range(19)}, r21=99, r22=5331)
    assert not reader_of([values_exchange(2), values_exchange(3)]).decisions.get("partial_bank")
    reader = reader_of([values_exchange(2), inverter_map, values_exchange(3)])
    assert (list(reader.batteries), reader.decisions["partial_bank"]) == (["2", "3"], True)


def test_recordings_keep_the_model_and_lose_the_serial_number():
    reader = reader_of([values_exchange(), names_exchange()])
    assert_values(reader.batteries.known_values()["2"], serial_number=SECRET.decode(), manufacturer="EG4")
    stream = b"".join(map(on_wire, reader.redacted_exchanges()))
    assert SECRET[-6:] not in stream
    assert_values(values_of(*exchanges_in(stream)), model="LFP-51.2V100Ah-V1.0", serial_number=None)


@pytest.mark.parametrize(
    "request_text",
    ["01 10 00 00 00 01 02 00 00", "01 06 00 00 00 27", "00 03 00 00 00 27", "01 03 00 00 00 28"],
    ids=["write", "single write", "broadcast", "other registers"],
)
def test_the_allow_list_has_only_the_two_reads(request_text):
    assert PROTOCOL.allows(bytes.fromhex("01 03 00 00 00 27 05 D0"))
    assert not PROTOCOL.allows(modbus_frame(request_text))


def test_pymodbus_reads_the_simulated_pack():
    packs = Packs(PROTOCOL)
    framer = FramerRTU(DecodePDU(is_server=False))
    request = framer.buildFrame(ReadHoldingRegistersRequest(address=0, count=39, dev_id=2))
    _, reply = framer.handleFrame(packs.answer(request), 2, 0)
    values = packs.values(1)
    assert reply.registers[0] == round(100 * values["voltage"])
    assert reply.registers[1] - 65536 == round(100 * values["current"])
    assert reply.registers[24] == values["state_of_charge"]
    assert reply.registers[36] == 15
