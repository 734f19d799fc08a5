"""The basic low-voltage frames: their flags, their odd values, and the scale of the voltage."""

import pytest

from tests.traffic import (
    ENCAP,
    PYLONTECH_LV,
    SOL_ARK,
    assert_values,
    decoder_for,
    feed,
    raised,
    read,
    with_bit,
    without,
)

ROUNDS = {"pylontech_lv": PYLONTECH_LV, "encap": ENCAP, "sol_ark": SOL_ARK}
# The flags of 0x359 that all three protocols share, by byte and bit.
COMMON_FLAGS = {
    (0, 1): "protection_over_voltage",
    (0, 2): "protection_under_voltage",
    (0, 3): "protection_over_temperature",
    (0, 4): "protection_under_temperature",
    (0, 7): "protection_discharge_over_current",
    (1, 0): "protection_charge_over_current",
    (1, 3): "protection_system_error",
    (2, 1): "alarm_over_voltage",
    (2, 2): "alarm_under_voltage",
    (2, 3): "alarm_over_temperature",
    (2, 4): "alarm_under_temperature",
    (2, 7): "alarm_discharge_over_current",
    (3, 0): "alarm_charge_over_current",
}
PYLONTECH_FLAGS = COMMON_FLAGS | {(3, 3): "alarm_internal_communication"}
SOL_ARK_FLAGS = COMMON_FLAGS | {
    (0, 0): None,  # a command for a relay, which is no flag
    (1, 4): "protection_cell_imbalance",
    (3, 3): "alarm_critical_system_error",
    (3, 4): "alarm_cell_imbalance",
    (3, 5): "fault_sub_pack_1",
    (3, 6): "fault_sub_pack_2",
}
FLAGS = {"pylontech_lv": PYLONTECH_FLAGS, "encap": PYLONTECH_FLAGS, "sol_ark": SOL_ARK_FLAGS}
UNNAMED_FLAG_BY_BYTE = ("protection_other", "protection_other", "alarm_other", "alarm_other")


@pytest.mark.parametrize("protocol", ROUNDS)
def test_every_bit_of_0x359(protocol):
    frames = ROUNDS[protocol]
    for byte, unnamed_flag in enumerate(UNNAMED_FLAG_BY_BYTE):
        for bit in range(8):
            key = FLAGS[protocol].get((byte, bit), unnamed_flag)
            values = read(frames | {"359": with_bit(frames["359"], byte, bit)}, protocol)
            assert raised(values) == {key} - {None}, (byte, bit)
            assert values["problem"] == (key is not None), (byte, bit)


@pytest.mark.parametrize(
    ("byte", "keys"),
    [
        ("80", {"charge_allowed"}),
        ("40", {"discharge_allowed"}),
        ("20", {"force_charge_1_requested", "force_charge_requested"}),
        ("10", {"force_charge_2_requested", "force_charge_requested"}),
        ("08", {"full_charge_requested"}),
        ("07", set()),
    ],
)
def test_every_bit_of_0x35c(byte, keys):
    values = read(PYLONTECH_LV | {"35C": byte + "00"})
    assert {key for key, value in values.items() if value is True} == keys


@pytest.mark.parametrize("protocol", ROUNDS)
def test_each_protocol_is_detected(protocol):
    decoder = decoder_for()
    assert_values(feed(decoder, ROUNDS[protocol])["0"], voltage=50.0, current=-20.0, output_power=1000.0)
    assert decoder.protocol.id == protocol


@pytest.mark.parametrize(
    ("frames", "expected"),
    [
        pytest.param({"351": "1402E803B004"}, {"discharge_current_limit": 120, "discharge_voltage_limit": None}, id="short"),
        pytest.param({"356": "881338"}, {"voltage": 50, "current": None, "temperature": None}, id="cut in a field"),
        pytest.param({"351": "1402E803B0040000"}, {"discharge_voltage_limit": None}, id="zero is not given"),
        pytest.param({"351": "14020000B004C201"}, {"charge_current_limit": 0}, id="a limit of zero is real"),
        pytest.param({"351": "1402E8039CFFC201"}, {"discharge_current_limit": 10}, id="negative limit"),
        pytest.param({"351": "FFFFFFFF0080FFFF"}, {"charge_voltage_limit": None, "charge_current_limit": None, "discharge_current_limit": None}, id="markers"),
        pytest.param({"355": "00000000"}, {"state_of_charge": None}, id="an empty 0x355"),
        pytest.param({"355": "00006300"}, {"state_of_charge": 0}, id="an empty battery"),
        pytest.param({"355": "FFFF6500"}, {"state_of_charge": None, "state_of_health": None}, id="101 %"),
        pytest.param({"356": "8813FFFFFFFF"}, {"current": -0.1, "temperature": -0.1}, id="0xFFFF is a number"),
        pytest.param({"356": "008000800080"}, {"voltage": None, "current": None, "output_power": None}, id="0x8000"),
        pytest.param({"356": "8813FF7F1027"}, {"current": None, "temperature": None}, id="impossible"),
        pytest.param({"356": "881338FF83FF"}, {"temperature": -12.5}, id="frost"),
        pytest.param({"359": "0000000000704E"}, {"module_count": None, "problem": False}, id="no module count"),
        pytest.param({"35E": "50594C4F4E010420"}, {"manufacturer": "PYLON"}, id="binary after the name"),
        pytest.param({"35E": "5059544553"}, {"manufacturer": "PYTES"}, id="short name"),
    ],
)  # fmt: skip
def test_what_real_batteries_send(frames, expected):
    assert_values(read(PYLONTECH_LV | frames, "pylontech_lv"), **expected)


