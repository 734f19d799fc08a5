"""When a flag is raised and cleared, and which of those changes are announced."""

import pytest

from custom_components.battery_bus.batterybus.state.alarms import Alarms, OwnMessage, Part, by_gravity

HOT = "alarm_over_temperature"
FULL = "protection_over_voltage"


@pytest.fixture
def alarms():
    """Return the alarms of a battery that is known from an earlier run, so that every change is announced."""
    alarms = Alarms()
    alarms.restore({}, [])
    return alarms


def test_a_flag_stays_raised_while_its_frame_leaves_it_out(alarms):
    alarms.update(OwnMessage(1), {HOT: True, "voltage": 50})
    alarms.update(OwnMessage(1), {"voltage": 50})
    alarms.end_round({HOT})
    assert alarms.take_pending() == [(HOT, True)]
    alarms.update(OwnMessage(1), {HOT: None})
    assert alarms.take_pending() == [(HOT, False)]
    assert alarms.raised == {}


def test_only_the_frames_that_raised_a_flag_can_end_it(alarms):
    for frame, raised in ((1, True), (2, True), (3, False), (1, False)):
        alarms.update(OwnMessage(frame), {HOT: raised})
    assert alarms.take_pending() == [(HOT, True)]
    alarms.update(OwnMessage(2), {HOT: False})
    assert alarms.take_pending() == [(HOT, False)]


def test_a_flag_whose_frame_is_not_known_ends_with_a_round_in_which_it_is_seen_clear(alarms):
    alarms.restore({HOT: [], FULL: [OwnMessage(1)]}, [])
    alarms.forget_message(OwnMessage(1))
    alarms.update(OwnMessage(2), {HOT: False})
    assert alarms.take_pending() == []
    alarms.end_round({HOT})
    assert alarms.take_pending() == [(HOT, False)]
    assert list(alarms.raised) == [FULL]


def test_the_flags_that_a_new_battery_is_found_with_are_not_announced():
    alarms = Alarms()
    alarms.end_round(())
    alarms.update(OwnMessage(1), {HOT: True, FULL: False})
    alarms.update(OwnMessage(1), {HOT: True, FULL: True})
    alarms.end_round({HOT, FULL})
    alarms.update(OwnMessage(2), {"fault_cell": True})
    assert alarms.take_pending() == [(FULL, True), ("fault_cell", True)]


def test_pending_changes_are_bounded_and_end_in_the_present_state(alarms):
    alarms.update(OwnMessage(1), {FULL: True})
    for number in range(1001):
        alarms.update(OwnMessage(2), {HOT: number % 2 == 0})
    five_flaps = [(HOT, True), (HOT, False)] * 5
    assert alarms.take_pending() == [(FULL, True), *five_flaps, (HOT, True)]


def test_the_end_of_a_flag_that_is_held_on_waits_and_is_cancelled_if_it_returns(alarms):
    alarms.update(OwnMessage(1), {HOT: True})
    alarms.update(OwnMessage(1), {HOT: False})
    assert alarms.take_pending(held_on={HOT}) == [(HOT, True)]
    alarms.update(OwnMessage(1), {HOT: True})
    assert alarms.take_pending() == []
    alarms.update(OwnMessage(1), {HOT: False})
    assert alarms.take_pending(held_on={HOT}) == []
    assert alarms.take_pending() == [(HOT, False)]


def test_the_owner_can_dismiss_a_raised_flag_and_no_other(alarms):
    alarms.update(OwnMessage(1), {HOT: True, FULL: True})
    alarms.take_pending()
    alarms.dismiss([HOT, "fault_cell"])
    assert alarms.take_pending() == [(HOT, False)]
    assert list(alarms.raised) == [FULL]


def test_after_a_restart_only_unannounced_changes_are_announced(alarms):
    alarms.restore({HOT: [OwnMessage(1)], FULL: [OwnMessage(1)]}, [(FULL, True)])
    alarms.end_round({HOT, FULL})
    alarms.update(OwnMessage(1), {HOT: True, FULL: True, "fault_cell": True})
    assert alarms.take_pending() == [(FULL, True), ("fault_cell", True)]
    assert alarms.take_pending() == []


def test_a_flag_of_a_frame_that_is_now_read_differently_can_still_end(alarms):
    alarms.update(OwnMessage(1), {HOT: True})
    alarms.forget_message(OwnMessage(1))
    alarms.update(OwnMessage(2), {HOT: False})
    alarms.end_round({HOT})
    assert alarms.take_pending() == [(HOT, True), (HOT, False)]


def test_a_held_flag_that_returns_and_ends_again_ends_once(alarms):
    alarms.restore({HOT: [OwnMessage(1)]}, [])
    alarms.update(OwnMessage(1), {HOT: False})
    assert alarms.take_pending(held_on={HOT}) == []
    alarms.update(OwnMessage(1), {HOT: True})
    alarms.update(OwnMessage(1), {HOT: False})
    assert alarms.take_pending() == [(HOT, False)]


def test_a_flag_that_its_frame_still_carries_stays_raised_when_the_frame_is_read_differently(alarms):
    alarms.update(OwnMessage(1), {HOT: True, FULL: True})
    alarms.forget_message(OwnMessage(1), {HOT})
    alarms.end_round({HOT, FULL})
    assert list(alarms.raised) == [HOT]


def test_a_flag_that_is_held_on_does_not_hold_back_its_rise(alarms):
    alarms.update(OwnMessage(1), {HOT: True})
    assert alarms.take_pending(held_on={HOT}) == [(HOT, True)]
    assert alarms.take_pending() == []


def test_the_gravest_flag_leads_and_a_cause_comes_before_a_vague_one():
    flags = ["protection_under_voltage", "protection_general", HOT]
    assert by_gravity(reversed(flags)) == flags


def test_a_system_has_a_flag_for_as_long_as_one_of_its_parts_does(alarms):
    reports = [("1", [HOT]), ("2", [HOT]), ("1", []), ("2", [])]
    changed = [alarms.update_from_part(address, raised) for address, raised in reports]
    assert changed == [True, False, False, True]
    assert alarms.take_pending() == [(HOT, True), (HOT, False)]


def test_the_flag_of_a_deleted_part_ends_and_no_other(alarms):
    alarms.update(OwnMessage(0), {"fault_cell": True})
    alarms.update_from_part("1", [HOT])
    alarms.update_from_part("2", [FULL])
    alarms.forget_other_parts(["2"])
    alarms.end_round({HOT, FULL, "fault_cell"})
    assert set(alarms.raised) == {FULL, "fault_cell"}


@pytest.mark.parametrize(
    ("sources", "is_own"),
    [([], True), ([OwnMessage(0)], True), ([Part("1")], False), ([Part("1"), OwnMessage(0x359)], False)],
)
def test_a_flag_is_a_systems_own_while_no_part_has_raised_it(alarms, sources, is_own):
    alarms.restore({HOT: sources}, [])
    assert (HOT in alarms.own_flags) is is_own
