"""Tests of a health record as a whole: its figures, what they need, and its size and robustness."""

import gc
import json
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from custom_components.battery_bus.batterybus.analysis.health.record import KEYS, Health
from custom_components.battery_bus.batterybus.vocabulary import term

from .battery import DAY, ROWS_PER_DAY, START, Battery, as_stored, known_figures, play, restarted, with_values

THREE_DAYS = 3 * ROWS_PER_DAY


@cache
def week():
    """Return eight days of a battery that holds 80 Ah, though its BMS states 100 Ah."""
    return list(Battery(amp_hours=80).rows(8))


def shifted(rows, seconds):
    """Return the rows with `seconds` added to their times."""
    return [(time + seconds, values) for time, values in rows]


def with_daily_gap(rows):
    """Return the rows without ten minutes of each day's discharge."""
    gap_start = 30_000  # in seconds since the day began
    return ((time, values) for time, values in rows if not 0 <= (time - START) % DAY - gap_start < 600)


def test_a_new_battery_says_what_each_figure_needs():
    figures = Health().figures()
    assert tuple(figures) == KEYS
    assert all(figure.value is None and figure.missing for figure in figures.values())


def test_a_week_gives_the_true_figures_and_not_those_of_the_bms():
    figures = known_figures(play(week()))
    assert figures["equivalent_cycles"] == pytest.approx(6.3, abs=0.3)
    assert figures["efficiency"] == 99
    assert figures["measured_capacity"] == pytest.approx(77, abs=1)
    assert figures["internal_resistance"] == pytest.approx(16, abs=1)


@pytest.mark.parametrize(
    "rows",
    [
        pytest.param(Battery(floor=0.2).rows(3), id="never empty"),
        pytest.param(Battery(charged_to=3.4).rows(3), id="never full"),
        pytest.param(with_values(Battery().rows(3), temperature=5), id="cold"),
        pytest.param(with_daily_gap(Battery().rows(3)), id="long gaps"),
    ],
)
def test_no_capacity_without_its_conditions(rows):
    assert play(rows).figures()["measured_capacity"] == (None, "one_slow_discharge_between_two_full_charges")


def with_rest(rows, starts_rest, hours):
    """Return the rows from the second day on, with some hours at 0 A inserted.

    The rest follows the first row for which `starts_rest(values, next_values)` is true.
    """
    rows = rows[ROWS_PER_DAY:]
    index = next(index for index in range(len(rows)) if starts_rest(rows[index][1], rows[index + 1][1]))
    time, values = rows[index]
    rest = [(time + 60 * minute, values | {"current": 0}) for minute in range(1, 60 * hours)]
    return rows[: index + 1] + rest + shifted(rows[index + 1 :], 3600 * hours)


def test_waiting_at_empty_for_the_sun_costs_no_capacity():
    rows = with_rest(week()[:3200], lambda now, then: now["current"] < 0 < then["current"], 8)
    assert known_figures(play(rows))["measured_capacity"] == pytest.approx(77, abs=1)


def test_hours_at_zero_on_the_way_down_give_no_capacity():
    rows = with_rest(week()[:3200], lambda now, _: now["state_of_charge"] == 60, 4)
    assert "measured_capacity" not in known_figures(play(rows))


def test_a_capacity_lasts_a_year():
    health = play(week()[:THREE_DAYS])
    assert "measured_capacity" in known_figures(health)
    assert "measured_capacity" not in known_figures(play(shifted(week()[:1], 370 * DAY), health))


def test_a_backwards_current_gives_no_figure_that_depends_on_its_direction():
    backwards = ((time, values | {"current": -values["current"]}) for time, values in week())
    figures = known_figures(play(backwards))
    assert not figures.keys() & {"efficiency", "measured_capacity", "internal_resistance"}
    assert figures["equivalent_cycles"] == pytest.approx(6.3, rel=0.1)


@pytest.mark.parametrize("clock_jump", [0, -30 * DAY])
def test_another_number_of_modules_starts_afresh(clock_jump):
    health = play(with_values(week()[:THREE_DAYS], module_count=2))
    fourth_day = week()[THREE_DAYS:]
    play(with_values(fourth_day[:5], module_count=3), health)
    assert known_figures(health) == {}
    play(with_values(shifted(fourth_day[5:30], clock_jump), module_count=3), health)
    assert known_figures(health)["equivalent_cycles"] == 0
    assert "measured_capacity" not in known_figures(health)


def test_a_module_that_drops_out_for_a_moment_loses_nothing():
    rows = week()[:THREE_DAYS]
    health = play(with_values(rows[:4301], module_count=2))
    play(with_values(rows[4301:4305], module_count=1), health)
    play(with_values(rows[4305:], module_count=2), health)
    assert known_figures(health) == known_figures(play(rows))


def test_a_clock_that_goes_back_gives_no_full_charge_in_the_future():
    health = play(week()[:3400])
    before = known_figures(health)
    play(shifted(week()[3400:3410], -30 * DAY), health)
    assert before.keys() - known_figures(health).keys() == {"last_full"}
    figures = known_figures(play(shifted(week()[3410:5760], -30 * DAY), health))
    assert figures["last_full"].startswith("2023-10-19")
    assert figures["measured_capacity"] == pytest.approx(77, abs=1)


def count_objects(root):
    """Count the containers and numbers that an object holds, whether they are stored or not."""
    if isinstance(root, type | str):
        return 0
    return 1 + sum(map(count_objects, gc.get_referents(root)))


def test_a_year_grows_neither_memory_nor_the_store():
    second_day = list(Battery(load=20).rows(2, step=300))[288:]
    daily_rows = []
    for time, values in second_day:
        cells = {f"cell_voltage_{number}": values["voltage"] / 16 for number in (1, 2, 3)}
        daily_rows.append((time, values | cells))
    health = play(week())

    def size_after(days):
        for day in days:
            play(shifted(daily_rows, day * DAY), health)
        return {"objects": count_objects(health), "characters": len(json.dumps(health.dump()))}

    after_two_months = size_after(range(8, 61))
    after_a_year = size_after(range(61, 373))
    assert after_a_year == pytest.approx(after_two_months, rel=0.05)
    assert after_a_year["characters"] < 4000


def any_value(key, *usual):
    """Return a strategy for a key: unknown, one of its usual values, or any possible value."""
    return st.none() | st.sampled_from(usual) | st.floats(term(key).low, term(key).high)


ANY_VALUES = st.fixed_dictionaries(
    {"voltage": any_value("voltage", 47.5, 52.8, 56), "current": any_value("current", 0, 1, -15, 40)},
    optional={
        "state_of_charge": any_value("state_of_charge", 0, 40, 80),
        "temperature": any_value("temperature", 20),
        "design_capacity": any_value("design_capacity", 100),
        "module_count": st.sampled_from([None, 0, 1, 2]),
        **{f"cell_voltage_{n}": any_value("cell_voltage", 2.9, 3.3, 3.6) for n in (1, 2, 3, "max", "min")},
    },
)


@cache
def stored_record():
    """Return the stored form of a record that has measured a little over a day."""
    return as_stored(play(week()[:1900]))


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.lists(st.tuples(ANY_VALUES, st.sampled_from([-DAY, -1, 0, 0.001, 2, 60, 400, DAY])), max_size=12))
def test_any_values_at_any_times_leave_a_consistent_record(moments):
    health = Health.load(stored_record())
    time = health.last[0]
    for values, pause in moments:
        for _ in range(6):
            time += pause
            health.add(values, time)
        assert all((figure.value is None) != (figure.missing is None) for figure in health.figures().values())
    assert restarted(health).figures() == health.figures()
