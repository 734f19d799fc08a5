"""The low-voltage dialects: their own flags and extra fields, and how they are told apart."""

import pytest

from tests.traffic import (
    DEYE,
    DEYE_IN_VICTRON_MODE,
    PYLONTECH_LV,
    assert_values,
    decoder_for,
    feed,
    frame,
    raised,
    read,
    round_of,
    with_bit,
    without,
)

VICTRON = without(PYLONTECH_LV, "359", "35C") | {"35A": "AAAAAA02AAAAAA02"}
PYTES = round_of(
    "400#1402FA007D00BD01 403#0000000000000000 404#1200640001001C00 405#88133200E2000000 406#0000000000000000 409#1EC300003E220000 40A#5059544553"
)
SMA_CONDITIONS = """general over_voltage under_voltage over_temperature under_temperature charge_over_temperature
    charge_under_temperature discharge_over_current charge_over_current contactor short_circuit bms_internal cell_imbalance"""
DEYE_LIMITS = """cell_over_voltage cell_under_voltage module_over_voltage module_under_voltage charge_over_current
    discharge_over_current charge_over_temperature charge_under_temperature discharge_over_temperature
    discharge_under_temperature cell_imbalance temperature_imbalance mosfet_over_temperature heater_over_temperature"""
DEYE_TRIPS = """monitor_discharge_over_current_1 monitor_discharge_over_current_2 monitor_under_voltage monitor_over_voltage
    monitor_discharge_latch monitor_charge_over_current short_circuit monitor_under_temperature monitor_over_temperature
    short_circuit_latch"""
DEYE_FAULTS = "cell_monitor voltage_sensor temperature_sensor mosfet_shorted memory internal_communication inverter_communication duplicate_address"
DEYE_ERRORS = """heater_stuck heater connector_over_temperature precharge reversed_polarity terminal_over_temperature fuse
    voltage_wire temperature_wire charge_under_voltage"""


@pytest.mark.parametrize(("level", "first_byte"), [("protection_", 0), ("alarm_", 4)])
def test_every_two_bit_field(level, first_byte):
    for number, condition in enumerate(SMA_CONDITIONS.split()):
        for raw, expected in enumerate((None, True, False, None)):
            shift = 8 * first_byte + 2 * number
            data = (raw << shift).to_bytes(8, "little").hex()
            values = read(VICTRON | {"35A": data})
            is_raised = raw == 1
            assert values.get(level + condition) == expected
            assert values["problem"] == is_raised
            assert len(raised(values)) == int(is_raised)


def test_a_flag_in_either_frame_counts():
    assert_values(read(PYLONTECH_LV | {"35A": "A6AAAA02AAAAAA02"}), protection_over_voltage=True)
    assert_values(
        read(PYLONTECH_LV | {"35A": "AAAAAA02AAAAAA02", "359": "0200000004504E"}),
        protection_over_voltage=True,
    )


def test_every_deye_flag():
    groups_in_order_of_bits = [
        ("protection_", DEYE_LIMITS),
        ("protection_", DEYE_TRIPS),
        ("fault_", DEYE_FAULTS),
        ("alarm_", DEYE_LIMITS),
        ("fault_", DEYE_ERRORS),
    ]
    keys = [level + name for level, names in groups_in_order_of_bits for name in names.split()]
    assert len(set(keys)) == 56
    for bit, key in enumerate(keys):
        flags = with_bit("00" * 8, 0, bit)
        assert raised(read(DEYE | {"359": flags})) == {key}
        system_and_pack = feed(decoder_for(), DEYE_IN_VICTRON_MODE | {"110": flags})
        assert [raised(values) for values in system_and_pack.values()] == [{key}, {key}]


def test_every_pytes_flag():
    key_by_bit = {
        0: "protection_over_voltage",
        1: "alarm_over_voltage",
        3: "alarm_under_voltage",
        4: "protection_under_voltage",
        8: "protection_over_temperature",
        9: "alarm_over_temperature",
        11: "alarm_under_temperature",
        12: "protection_under_temperature",
        17: "protection_discharge_over_current",
        18: "protection_discharge_over_current",
        19: "protection_charge_over_current",
        20: "protection_charge_over_current",
        21: "alarm_discharge_over_current",
        22: "alarm_charge_over_current",
    }
    key_by_bit |= dict.fromkeys((5, 6, 7, 16, 24, 28, 29, 30, 31), "alarm_other")
    for bit in range(64):
        key = key_by_bit.get(bit % 32)  # both 32-bit words have the same flags
        values = read(PYTES | {"403": with_bit("00" * 8, 0, bit)})
        assert raised(values) == {key} - {None}
    assert_values(
        read(PYTES | {"406": "0080000000000000", "408": "00010100000503", "403": "0000000000000004"}),
        fault_bms_internal=True,
        status="charging",
        charge_allowed=False,
        force_charge_requested=True,
        modules_blocking_charge=2,
    )


