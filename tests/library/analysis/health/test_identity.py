"""Tests that a history belongs to one battery of one size, and is set aside while another is there."""

from functools import cache

import pytest

from custom_components.battery_bus.batterybus.analysis.health.record import Health

from .battery import DAY, ROWS_PER_DAY, START, Battery, known_figures, play, restarted, with_values

THREE_DAYS = 3 * ROWS_PER_DAY


@cache
def six_days():
    """Return six days of a battery of 80 Ah, with one row a minute."""
    return list(Battery(amp_hours=80).rows(6))


def minutes(start, end, **changes):
    """Return the rows from minute `start` to minute `end` after the first three days, with changed values."""
    return with_values(six_days()[THREE_DAYS + start : THREE_DAYS + end], **changes)


def measured_battery(**changes):
    """Return a record that has measured the first three days, with changed values in each row."""
    health = play(with_values(six_days()[:THREE_DAYS], **changes))
    assert known_figures(health)["equivalent_cycles"] == 2.3
    assert "measured_capacity" in known_figures(health)
    return health


def lasting_figures(health):
    """Return the figures that take days to measure, and so show which history is in use."""
    return {
        key: known_figures(health).get(key)
        for key in ("equivalent_cycles", "measured_capacity", "internal_resistance")
    }


# The values at the usual size, and at another one.
SIZE_CHANGES = {
    "the count": ({"module_count": 4}, {"module_count": 3}),
    "the count and the capacity": ({"module_count": 4}, {"module_count": 3, "design_capacity": 75}),
    "the capacity": ({}, {"design_capacity": 50}),
    "one offline of the count": (
        {"module_count": 4, "modules_online": 4, "modules_offline": 0},
        {"module_count": 4, "modules_online": 3, "modules_offline": 1},
    ),
    "one offline and no count": ({"modules_online": 4}, {"modules_online": 3, "modules_offline": 1}),
    "one more": ({"module_count": 4}, {"module_count": 5}),
}


@pytest.mark.parametrize("minutes_away", [11, 300])
@pytest.mark.parametrize(("usual", "other"), SIZE_CHANGES.values(), ids=SIZE_CHANGES)
def test_the_history_resumes_when_the_size_returns(usual, other, minutes_away):
    health = measured_battery(**usual)
    before = lasting_figures(health)
    health = restarted(play(minutes(0, minutes_away, **other), health))
    assert "measured_capacity" not in known_figures(health)
    play(minutes(minutes_away, minutes_away + 1, **usual), health)
    assert lasting_figures(health) == before


def test_an_outage_does_not_count_towards_accepting_a_new_size():
    """The modules of a stack stop, and start, one after another."""
    health = measured_battery(module_count=4)
    play(minutes(0, 1, module_count=2), health)
    health = restarted(health)
    play(minutes(16, 18, module_count=2), health)
    assert health.figures()["equivalent_cycles"].missing == "a_steady_number_of_modules"
    assert lasting_figures(play(minutes(18, 19, module_count=4), health)) == lasting_figures(
        measured_battery()
    )


def test_many_sizes_neither_grow_the_record_nor_displace_a_long_history():
    health = measured_battery(module_count=16)
    for count in range(1, 16):
        play(minutes(12 * count, 12 * count + 12, module_count=count), health)
    assert len(health.earlier) <= 4
    assert lasting_figures(play(minutes(200, 201, module_count=16), health)) == lasting_figures(
        measured_battery()
    )


def test_a_smaller_capacity_adds_no_cycles_to_the_past():
    """One module of six is offline, and the battery says so only through its capacity."""
    health = measured_battery()
    assert known_figures(play(minutes(0, 20, design_capacity=83), health))["equivalent_cycles"] == 2.3
    assert known_figures(play(minutes(20, 22), health))["equivalent_cycles"] == 2.3