def test_an_empty_0x351_is_dropped():
    decoder = decoder_for()
    feed(decoder, PYLONTECH_LV)
    assert_values(feed(decoder, PYLONTECH_LV | {"351": "00" * 8})["0"], charge_current_limit=100, voltage=50)


@pytest.mark.parametrize("missing", PYLONTECH_LV)
def test_no_frame_and_no_order_is_required(missing):
    in_reverse_order = dict(reversed(without(PYLONTECH_LV, missing).items()))
    values = read(in_reverse_order)
    if missing == "356":
        assert_values(values, voltage=None, state_of_charge=55)
    else:
        assert_values(values, voltage=50, current=-20)


def test_remote_error_and_extended_frames_are_not_decoded():
    decoder = decoder_for("pylontech_lv")
    feed(decoder, PYLONTECH_LV)
    for flag in (0x4000_0000, 0x2000_0000, 0x8000_0000):
        decoder.feed([(0x359 | flag, b"\xff" * 8)], 5)
    assert decoder.batteries.known_values()["0"]["problem"] is False


@pytest.mark.parametrize(
    ("chosen", "frames", "better"), [("sol_ark", PYLONTECH_LV, "pylontech_lv"), ("encap", SOL_ARK, "sol_ark")]
)
def test_a_voltage_ten_times_off_is_held_back(chosen, frames, better):
    decoder = decoder_for(chosen)
    assert_values(feed(decoder, frames)["0"], voltage=None, output_power=None, state_of_charge=55)
    assert decoder.better_protocol.id == better


def test_the_scale_is_kept_when_the_terminals_collapse():
    decoder = decoder_for()
    feed(decoder, PYLONTECH_LV)
    assert_values(feed(decoder, PYLONTECH_LV | {"356": "08020000D700"})["0"], voltage=5.2)
    assert (decoder.protocol.id, decoder.better_protocol) == ("pylontech_lv", None)


def test_a_tenth_of_the_voltage_under_load_is_another_battery():
    decoder = decoder_for("pylontech_lv")
    feed(decoder, PYLONTECH_LV)
    decoder.feed([(0x356, bytes.fromhex("F40138FFD700"))], 4.5)
    assert_values(decoder.batteries.known_values()["0"], voltage=None)
    assert decoder.better_protocol.id == "sol_ark"


def test_the_scale_is_decided_again_when_the_name_changes():
    decoder = decoder_for()
    feed(decoder, PYLONTECH_LV)
    assert_values(feed(decoder, SOL_ARK)["0"], voltage=50)


def test_the_owner_can_override_the_scale():
    assert_values(read(PYLONTECH_LV, "sol_ark", voltage_scale=0.01), voltage=50)
    assert_values(read(SOL_ARK, "pylontech_lv", voltage_scale=0.1), voltage=50)


def test_only_the_values_of_a_frame_that_stops_expire():
    decoder = decoder_for()
    feed(decoder, PYLONTECH_LV)
    assert_values(feed(decoder, without(PYLONTECH_LV, "355"), 20)["0"], state_of_charge=55)
    assert_values(feed(decoder, without(PYLONTECH_LV, "355"), 1)["0"], state_of_charge=None, voltage=50)


@pytest.mark.parametrize("chosen", ["auto", "pylontech_lv", "victron"])
def test_a_scale_decided_on_collapsed_terminals_is_corrected(chosen):
    decoder = decoder_for(chosen)
    unknown_make = PYLONTECH_LV | {"35E": "41434D45"}
    feed(decoder, unknown_make | {"356": "E0011400D700"})  # with a sensor that reads 2 A at rest
    voltages = {feed(decoder, unknown_make, 1)["0"].get("voltage") for _ in range(6)}
    assert voltages == {None, 50}


@pytest.mark.parametrize("chosen", ["auto", "pylontech_lv", "victron"])
@pytest.mark.parametrize(
    "frames",
    [
        pytest.param(PYLONTECH_LV | {"35E": "41434D45"}, id="short frames"),
        pytest.param(ENCAP, id="no name"),
        pytest.param(without(ENCAP, "351"), id="no limits"),
        pytest.param(SOL_ARK | {"35A": "00" * 8}, id="SMA's alarms"),
        pytest.param(SOL_ARK | {"35C": "80" + "00" * 7}, id="no discharge"),
        pytest.param(SOL_ARK | {"351": "1402E80300000000"}, id="a limit of zero"),
        pytest.param(SOL_ARK | {"359": "8000000004000000"}, id="tripped"),
    ],
)
def test_terminals_that_are_collapsed_from_the_start_are_never_tenfold(chosen, frames):
    decoder = decoder_for(chosen)
    assert_values(
        feed(decoder, frames | {"356": "E0010000D7000000"}, 30)["0"], voltage=None, state_of_charge=55
    )
    assert_values(feed(decoder, frames | {"356": "88130000D7000000"}, 1)["0"], voltage=50)
    assert decoder.better_protocol is None or "35A" in frames


def test_decivolts_at_rest_are_believed_if_discharge_is_allowed_or_current_has_flowed():
    at_rest = {"356": "F4010000D7000000"}
    charging = {"356": "F4016400D7000000"}
    no_discharge = {"35C": "80" + "00" * 7}
    assert_values(read(SOL_ARK | at_rest), voltage=50)
    decoder = decoder_for()
    assert_values(feed(decoder, SOL_ARK | no_discharge | at_rest)["0"], voltage=None)
    assert_values(feed(decoder, SOL_ARK | no_discharge | charging)["0"], voltage=50)
    assert_values(feed(decoder, SOL_ARK | no_discharge | at_rest)["0"], voltage=50)
