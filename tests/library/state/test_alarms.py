import pytest

from custom_components.battery_bus.batterybus.state.alarms import Alarms, by_gravity

HOT, FULL = "alarm_over_temperature", "protection_over_voltage"


@pytest.fixture
def alarms():
    alarms = Alarms()
    alarms.restore({}, [])
    return alarms


def test_a_flag_stays_raised_while_its_frame_does_not_speak_of_it(alarms):
    alarms.hear(1, {HOT: True, "voltage": 50})
    alarms.hear(1, {"voltage": 50})
    alarms.end_round({HOT})
    assert alarms.take_pending() == [(HOT, True)]
    alarms.hear(1, {HOT: None})
    assert (alarms.take_pending(), alarms.raised) == ([(HOT, False)], {})


def test_only_the_frames_that_raised_a_flag_can_end_it(alarms):
    for frame, raised in ((1, True), (2, True), (3, False), (1, False)):
        alarms.hear(frame, {HOT: raised})
    assert alarms.take_pending() == [(HOT, True)]
    alarms.hear(2, {HOT: False})
    assert alarms.take_pending() == [(HOT, False)]


def test_a_flag_whose_frame_is_not_known_ends_with_a_round_in_which_it_is_seen_clear(alarms):
    alarms.restore({HOT: [], FULL: [1]}, [])
    alarms.disown(1)
    alarms.hear(2, {HOT: False})
    assert alarms.take_pending() == []
    alarms.end_round({HOT})
    assert (alarms.take_pending(), list(alarms.raised)) == ([(HOT, False)], [FULL])


def test_what_a_new_battery_is_found_with_is_no_news():
    alarms = Alarms()
    alarms.end_round(())
    alarms.hear(1, {HOT: True, FULL: False})
    alarms.hear(1, {HOT: True, FULL: True})
    alarms.end_round({HOT, FULL})
    alarms.hear(2, {"fault_cell": True})
    assert alarms.take_pending() == [(FULL, True), ("fault_cell", True)]


def test_changes_that_wait_are_bounded_and_end_in_the_truth(alarms):
    alarms.hear(1, {FULL: True})
    for number in range(1001):
        alarms.hear(2, {HOT: number % 2 == 0})
    assert alarms.take_pending() == [(FULL, True), *[(HOT, True), (HOT, False)] * 5, (HOT, True)]


def test_the_end_of_a_flag_that_is_held_on_waits_and_is_void_if_it_returns(alarms):
    alarms.hear(1, {HOT: True})
    alarms.hear(1, {HOT: False})
    assert alarms.take_pending(held_on={HOT}) == [(HOT, True)]
    alarms.hear(1, {HOT: True})
    assert alarms.take_pending() == []
    alarms.hear(1, {HOT: False})
    assert alarms.take_pending(held_on={HOT}) == []
    assert alarms.take_pending() == [(HOT, False)]


def test_the_owner_can_dismiss_a_raised_flag_and_no_other(alarms):
    alarms.hear(1, {HOT: True, FULL: True})
    alarms.take_pending()
    alarms.dismiss([HOT, "fault_cell"])
    assert (alarms.take_pending(), list(alarms.raised)) == ([(HOT, False)], [FULL])


def test_after_a_restart_only_what_was_not_told_is_told(alarms):
    alarms.restore({HOT: [1], FULL: [1]}, [(FULL, True)])
    alarms.end_round({HOT, FULL})
    alarms.hear(1, {HOT: True, FULL: True, "fault_cell": True})
    assert alarms.take_pending() == [(FULL, True), ("fault_cell", True)]
    assert alarms.take_pending() == []


def test_a_flag_of_a_frame_that_is_now_read_otherwise_can_still_end(alarms):
    alarms.hear(1, {HOT: True})
    alarms.disown(1)
    alarms.hear(2, {HOT: False})
    alarms.end_round({HOT})
    assert alarms.take_pending() == [(HOT, True), (HOT, False)]


def test_a_held_flag_that_returns_and_ends_again_ends_once(alarms):
    alarms.restore({HOT: [1]}, [])
    alarms.hear(1, {HOT: False})
    assert alarms.take_pending(held_on={HOT}) == []
    alarms.hear(1, {HOT: True})
    alarms.hear(1, {HOT: False})
    assert alarms.take_pending() == [(HOT, False)]


def test_a_flag_that_its_frame_still_carries_stays_raised_when_the_frame_is_read_otherwise(alarms):
    alarms.hear(1, {HOT: True, FULL: True})
    alarms.disown(1, {HOT})
    alarms.end_round({HOT, FULL})
    assert list(alarms.raised) == [HOT]


def test_a_flag_that_is_held_on_does_not_hold_back_its_rise(alarms):
    alarms.hear(1, {HOT: True})
    assert alarms.take_pending(held_on={HOT}) == [(HOT, True)]
    assert alarms.take_pending() == []


def test_the_gravest_flag_leads_and_a_cause_comes_before_a_vague_one():
    flags = ["protection_under_voltage", "protection_general", HOT]
    assert by_gravity(reversed(flags)) == flags


def test_a_system_has_a_flag_for_as_long_as_one_of_its_parts_does(alarms):
    changed = [alarms.hear_part(*said) for said in (("1", [HOT]), ("2", [HOT]), ("1", []), ("2", []))]
    assert changed == [True, False, False, True]
    assert alarms.take_pending() == [(HOT, True), (HOT, False)]


def test_the_flag_of_a_deleted_part_ends_and_no_other(alarms):
    alarms.hear(0, {"fault_cell": True})
    alarms.hear_part("1", [HOT])
    alarms.hear_part("2", [FULL])
    alarms.keep_parts(["2"])
    alarms.end_round({HOT, FULL, "fault_cell"})
    assert set(alarms.raised) == {FULL, "fault_cell"}


@pytest.mark.parametrize(("frames", "is_own"), [([], True), ([0], True), ([-1], False), ([-1, 0x359], False)])
def test_a_flag_is_a_systems_own_while_no_part_stands_for_it(alarms, frames, is_own):
    alarms.restore({HOT: frames}, [])
    assert (HOT in alarms.own) is is_own
