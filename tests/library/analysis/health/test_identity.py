"""A history belongs to one battery of one size. It waits while another is there."""

from functools import cache

import pytest

from custom_components.battery_bus.batterybus.analysis.health.record import Health

from .battery import START, Battery, known_figures, play, restarted, with_values

DAYS = 3 * 1440  # rows, a minute apart


@cache
def rows():
    return list(Battery(amp_hours=80).rows(6))


def minutes(start, end, **said):
    """The rows that follow the first three days."""
    return with_values(rows()[DAYS + start : DAYS + end], **said)


def earned(**said):
    health = play(with_values(rows()[:DAYS], **said))
    assert known_figures(health)["equivalent_cycles"] == 2.3
    assert "measured_capacity" in known_figures(health)
    return health


def history(health):
    return {
        key: known_figures(health).get(key)
        for key in ("equivalent_cycles", "measured_capacity", "internal_resistance")
    }


SIZES = {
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


@pytest.mark.parametrize("away", [11, 300])
@pytest.mark.parametrize(("usual", "other"), SIZES.values(), ids=SIZES)
def test_the_history_resumes_when_the_size_returns(usual, other, away):
    health = earned(**usual)
    before = history(health)
    health = restarted(play(minutes(0, away, **other), health))
    assert "measured_capacity" not in known_figures(health)
    assert history(play(minutes(away, away + 1, **usual), health)) == before


def test_an_outage_is_no_time_with_another_count():
    """The modules of a stack stop, and start, one after another."""
    health = earned(module_count=4)
    play(minutes(0, 1, module_count=2), health)
    play(minutes(16, 18, module_count=2), health := restarted(health))
    assert health.figures()["equivalent_cycles"].missing == "a_steady_number_of_modules"
    assert history(play(minutes(18, 19, module_count=4), health)) == history(earned())


def test_many_sizes_fill_no_store_and_push_out_no_long_history():
    health = earned(module_count=16)
    for count in range(1, 16):
        play(minutes(12 * count, 12 * count + 12, module_count=count), health)
    assert len(health.earlier) <= 4
    assert history(play(minutes(200, 201, module_count=16), health)) == history(earned())


def test_a_smaller_capacity_adds_no_cycles_to_the_past():
    """One module of six is offline, and the battery says so only through its capacity."""
    health = earned()
    assert known_figures(play(minutes(0, 20, design_capacity=83), health))["equivalent_cycles"] == 2.3
    assert known_figures(play(minutes(20, 22), health))["equivalent_cycles"] == 2.3


def test_inverting_the_current_and_back_loses_nothing():
    health = earned()
    for time, values in minutes(0, 20):
        health.add(values, time, is_inverted=True)
    assert "measured_capacity" not in known_figures(health)
    assert history(play(minutes(20, 21), health)) == history(earned())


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
    health = play(minutes(0, 20, **new), restarted(earned(**old)))
    assert history(health) == {"equivalent_cycles": 0, "measured_capacity": None, "internal_resistance": None}
    assert "PPTBH" not in str(health.dump())
    assert history(play(minutes(20, 24, **old), restarted(health))) == history(earned())


def test_a_pack_that_has_returned_still_waits_out_a_moment_with_another_size():
    health = play(minutes(0, 5, serial_number="B2"), earned(serial_number="A1", module_count=4))
    play(minutes(5, 10, serial_number="A1", module_count=4), health)
    play(minutes(10, 12, serial_number="A1", module_count=3), health)
    assert health.figures()["equivalent_cycles"].missing == "a_steady_number_of_modules"


def test_a_history_from_before_serial_numbers_belongs_to_the_first_that_is_read():
    health = play(minutes(0, 5, serial_number="A1"), earned())
    assert history(health) == history(earned())
    assert "measured_capacity" not in known_figures(play(minutes(5, 15, serial_number="B2"), health))


@pytest.mark.parametrize(("serial", "lasting"), [("A3", 2), (None, 20), ("00000000", 20)])
def test_a_garbled_or_missing_serial_number_is_no_other_pack(serial, lasting):
    health = play(minutes(0, lasting, serial_number=serial), earned(serial_number="A1"))
    assert history(health) == history(earned())


def play_bank(healths, start, end, serials):
    """`serials` has the serial number at each address, or None for a pack that is silent."""
    for time, values in minutes(start, end):
        for health, serial in zip(healths, serials, strict=True):
            if serial:
                health.add(values | {"serial_number": serial}, time, neighbours=healths)
    return [known_figures(health).get("equivalent_cycles") for health in healths]


def bank():
    """Pack A1 has made 2.3 cycles, and pack B2 has made 0.8. The third address is unused."""
    return [
        earned(serial_number="A1"),
        play(with_values(rows()[DAYS - 1440 : DAYS], serial_number="B2")),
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
    play_bank(healths := bank(), 0, 15, ["B2", "B2", None])
    assert play_bank(healths, 15, 25, ["B2", "A1", None]) == [0.8, 2.3, None]


@pytest.mark.parametrize("first", ["A1", None])
def test_packs_that_share_a_serial_number_keep_their_own_histories(first):
    assert play_bank(bank(), 0, 20, [first, "B2", "A1"]) == [2.3, 0.8, 0]


def test_an_outage_is_no_time_in_which_a_full_charge_was_looked_for():
    never_full = list(Battery(charged_to=3.4).rows(2))
    health = play(never_full)
    watched = health.last[0] - health.watched_since
    play([(START + 30 * 86400, never_full[-1][1])], health)
    assert health.last[0] - health.watched_since == watched
