import gc
import json
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from custom_components.battery_bus.batterybus.analysis.health.record import KEYS, Health
from custom_components.battery_bus.batterybus.vocabulary import term

from .battery import DAY, START, Battery, known_figures, play, restarted, with_values


@cache
def week():
    return list(Battery(amp_hours=80).rows(8))


def later(rows, seconds):
    return [(time + seconds, values) for time, values in rows]


def test_a_new_battery_says_what_each_figure_needs():
    figures = Health().figures()
    assert tuple(figures) == KEYS
    assert all(figure.value is None and figure.missing for figure in figures.values())


def test_a_week_earns_the_figures_of_the_cells_not_of_the_bms():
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
        pytest.param(
            ((t, v) for t, v in Battery().rows(3) if (t - START) % DAY // 600 != 50), id="long gaps"
        ),
    ],
)
def test_no_capacity_without_its_conditions(rows):
    assert play(rows).figures()["measured_capacity"] == (None, "one_slow_discharge_between_two_full_charges")


def resting(rows, is_due, hours):
    """With a spell at 0 A after the first row of the second day that `is_due`."""
    rows = list(rows)
    at = next(n for n in range(1440, len(rows)) if is_due(rows[n][1], rows[n + 1][1]))
    time, values = rows[at]
    spell = [(time + 60 * n, values | {"current": 0}) for n in range(1, 60 * hours)]
    return rows[1440 : at + 1] + spell + later(rows[at + 1 :], 3600 * hours)


def test_waiting_at_empty_for_the_sun_costs_no_capacity():
    rows = resting(week()[:3200], lambda now, then: now["current"] < 0 < then["current"], 8)
    assert known_figures(play(rows))["measured_capacity"] == pytest.approx(77, abs=1)


def test_hours_at_zero_on_the_way_down_give_no_capacity():
    rows = resting(week()[:3200], lambda now, _: now["state_of_charge"] == 60, 4)
    assert "measured_capacity" not in known_figures(play(rows))


def test_a_capacity_lasts_a_year():
    health = play(week()[:4320])
    assert "measured_capacity" in known_figures(health)
    assert "measured_capacity" not in known_figures(play(later(week()[:1], 370 * DAY), health))


def test_a_backwards_current_measures_nothing_from_its_direction():
    figures = known_figures(play((time, values | {"current": -values["current"]}) for time, values in week()))
    assert not figures.keys() & {"efficiency", "measured_capacity", "internal_resistance"}
    assert figures["equivalent_cycles"] == pytest.approx(6.3, rel=0.1)


@pytest.mark.parametrize("jump", [0, -30 * DAY])
def test_another_number_of_modules_starts_afresh(jump):
    health = play(with_values(week()[:4320], module_count=2))
    play(with_values(week()[4320:4325], module_count=3), health)
    assert known_figures(health) == {}
    play(with_values(later(week()[4325:4350], jump), module_count=3), health)
    assert known_figures(health)["equivalent_cycles"] == 0
    assert "measured_capacity" not in known_figures(health)


def test_a_module_that_drops_out_for_a_moment_loses_nothing():
    rows = [
        (time, values | {"module_count": 2 - (4300 < n < 4305)}) for n, (time, values) in enumerate(week())
    ]
    assert known_figures(play(rows[:4320])) == known_figures(play(week()[:4320]))


def test_a_clock_that_goes_back_gives_no_full_charge_in_the_future():
    health = play(week()[:3400])
    before = known_figures(health)
    play(later(week()[3400:3410], -30 * DAY), health)
    assert before.keys() - known_figures(health).keys() == {"last_full"}
    figures = known_figures(play(later(week()[3410:5760], -30 * DAY), health))
    assert figures["last_full"].startswith("2023-10-19")
    assert figures["measured_capacity"] == pytest.approx(77, abs=1)


def objects_in(root):
    """How many containers and numbers it holds, stored or not."""
    if isinstance(root, type | str):
        return 0
    return 1 + sum(map(objects_in, gc.get_referents(root)))


def test_a_year_grows_neither_memory_nor_the_store():
    day = list(Battery(load=20).rows(2, step=300))[288:]
    day = [(time, v | {f"cell_voltage_{n}": v["voltage"] / 16 for n in (1, 2, 3)}) for time, v in day]
    health, sizes = play(week()), []
    for number in range(8, 373):
        play(later(day, number * DAY), health)
        if number in (60, 372):
            sizes.append((objects_in(health), len(json.dumps(health.dump()))))
    assert sizes[1] == pytest.approx(sizes[0], rel=0.05)
    assert sizes[1][1] < 4000


def any_value(key, *usual):
    return st.none() | st.sampled_from(usual) | st.floats(term(key).low, term(key).high)


_VALUES = st.fixed_dictionaries(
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
def stored():
    return json.dumps(play(week()[:1900]).dump())


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.lists(st.tuples(_VALUES, st.sampled_from([-DAY, -1, 0, 0.001, 2, 60, 400, DAY])), max_size=12))
def test_no_values_raise(moments):
    health = Health.load(json.loads(stored()))
    time = health.last[0]
    for values, pause in moments:
        for _ in range(6):
            health.add(values, time := time + pause)
        assert all((figure.value is None) != (figure.missing is None) for figure in health.figures().values())
    assert restarted(health).figures() == health.figures()
