"""The high-voltage frames, and how Pylontech and Cegasa are told apart."""

import pytest

from tests.traffic import (
    CEGASA,
    CEGASA_EQUIPMENT,
    PYLONTECH_HV,
    PYLONTECH_HV_EQUIPMENT,
    assert_values,
    at_address,
    decoder_for,
    feed,
    frame,
    raised,
    read,
    with_bit,
    without,
)

PYLONTECH = PYLONTECH_HV | PYLONTECH_HV_EQUIPMENT
CONDITIONS = """cell_under_voltage cell_over_voltage under_voltage over_voltage charge_under_temperature
    charge_over_temperature discharge_under_temperature discharge_over_temperature charge_over_current
    discharge_over_current module_under_voltage module_over_voltage other other other other"""
FAULTS = """voltage_sensor temperature_sensor internal_communication input_over_voltage reversed_polarity
    contactor cell other"""
MORE_FAULTS = "shutdown_circuit cell_monitor internal_bus self_test safety_function other other other"


@pytest.mark.parametrize(
    ("frames", "can_id", "byte", "prefix", "names"),
    [
        (PYLONTECH_HV, "00004251", 3, "fault_", FAULTS),
        (PYLONTECH_HV, "00004251", 4, "alarm_", CONDITIONS),
        (PYLONTECH_HV, "00004251", 6, "protection_", CONDITIONS),
        (CEGASA, "00004250", 3, "fault_", FAULTS),
        (CEGASA, "00004250", 4, "alarm_", CONDITIONS),
        (CEGASA, "00004250", 6, "protection_", CONDITIONS),
        (PYLONTECH_HV, "00004291", 0, "fault_", MORE_FAULTS),
    ],
    ids=lambda value: value if value in ("00004251", "00004250", "00004291") else "",
)
def test_every_flag_bit(frames, can_id, byte, prefix, names):
    for bit, name in enumerate(names.split()):
        values = read(frames | {can_id: with_bit(frames[can_id], byte, bit)})
        assert (raised(values), values["problem"]) == ({prefix + name}, True)


@pytest.mark.parametrize(
    ("frames", "expected"),
    [
        ({"00004251": "0000000000000000"}, {"status": "sleep", "charging": False}),
        ({"00004251": "0900000000000000"}, {"status": "charging", "charging": True, "force_charge_requested": True}),
        ({"00004251": "1300000000000000"}, {"status": "idle", "balance_charge_requested": True}),
        ({"00004251": "0400000000000000"}, {"status": None, "problem": False}),
        ({"00004281": "AA55000000000000"}, {"charge_allowed": False, "discharge_allowed": True}),
        ({"00004281": "01AA004D00000000"}, {"charge_allowed": True, "discharge_allowed": False, "state_of_energy": 77}),
        ({"00004221": "E010B80B2A76C076"}, {"discharge_current_limit": 40}),
        ({"00004211": "A00F000000006565"}, {"voltage": 400, "current": None, "temperature": None, "state_of_charge": None}),
        ({"00004211": "A00F6400E2043763"}, {"current": None}),
        ({"00004211": "00" * 8}, {"voltage": None, "state_of_charge": None}),
        ({"00004211": "A00FCC74"}, {"current": -10, "temperature": None}),
        ({"00007321": "0100080F80013200"}, {"module_count": 8, "cell_count": None}),
        ({"00007321": "7800041E80013200", "00004261": "FFFEFFFE02000300"}, {"module_voltage_max": None}),
    ],
)  # fmt: skip
def test_what_real_equipment_sends(frames, expected):
    assert_values(read(PYLONTECH | frames, "pylontech_hv"), **expected)


def test_all_sixteen_addresses_keep_their_own_state():
    frames = {}
    for address in range(16):
        frames |= at_address(PYLONTECH_HV | {"00004211": f"A00FCC74E204{address:02X}63"}, address)
    batteries = feed(decoder_for(), frames, 2)
    assert {address: values["state_of_charge"] for address, values in batteries.items()} == {
        str(address): address for address in range(16)
    }


