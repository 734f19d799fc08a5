"""How a bank adds up the numbers, signals and flags of its members."""

import pytest

from custom_components.battery_bus.batterybus.state.bank import Bank, Member

HOT = "alarm_over_temperature"
FULL = "protection_over_voltage"
AWAY = "away"
UNABLE = "cannot report it"
ABSENT = "absent"


def bank_of(*members):
    """Return a bank whose members have these values, and no raised flags."""
    return Bank(Member(values, set(values), ()) for values in members)


@pytest.mark.parametrize(
    ("key", "first", "second", "total"),
    [
        ("voltage", 400.1, 401.1234, 400.612),
        ("current", 10, -4, 6),
        ("output_power", 1000, 500, 1500),
        ("state_of_charge", 40, 60, 50),
        ("state_of_health", 90, 100, 95),
        ("capacity", 50, 100, 150),
        ("remaining_capacity", 20, 70, 90),
        ("stored_energy", 4.5, 2, 6.5),
        ("module_count", 4, 5, 9),
        ("charge_current_limit", 25, 10, 35),
        ("discharge_current_limit", 30, 20, 50),
        ("cell_voltage_max", 3.301, 3.402, 3.402),
        ("cell_voltage_min", 3.301, 3.402, 3.301),
        ("cell_temperature_max", 25, -2, 25),
        ("cell_temperature_min", 25, -2, -2),
    ],
)
def test_a_total_needs_every_member_that_is_not_missing(key, first, second, total):
    assert bank_of({key: first}, {key: second}).values()[key] == total
    assert bank_of({key: first}, {key: None}).values()[key] is None
    assert bank_of({key: first}, {"cycle_count": 1}).values() == {}
    assert bank_of({key: first}, {}).values() == {}
    here = Member({key: first}, {key}, ())
    missing = Member({}, {key}, (), is_missing=True)
    assert Bank([here, missing]).values()[key] == first
    assert Bank([here, here], is_finding_members=True).values() == {}


@pytest.mark.parametrize(
    ("capacity", "charge", "expected"), [(100, 60, 53.333), (None, 60, 50), (100, None, None)]
)
def test_the_state_of_charge_is_weighted_by_capacity_where_that_is_known(capacity, charge, expected):
    both = bank_of({"capacity": 50, "state_of_charge": 40}, {"capacity": capacity, "state_of_charge": charge})
    assert both.values()["state_of_charge"] == expected


def test_the_status_and_the_spread_are_those_of_the_whole_bank():
    values = bank_of(
        {"current": 2, "cell_voltage_max": 3.4, "cell_voltage_min": 3.39},
        {"current": -5, "cell_voltage_max": 3.3, "cell_voltage_min": 3.29},
    ).values()
    assert values["status"] == "discharging"
    assert values["cell_voltage_spread"] == 0.11


@pytest.mark.parametrize(
    ("here", "present", "complete"),
    [
        ((), False, False),
        ((False, False), False, False),
        ((True, False), True, False),
        ((True, True), True, True),
    ],
)
def test_a_bank_is_there_while_one_member_is(here, present, complete):
    bank = bank_of(*({"problem": True} if is_here else {} for is_here in here))
    assert bank.is_present == present
    assert bank.is_complete == complete
    assert bank.values().get("problem") == (present or None)


@pytest.mark.parametrize("key", ["problem", "force_charge_requested"])
@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (True, False, True),
        (True, None, True),
        (True, AWAY, True),
        (True, UNABLE, True),
        (False, False, False),
        (False, None, None),
        (False, AWAY, ABSENT),
        (False, UNABLE, False),
        (UNABLE, UNABLE, ABSENT),
    ],
)
def test_a_signal_is_on_if_any_member_has_it_on_and_off_only_when_all_have_it_off(
    key, first, second, expected
):
    special = {AWAY: Member({}, {key}, ()), UNABLE: Member({"voltage": 400}, {"voltage"}, ())}
    members = [special.get(state) or Member({key: state}, {key}, ()) for state in (first, second)]
    assert Bank(members).values().get(key, ABSENT) is expected


def test_a_member_that_left_with_a_flag_raised_is_still_a_problem():
    away = Member({}, {"problem"}, {HOT})
    assert Bank([away, Member({"problem": False}, {"problem"}, ())]).values() == {
        "problem": True,
        "condition": "warning",
        "active_alarm": "alarm_over_temperature",
    }
    assert Bank([away, Member({"problem": True}, {"problem"}, {FULL})]).raised == {HOT, FULL}


def test_a_bank_without_flags_gives_an_all_clear():
    values = bank_of({"problem": False}, {"problem": False}).values()
    assert values == {"problem": False, "condition": "ok", "active_alarm": "none"}
