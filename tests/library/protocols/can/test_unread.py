"""Set-up names the protocol families that it recognises but cannot read."""

import pytest

from custom_components.battery_bus.batterybus.buses.can.diagnosis import why_no_battery
from custom_components.battery_bus.batterybus.protocols.can.unread import find_unread_family
from tests.captures import STATED, frames_of
from tests.traffic import decoder_for, feed, needs_captures


def diagnosis(ids, data="0FA0000A00640001"):
    """Feed frames with these IDs, check that they make no battery, and return the error for the owner."""
    decoder = decoder_for()
    assert feed(decoder, dict.fromkeys(ids.split(), data)) == {}
    decoder.finish()
    assert not decoder.batteries
    return why_no_battery(decoder)


@pytest.mark.parametrize(
    ("ids", "code", "name"),
    [
        ("00001871 00001872 00001873 00001874", "unread_family", "SolaX"),
        ("110 150 190 1D0 210 250 290 2D0 3D0 091 0D1 111", "unread_family", "BYD HVS"),
        ("158 358 3D8 458 4D8 518", "unread_family", "BYD HVS"),
        ("00003010 00003110 00003120 00003130", "unread_family", "Growatt HV"),
        ("00000321 00000322 00000323 00000324", "unread_setting", "Schneider"),
        ("2F4 4F4 5F4 305", "unread_setting", "JK"),
        ("18900140 18904001", "unread_setting", "Daly"),
    ],
)
def test_a_family_is_named(ids, code, name):
    error = diagnosis(ids)
    assert error.code == code
    assert name in str(error)


@pytest.mark.parametrize(
    "ids",
    [
        "2F4 123",
        "321 322 323 324",  # Schneider's are 29-bit
        "190 210 290 1D0 250 2D0 710",  # CANopen
        "0CF00400 18FEF100 18FEEE00",  # J1939
        " ".join(f"{number:03X}" for number in range(0x110, 0x300, 0x10)),  # a car
    ],
)
def test_unrelated_traffic_is_not_named(ids):
    assert diagnosis(ids).code == "no_battery_frames"


def test_short_frames_are_not_named():
    assert diagnosis("2F4 4F4 5F4", "0100").code == "no_battery_frames"


@needs_captures
@pytest.mark.parametrize("name", STATED)
def test_no_real_capture_is_taken_for_an_unread_family(name):
    decoder = decoder_for()
    feed(decoder, dict(frames_of(name)))
    assert find_unread_family(decoder.survey) is None