def test_fields_that_differ_between_the_makes_wait_until_the_make_is_known():
    decoder = decoder_for("pylontech_hv")
    frames = CEGASA | {"00004270": "EC04E20401000800"}
    assert_values(
        feed(decoder, frames, 2)["0"], voltage=400, cell_temperature_max_location=None, cycle_count=None
    )
    assert_values(
        feed(decoder, frames, 1)["0"], cell_temperature_max_module=3, cell_temperature_max_location=None
    )
    assert decoder.better_protocol.id == "cegasa_hv"
    assert not decoder.choice.commands("0")


def test_the_makes_are_told_apart_for_each_address():
    decoder = decoder_for()
    batteries = feed(decoder, CEGASA | CEGASA_EQUIPMENT | PYLONTECH)
    assert_values(batteries["0"], nominal_voltage=384, module_count=16, cell_temperature_min_string=2)
    assert_values(batteries["1"], nominal_voltage=384, module_count=8, cell_temperature_min_location=25)
    assert (decoder.protocol.id, decoder.better_protocol) == ("pylontech_hv", None)


def test_a_nominal_voltage_in_tenths_means_cegasa_despite_a_pylontech_frame():
    assert_values(read(CEGASA | CEGASA_EQUIPMENT | {"00004280": "00" * 8}), nominal_voltage=384)


def test_a_module_temperature_without_its_offset_is_unknown():
    assert_values(read(CEGASA | {"00004270": "FA00FA0001020801"}), module_temperature_max=None)


def test_a_big_endian_emulator_is_not_taken_for_a_battery():
    for protocol in ("auto", "pylontech_hv"):
        assert not read({"00004210": "0F14006404E23763", "00004220": "10100B1000FA00FA"}, protocol)


def test_equipment_data_does_not_expire():
    decoder = decoder_for()
    feed(decoder, PYLONTECH, 1)
    assert_values(
        feed(decoder, without(PYLONTECH_HV, "00004231"), 100)["1"], capacity=50, cell_voltage_max=None
    )


def test_one_damaged_id_makes_no_battery():
    decoder = decoder_for()
    feed(decoder, PYLONTECH)
    feed(decoder, {"00004217": PYLONTECH["00004211"]}, 1)
    assert list(feed(decoder, PYLONTECH)) == ["1"]


def test_the_frames_of_later_versions_override_the_older_ones():
    later = {
        "000042B1": "A10F38FFFFFF3862",
        "000042C1": "EC040000E110B90B",
        "000042D1": "2C01000006FFFFFF",
        "000042E1": b"SN123456".hex(),
    }
    assert_values(
        read(PYLONTECH_HV | later),
        voltage=400.1,
        current=-20,
        state_of_charge=56,
        temperature=26,
        charge_voltage_limit=432.1,
        discharge_current_limit=25,
        serial_number="SN123456",
    )


def test_a_deye_broadcasts_unasked_and_is_idle_at_zero():
    frames = at_address(PYLONTECH_HV | {"00004251": "00" * 8}, 0) | {
        "000042F0": b"Deye_HV\0".hex(),
        "00004201": "11" * 8,
    }
    assert_values(read(frames), manufacturer="Deye_HV", status="idle")


def test_the_11_bit_variant_needs_its_query():
    frames = {can_id[4:7]: data for can_id, data in PYLONTECH.items()}
    assert not read(frames)
    assert_values(
        read({"420": "00" * 8} | frames),
        voltage=400,
        cycle_count=214,
        module_count=8,
        module_voltage_max=50.1,
    )


def test_the_status_charging_is_believed_at_zero_current():
    assert_values(
        read(PYLONTECH_HV | {"00004211": "A00F3075E2043763", "00004251": "01" + "00" * 7}),
        current=0,
        charging=True,
    )


@pytest.mark.parametrize("start", range(5))
def test_a_cegasa_without_string_numbers_is_never_a_pylontech(start):
    decoder = decoder_for()
    one_round = CEGASA | {"00004270": "EC04E20401000800"}
    five_rounds = list(one_round.items()) * 5
    for second, (can_id, data) in enumerate(five_rounds[start:]):
        decoder.feed([frame(can_id, data)], second)
        assert not decoder.protocol or decoder.protocol.id == "cegasa_hv"
    assert decoder.protocol