def test_inverting_the_current_and_back_loses_nothing():
    health = measured_battery()
    for time, values in minutes(0, 20):
        health.add(values, time, is_inverted=True)
    assert "measured_capacity" not in known_figures(health)
    assert lasting_figures(play(minutes(20, 21), health)) == lasting_figures(measured_battery())


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({"serial_number": "PPTBH0231"}, {"serial_number": "PPTBH0977"}),
        (
            {"serial_number_1": "PPTBH024", "serial_number_2": "31"},
            {"serial_number_1": "PPTBH024", "serial_number_2": "77"},
        ),
    ],
)
def test_a_replacement_starts_afresh_and_the_old_pack_resumes(old, new):
    health = play(minutes(0, 20, **new), restarted(measured_battery(**old)))
    assert lasting_figures(health) == {
        "equivalent_cycles": 0,
        "measured_capacity": None,
        "internal_resistance": None,
    }
    assert "PPTBH" not in str(health.dump())
    assert lasting_figures(play(minutes(20, 24, **old), restarted(health))) == lasting_figures(
        measured_battery()
    )


def test_a_pack_that_has_returned_does_not_accept_a_new_size_at_once():
    health = play(minutes(0, 5, serial_number="B2"), measured_battery(serial_number="A1", module_count=4))
    play(minutes(5, 10, serial_number="A1", module_count=4), health)
    play(minutes(10, 12, serial_number="A1", module_count=3), health)
    assert health.figures()["equivalent_cycles"].missing == "a_steady_number_of_modules"


def test_a_history_from_before_serial_numbers_belongs_to_the_first_that_is_read():
    health = play(minutes(0, 5, serial_number="A1"), measured_battery())
    assert lasting_figures(health) == lasting_figures(measured_battery())
    assert "measured_capacity" not in known_figures(play(minutes(5, 15, serial_number="B2"), health))


@pytest.mark.parametrize(("serial", "duration"), [("A3", 2), (None, 20), ("00000000", 20)])
def test_a_garbled_or_missing_serial_number_is_not_taken_for_another_pack(serial, duration):
    health = play(minutes(0, duration, serial_number=serial), measured_battery(serial_number="A1"))
    assert lasting_figures(health) == lasting_figures(measured_battery())


def play_bank(health_records, start, end, serials):
    """Play some minutes at every address, and return the equivalent cycles of each.

    `serials` has the serial number at each address, or None for a pack that is silent.
    """
    for time, values in minutes(start, end):
        for health, serial in zip(health_records, serials, strict=True):
            if serial:
                health.add(values | {"serial_number": serial}, time, neighbours=health_records)
    return [known_figures(health).get("equivalent_cycles") for health in health_records]


def bank():
    """Return the records of three addresses: pack A1 with 2.3 cycles, B2 with 0.8, and an unused one."""
    return [
        measured_battery(serial_number="A1"),
        play(with_values(six_days()[THREE_DAYS - ROWS_PER_DAY : THREE_DAYS], serial_number="B2")),
        Health(),
    ]


@pytest.mark.parametrize(
    ("serials", "cycles"),
    [
        pytest.param(["B2", "A1", None], [0.8, 2.3, None], id="swapped"),
        pytest.param(["C3", "A1", "B2"], [0, 2.3, 0.8], id="a new master"),
        pytest.param(["B2", None, None], [0.8, None, None], id="the master removed"),
    ],
)
def test_a_history_follows_its_pack_to_another_address(serials, cycles):
    assert play_bank(bank(), 0, 20, serials) == cycles


def test_swapped_packs_whose_serial_numbers_are_read_at_different_times():
    health_records = bank()
    play_bank(health_records, 0, 15, ["B2", "B2", None])
    assert play_bank(health_records, 15, 25, ["B2", "A1", None]) == [0.8, 2.3, None]


@pytest.mark.parametrize("first", ["A1", None])
def test_packs_that_share_a_serial_number_keep_their_own_histories(first):
    assert play_bank(bank(), 0, 20, [first, "B2", "A1"]) == [2.3, 0.8, 0]


def test_an_outage_does_not_count_as_time_without_a_full_charge():
    never_full = list(Battery(charged_to=3.4).rows(2))
    health = play(never_full)
    watched_seconds = health.last[0] - health.watched_since
    _, last_values = never_full[-1]
    play([(START + 30 * DAY, last_values)], health)
    assert health.last[0] - health.watched_since == watched_seconds
