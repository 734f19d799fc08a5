"""A capacity that falls with the state of charge is the remaining one."""

import pytest

from tests.traffic import PYLONTECH_LV, SOL_ARK, decoder_for, feed, holds, read, round_of

DALY = round_of("351#2001A60EA60EE400 355#46006400 356#460A0000C8000000 35A#0000000000000000 35E#41434D45")


def little(number):
    return number.to_bytes(2, "little").hex()


def at(charge, amp_hours, can_ids):
    frames = {"35F": f"00000101{little(amp_hours)}0000", "379": f"{little(amp_hours)}000000000000"}
    return {"355": f"{little(charge)}640000000000"} | {can_id: frames[can_id] for can_id in can_ids.split()}


@pytest.mark.parametrize("charges", [range(70, 59, -1), range(70, 81), (70, 60, 50)], ids=str)
@pytest.mark.parametrize(
    ("frames", "can_ids"),
    [(DALY, "35F 379"), (DALY, "379 35F"), (DALY, "35F"), (PYLONTECH_LV, "379"), (SOL_ARK, "379")],
)
def test_a_capacity_that_follows_the_charge(frames, can_ids, charges):
    decoder, capacities = decoder_for(), set()
    for charge in charges:
        values = feed(decoder, frames | at(charge, int(2.02 * charge), can_ids))["0"]
        capacities.add(values.get("capacity"))
    assert capacities <= {141, None}
    holds(values, capacity=None, remaining_capacity=int(2.02 * charge))


def test_a_daly_that_names_itself_is_known_at_once():
    values = read(DALY | {"35E": "4C56616969657900"} | at(70, 141, "35F 379"))
    holds(values, capacity=None, remaining_capacity=141, stored_energy=3.61)


@pytest.mark.parametrize("name", ["41434D45", "44414C59"], ids=["ACME", "DALY"])
def test_a_capacity_that_stays_is_the_installed_one(name):
    decoder = decoder_for()
    for charge in range(70, 59, -1):
        values = feed(decoder, DALY | {"35E": name} | at(charge, 200, "35F 379"))["0"]
    holds(values, capacity=200, remaining_capacity=None)


def test_a_module_that_leaves_does_not_make_it_the_remaining_one():
    decoder = decoder_for()
    for charge, amp_hours in ((70, 444), (70, 370), (69, 370), (66, 370), (62, 370), (58, 370)):
        values = feed(decoder, PYLONTECH_LV | at(charge, amp_hours, "379"), 15)["0"]
        holds(values, capacity=amp_hours, remaining_capacity=None)


def test_a_capacity_that_only_happened_to_follow_is_the_installed_one_again():
    decoder = decoder_for()
    for charge, amp_hours in ((60, 444), (50, 370), (46, 370), (42, 370)):
        values = feed(decoder, PYLONTECH_LV | at(charge, amp_hours, "379"), 15)["0"]
    holds(values, capacity=370, remaining_capacity=None)


def test_the_decision_outlasts_a_restart():
    before, after = decoder_for("victron"), decoder_for("victron")
    for charge in (70, 65):
        feed(before, DALY | at(charge, 2 * charge, "35F 379"))
    after.survey.decisions.update(before.survey.decisions)
    holds(feed(after, DALY | at(65, 130, "35F 379"))["0"], capacity=None, remaining_capacity=130)


def test_a_short_recording():
    decoder, now = decoder_for(), 0
    for charge in range(70, 63, -1):
        for _ in range(4):
            for can_id, data in (DALY | at(charge, 2 * charge, "35F 379")).items():
                decoder.feed([(int(can_id, 16), bytes.fromhex(data))], now := now + 0.1)
    decoder.finish()
    holds(decoder.batteries.known_values()["0"], capacity=None, remaining_capacity=128)