@pytest.mark.parametrize(
    ("frames", "expected"),
    [
        pytest.param({"355": "37006300A415"}, {"state_of_charge": 55.4}, id="fine SoC"),
        pytest.param({"355": "0100630000000000"}, {"state_of_charge": 1}, id="zero is no fine SoC"),
        pytest.param({"355": "370063001027"}, {"state_of_charge": 55}, id="fine SoC far off"),
        pytest.param({"355": "37006300A4156400"}, {"state_of_charge": 55}, id="Sofar's bytes 6-7"),
        pytest.param({"356": "881338FFD7003200"}, {"cycle_count": 50}, id="Sofar's cycles"),
        pytest.param({"355": "21006300E40CDA0C", "359": "0000000001170100", "35C": "C0003200", "356": "881338FFD700C800"}, {"state_of_charge": 33, "cell_voltage_min": 3.29, "capacity": 279, "cycle_count": 50, "cell_temperature_min": 20}, id="Luxpower"),
        pytest.param({"359": "00000010020000FF"}, {"fault_cell": True, "module_count": 2}, id="Seplos"),
        pytest.param({"359": "0000000003414200"}, {"module_count": 3, "problem": False}, id="other letters"),
        pytest.param({"35C": "0000", "359": "0200000001704E"}, {"charge_allowed": False, "discharge_allowed": False, "current": -20}, id="a full PACE"),
        pytest.param({"35C": "E000", "360": "00"}, {"force_charge_requested": True}, id="0x35C outweighs 0x360"),
        pytest.param({"360": "FF"}, {"force_charge_requested": True}, id="0x360"),
        pytest.param({"070": "F600CEFFCF0CCA0C"}, {"cell_temperature_min": -5, "cell_voltage_max": 3.279}, id="0x70"),
        pytest.param({"070": "F600CEFF47014601"}, {"cell_voltage_max": None}, id="0x70 in 0.01 V"),
        pytest.param({"370": "41434D4520426174", "371": "7465727900000000"}, {"product_name": "ACME Battery", "cell_voltage_max": None}, id="0x370 as a name"),
        pytest.param({"372": "00000102", "373": "01000000"}, {"modules_online": None, "cell_voltage_min": None}, id="short 0x372"),
        pytest.param({"373": "0000000000000000"}, {"cell_voltage_min": None, "cell_temperature_min": None}, id="empty 0x373"),
        pytest.param({"378": "400800002B070000", "35E": "4D472D424D530000"}, {"lifetime_energy_charged": 21.12}, id="MG's counters"),
        pytest.param({"378": "00000000FFFFFFFF"}, {"lifetime_energy_charged": None, "lifetime_energy_discharged": None}, id="no counters"),
        pytest.param({"35F": "000001046E00", "379": "C800"}, {"capacity": 200, "remaining_capacity": 110}, id="0x35F remaining"),
        pytest.param({"35F": "00000104C800", "379": "C800"}, {"capacity": 200, "remaining_capacity": None}, id="0x35F installed"),
        pytest.param({"380": "3132333435363738", "381": "3930000000000000"}, {"serial_number": "1234567890"}, id="serial"),
        pytest.param({"35F": "00000104C800", "379": "C800", "355": "60006400"}, {"remaining_capacity": None}, id="0x35F nearly full"),
        pytest.param({"35B": "FF"}, {"shutdown_announced": None}, id="no events"),
        pytest.param({"35B": "10"}, {"shutdown_announced": True, "problem": False}, id="events"),
    ],
)  # fmt: skip
def test_the_extra_fields_of_each_maker(frames, expected):
    assert_values(read(PYLONTECH_LV | frames), **expected)


def test_a_sender_of_one_frame_every_200_ms():
    decoder = decoder_for()
    one_round = [frame(can_id, data) for can_id, data in without(VICTRON, "35E").items()]
    one_round += [(0x385, b"\0")] * 9  # undocumented frames, which make the round longer
    for number, sent in enumerate(one_round * 5):
        decoder.feed([sent], number * 0.2)
    assert_values(decoder.batteries.known_values()["0"], voltage=50, current=-20)


