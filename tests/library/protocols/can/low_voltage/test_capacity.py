"""Whether the ampere-hours in 0x35F and 0x379 are read as the installed or the remaining capacity."""

import pytest

from tests.traffic import PYLONTECH_LV, SOL_ARK, assert_values, decoder_for, feed, frame, read, round_of

DALY = round_of("351#2001A60EA60EE400 355#46006400 356#460A0000C8000000 35A#0000000000000000 35E#41434D45")


def hex_word(number):
    """Return a number as the hex digits of a little-endian 16-bit word."""
    return number.to_bytes(2, "little").hex()


def reading(charge, amp_hours, can_ids):
    """Return 0x355 with this state of charge, and the frames in `can_ids` with these ampere-hours."""
    data_by_id = {"35F": f"00000101{hex_word(amp_hours)}0000", "379": f"{hex_word(amp_hours)}000000000000"}
    frames = {"355": f"{hex_word(charge)}640000000000"}
    for can_id in can_ids.split():
        frames[can_id] = data_by_id[can_id]
    return frames


@pytest.mark.parametrize("charges", [range(70, 59, -1), range(70, 81), (70, 60, 50)], ids=str)
@pytest.mark.parametrize(
    ("frames", "can_ids"),
    [(DALY, "35F 379"), (DALY, "379 35F"), (DALY, "35F"), (PYLONTECH_LV, "379"), (SOL_ARK, "379")],
)
def test_a_capacity_that_follows_the_charge_is_the_remaining_one(frames, can_ids, charges):
    decoder = decoder_for()
    capacities = set()
    for charge in charges:
        values = feed(decoder, frames | reading(charge, int(2.02 * charge), can_ids))["0"]
        capacities.add(values.get("capacity"))
    assert capacities <= {141, None}
    assert_values(values, capacity=None, remaining_capacity=int(2.02 * charge))


def test_a_daly_that_names_itself_is_known_at_once():
    values = read(DALY | {"35E": "4C56616969657900"} | reading(70, 141, "35F 379"))
    assert_values(values, capacity=None, remaining_capacity=141, stored_energy=3.61)


@pytest.mark.parametrize("name", ["41434D45", "44414C59"], ids=["ACME", "DALY"])
def test_a_capacity_that_stays_is_the_installed_one(name):
    decoder = decoder_for()
    for charge in range(70, 59, -1):
        values = feed(decoder, DALY | {"35E": name} | reading(charge, 200, "35F 379"))["0"]
    assert_values(values, capacity=200, remaining_capacity=None)


def test_a_module_that_leaves_does_not_make_it_the_remaining_one():
    decoder = decoder_for()
    for charge, amp_hours in ((70, 444), (70, 370), (69, 370), (66, 370), (62, 370), (58, 370)):
        values = feed(decoder, PYLONTECH_LV | reading(charge, amp_hours, "379"), 15)["0"]
        assert_values(values, capacity=amp_hours, remaining_capacity=None)


def test_a_capacity_that_only_happened_to_follow_is_the_installed_one_again():
    decoder = decoder_for()
    for charge, amp_hours in ((60, 444), (50, 370), (46, 370), (42, 370)):
        values = feed(decoder, PYLONTECH_LV | reading(charge, amp_hours, "379"), 15)["0"]
    assert_values(values, capacity=370, remaining_capacity=None)


def test_the_decision_outlasts_a_restart():
    before = decoder_for("victron")
    after = decoder_for("victron")
    for charge in (70, 65):
        feed(before, DALY | reading(charge, 2 * charge, "35F 379"))
    after.survey.decisions.update(before.survey.decisions)
    assert_values(feed(after, DALY | reading(65, 130, "35F 379"))["0"], capacity=None, remaining_capacity=130)


def test_a_recording_of_a_few_seconds_is_enough_to_decide():
    decoder = decoder_for()
    now = 0
    for charge in range(70, 63, -1):
        for _ in range(4):
            for can_id, data in (DALY | reading(charge, 2 * charge, "35F 379")).items():
                now += 0.1
                decoder.feed([frame(can_id, data)], now)
    decoder.finish()
    assert_values(decoder.batteries.known_values()["0"], capacity=None, remaining_capacity=128)
