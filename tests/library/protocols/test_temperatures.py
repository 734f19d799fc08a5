"""The temperatures of one battery agree with each other, and a cold battery still shows as cold."""

import pytest

from tests.traffic import DEYE, PYLONTECH_HV, PYLONTECH_LV, assert_values, decoder_for, feed, read, round_of

from .serial.wire import ascii_exchange, values_of

# A round of a JK that imitates Pylontech, and of one that imitates Growatt. A frame that a test appends
# replaces the one with the same ID. 0x356 and 0x313 have the pack's temperature, 0x370 and 0x322 the cells'.
JK = "351#9E027C016C07C601 355#6300640000000000 356#4C16000034010000 359#0000000001504E00 370#1F001E00F20DEF0D "
JK_AS_GROWATT = "311#0240017C076C0069 313#164B0000013D5664 322#013C000002045656 "


def cell_extremes(values):
    """Return the temperatures of the warmest and of the coldest cell."""
    return values.get("cell_temperature_max"), values.get("cell_temperature_min")


@pytest.mark.parametrize(
    ("frames", "expected"),
    [
        pytest.param(JK, (31, 30), id="whole degrees"),
        pytest.param(JK + "356#4C1600001E000000", (3.1, 3), id="tenths at 3 °C"),
        pytest.param(JK + "356#4C1600001F000000 370#03000300F20DEF0D", (3, 3), id="whole degrees at 3 °C"),
        pytest.param(JK + "356#4C160000B0FF0000 370#F9FFF7FFF20DEF0D", (-7, -9), id="whole degrees in frost"),
        pytest.param(JK + "356#4C160000F8FF0000 370#F9FFF7FFF20DEF0D", (-0.7, -0.9), id="tenths in frost"),
        pytest.param(JK + "370#2003FA00F20DEF0D", (80, 25), id="one hot cell"),
        pytest.param(JK + "370#00000000F20DEF0D", (None, None), id="left unfilled"),
        pytest.param(JK + "356#4C16000005000000 370#00000000F20DEF0D", (0, 0), id="freezing"),
        pytest.param(JK.replace("370#", "070#"), (31, 30), id="0x70"),
        pytest.param(JK_AS_GROWATT, (31.6, None), id="Growatt, lowest unfilled"),
        pytest.param(JK_AS_GROWATT + "313#164B000000145664 322#0014000002045656", (2, 0), id="Growatt, freezing"),
        pytest.param(JK_AS_GROWATT + "313#164B000000505664 322#0050000002045656", (8, None), id="Growatt, cool"),
        pytest.param(JK_AS_GROWATT + "322#001F001E02045656", (None, None), id="Growatt, a tenth"),
    ],
)  # fmt: skip
def test_the_warmest_and_the_coldest_cell_are_scaled_to_fit_the_pack_temperature(frames, expected):
    assert cell_extremes(read(round_of(frames))) == expected


def test_cells_that_come_before_the_pack_temperature_wait_for_it():
    decoder = decoder_for("pylontech_lv")
    frames = round_of(JK)
    for can_id in ("351", "359", "370", "355", "356") * 2:
        values = feed(decoder, {can_id: frames[can_id]}, 1).get("0", {})
        assert cell_extremes(values) in ((None, None), (31, 30))
    assert cell_extremes(values) == (31, 30)


def test_the_detected_scale_is_kept_where_both_degrees_and_tenths_would_fit():
    in_degrees = decoder_for()
    feed(in_degrees, round_of(JK))
    values = feed(in_degrees, round_of(JK + "356#4C16000008000000 370#01000100F20DEF0D"))["0"]
    assert cell_extremes(values) == (1, 1)

    in_tenths = decoder_for()
    feed(in_tenths, round_of(JK + "370#36012C01F20DEF0D"))
    values = feed(in_tenths, round_of(JK + "356#4C1600001E000000 370#03000300F20DEF0D"))["0"]
    assert cell_extremes(values) == (0.3, 0.3)


def test_a_lowest_temperature_that_was_unfilled_stays_so_in_the_cold():
    decoder = decoder_for()
    cold = JK_AS_GROWATT + "313#164B0000001E5664 "
    feed(decoder, round_of(JK_AS_GROWATT))
    assert cell_extremes(feed(decoder, round_of(cold + "322#001E000002045656"))["0"]) == (3, None)
    feed(decoder, round_of(cold + "322#001E000102045656"))
    assert cell_extremes(feed(decoder, round_of(cold + "322#001E000002045656"))["0"]) == (3, 0)


@pytest.mark.parametrize(
    ("frames", "expected"),
    [
        (DEYE | {"361": "200D120DFA000000"}, {"cell_temperature_max": 25, "cell_temperature_min": None}),
        (DEYE | {"361": "200D120DC8002C01"}, {"cell_temperature_max": None, "cell_temperature_min": None}),
        (PYLONTECH_LV | {"356": "881338FF0000", "373": "AA0CD00C28012B01"}, {"temperature": None, "cell_temperature_min": 23}),
        (PYLONTECH_LV | {"356": "881338FF1900", "373": "AA0CD00C28012B01"}, {"temperature": None, "cell_temperature_min": 23}),
        (PYLONTECH_LV | {"356": "881338FF0000"}, {"temperature": 0}),
        (PYLONTECH_HV | {"00004271": "E803E80301000800"}, {"module_temperature_max": None, "cell_temperature_max": 27}),
        (PYLONTECH_HV | {"00004211": "A00FCC7488043763", "00004241": "0604FC0303001900"}, {"temperature": 16, "cell_temperature_min": 2}),
    ],
)  # fmt: skip
def test_other_protocols_withhold_only_implausible_temperatures(frames, expected):
    assert_values(read(frames), **expected)


@pytest.mark.parametrize(
    ("others", "expected"),
    [
        ("0BA4", {"thermistor_temperature_4": None, "cell_temperature_min": 25, "temperature": 25, "mosfet_temperature": None}),
        ("0AD2", {"thermistor_temperature_4": 0, "cell_temperature_min": 0, "temperature": 3, "mosfet_temperature": 0}),
    ],
)  # fmt: skip
def test_a_sensor_at_exactly_zero_counts_only_if_the_others_are_cold_too(others, expected):
    info = f"0001 10{'0CE4' * 16} 06{others * 3}{'0AAA' * 3} FB1E CE40 1388 03 2710 0007 2710"
    assert_values(values_of(ascii_exchange("25014642", "01", info)), ambient_temperature=0, **expected)