@pytest.mark.parametrize("chosen", ["pylontech_lv", "victron", "encap"])
def test_a_deye_is_not_read_as_a_pylontech(chosen):
    decoder = decoder_for(chosen)
    assert_values(
        feed(decoder, DEYE | {"359": "0000000004000000"})["0"],
        current=None,
        problem=None,
        module_count=None,
        voltage=50,
    )
    assert decoder.better_protocol.id == "deye_lv"


def test_a_pylontech_is_not_read_as_a_deye():
    decoder = decoder_for("deye_lv")
    assert_values(feed(decoder, PYLONTECH_LV)["0"], current=None, problem=None)
    assert decoder.better_protocol.id == "pylontech_lv"


@pytest.mark.parametrize("chosen", ["deye_lv", "auto"])
def test_a_deye_that_changes_mode_as_it_runs(chosen):
    decoder = decoder_for(chosen)
    for frames in (DEYE, DEYE_IN_VICTRON_MODE, DEYE, DEYE_IN_VICTRON_MODE):
        currents = [feed(decoder, frames, 1).get("0", {}).get("current") for _ in range(8)]
        assert set(currents) - {None} == {20}
        assert currents[-1] == 20
        assert decoder.better_protocol is None


def test_a_deye_that_clears_bit_10_of_its_ids():
    decoder = decoder_for()
    feed(decoder, DEYE)
    batteries = feed(decoder, {"150": "1202000072000000", "200": "53414D504C453030", "351": "00" * 8}, 1)
    assert_values(batteries["1"], voltage=50, state_of_charge=55, cell_voltage_max=3.36)
    assert_values(batteries["0"], charge_current_limit=100)


def test_dyness_cells_and_flags():
    module = round_of(
        "18F21221#13620F760CEC0177 18F21224#4001040000000000 18F21212#0CE40CE50CE60CE7 18F21215#0244000000000000"
    )
    values = feed(decoder_for(), PYLONTECH_LV | module)["2"]
    assert_values(
        values,
        current=4.2,
        cell_voltage_5=3.3,
        cell_voltage_8=3.303,
        thermistor_temperature_1=18,
        thermistor_temperature_2=None,
    )
    assert raised(values) == {
        "protection_over_current",
        "alarm_cell_over_voltage",
        "protection_short_circuit",
    }


def currents_after_each_frame(decoder, frames, pause):
    """Wait `pause` seconds, then feed a frame every 40 ms. Return the current that is shown after each."""
    now = decoder.survey.now + pause
    currents = []
    for can_id, data in frames:
        now += 0.04
        decoder.feed([frame(can_id, data)], now)
        currents.append(decoder.batteries.known_values().get("0", {}).get("current"))
    return currents


@pytest.mark.parametrize("chosen", ["auto", "deye_lv"])
@pytest.mark.parametrize("before", [DEYE, DEYE_IN_VICTRON_MODE], ids=["native", "Victron mode"])
@pytest.mark.parametrize("after", [DEYE, DEYE_IN_VICTRON_MODE], ids=["native", "Victron mode"])
def test_a_deye_that_restarts_never_shows_its_current_backwards(chosen, before, after):
    counters = {f"{base + n:03X}": "00" * 8 for base in (0x700, 0x750) for n in range(9)}
    frames_before = list((before | counters).items()) * 4
    frames_after = list(after.items()) * 6
    for pause in (15, 19, 19.3, 19.6, 19.9, 21):
        for first_frame in range(len(after)):
            decoder = decoder_for(chosen)
            currents = currents_after_each_frame(decoder, frames_before, pause=0)
            currents += currents_after_each_frame(decoder, frames_after[first_frame:], pause)
            assert set(currents) <= {None, 20}
            assert currents[-1] == 20


def test_luxpowers_temperature_never_becomes_its_cycle_count():
    decoder = decoder_for()
    luxpower = without(PYLONTECH_LV, "35E") | {
        "359": "0000000001170100",
        "35C": "C0003200",
        "356": "881338FFD700C800",
    }
    feed(decoder, luxpower | {"355": "21006300E40CDA0C"})
    assert_values(feed(decoder, luxpower | {"355": "2100630000000000"})["0"], cycle_count=50)


def test_values_that_depend_on_the_name_wait_for_a_late_name():
    decoder = decoder_for()
    frames = VICTRON | {"378": "400800002B070000", "35F": "000001043700"}
    assert_values(feed(decoder, without(frames, "35E"), 10)["0"], lifetime_energy_charged=None, capacity=None)
    assert_values(feed(decoder, without(frames, "35E"), 10)["0"], lifetime_energy_charged=None, capacity=55)
