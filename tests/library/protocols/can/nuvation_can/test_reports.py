"""Nuvation's CAN reports, with the standard slot map and with an installer's own."""

import pytest

from custom_components.battery_bus.batterybus import BatteryBusError
from tests.traffic import NUVATION, assert_values, decoder_for, feed, read


def test_the_standard_map():
    decoder = decoder_for()
    assert feed(decoder, NUVATION)["0"] == {
        "condition": "ok",
        "active_alarm": "none",
        "voltage": 51.2,
        "current": -12.5,
        "output_power": 640,
        "state_of_charge": 64,
        "charge_taken": 36,
        "cell_voltage_max": 3.25,
        "cell_voltage_min": 3.15,
        "cell_voltage_mean": 3.2,
        "cell_voltage_spread": 0.1,
        "cell_temperature_max": 25,
        "cell_temperature_min": -3,
        "temperature": 11,
        "fault_unsafe": False,
        "problem": False,
        "charge_allowed": False,
        "discharge_allowed": True,
        "charge_current_limit": 50,
        "discharge_current_limit": 100,
        "charge_limit_percent": 50,
        "discharge_limit_percent": 100,
        "connection_state": "connected",
        "status": "discharging",
        "charging": False,
    }
    assert (decoder.protocol.id, decoder.unknown_ids) == ("nuvation_can", [])


@pytest.mark.parametrize(
    ("frames", "expected"),
    [
        ({"10B": "00"}, {"fault_unsafe": True, "problem": True}),
        ({"10C": "07"}, {"charge_allowed": None}),
        ({"112": "01"}, {"connection_state": None}),
        ({"101": "00C8"}, {"voltage": None, "current": -12.5}),
        ({"103": "40000000"}, {"state_of_charge": None}),
        ({"101": "0000C800"}, {"voltage": None}),
        ({"107": "AC0D0000"}, {"cell_voltage_mean": None, "cell_voltage_max": None, "temperature": 11}),
        ({"140": "E40C0000", "150": "1900"}, {"cell_voltage_1": 3.3, "thermistor_temperature_1": 25}),
        (
            {"140": "E40C0000", "150": "DA0C0000", "15B": "D00C0000", "160": "1900", "16F": "FFFF"},
            {"cell_voltage_17": 3.29, "cell_voltage_28": 3.28, "thermistor_temperature_16": -1},
        ),
    ],
)
def test_lengths_plausibility_and_blocks(frames, expected):
    assert_values(read(NUVATION | frames), **expected)


def test_another_base_id():
    moved = {f"{int(can_id, 16) + 0x100:03X}": data for can_id, data in NUVATION.items()}
    assert not read(moved)
    assert_values(read(moved, base_id=0x200), voltage=51.2)


def test_an_installers_own_map():
    slot_map = "\ufeff# site 4\r\n3, Voltage\r\n1 state_of_charge uint16\n\n22: fault_fan\n23 alarm_other inverted\n9 clear_warnings"
    decoder = decoder_for("nuvation_can", slot_map=slot_map)
    frames = {"103": "00C80000", "101": "4000", "102": "D4300000", "116": "01", "117": "01"}
    values = feed(decoder, frames)["0"]
    assert values == {
        "condition": "fault",
        "active_alarm": "fault_fan",
        "voltage": 51.2,
        "state_of_charge": 64,
        "fault_fan": True,
        "alarm_other": False,
        "problem": True,
    }
    command_frames = {key: command.frame for key, command in decoder.choice.commands("0").items()}
    assert command_frames == {"clear_warnings": (0x109, b"\x01")}


def test_a_map_that_builds_on_the_standard():
    decoder = decoder_for("nuvation_can", slot_map="standard\n30 connect\n3 unused")
    assert_values(feed(decoder, NUVATION)["0"], voltage=51.2, state_of_charge=None)
    assert decoder.choice.commands("0")["disconnect"].frame == (0x11E, b"\x00")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("64 current", "slot from 0 to 63"),
        ("current", "slot from 0 to 63"),
        ("2 curent", "'curent' is no quantity"),
        ("2 output_power", "no quantity"),
        ("1 current", "slot 1 is listed twice"),
        ("2 voltage", "voltage is listed twice"),
        ("2 current float", "'float' is not one of"),
        ("2 connect inverted", "can be inverted"),
        ("#" * 10_000, "longer than"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_map_names_the_line(line, cause):
    with pytest.raises(BatteryBusError, match=f"line 3 of the slot map: .*{cause}"):
        decoder_for(slot_map=f"1 voltage\n\n{line}")


def test_nothing_is_shown_or_offered_on_traffic_that_does_not_fit():
    decoder = decoder_for("nuvation_can")
    assert not feed(decoder, dict.fromkeys(("101", "102", "103", "104", "105", "10B", "10C"), "01"))
    assert not decoder.choice.commands("0")
