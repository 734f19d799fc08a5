import pytest

from custom_components.battery_bus.batterybus.health.sample import Sample, Step
from custom_components.battery_bus.batterybus.health.weak_cells import WeakCells

from .battery import Battery, needs_series, play, recording, restarted, shown, string


def named(moments):
    cells, before = WeakCells(), 0.5
    for taken, amps, volts in moments:
        cells.add(Sample(0, sum(volts), amps, cells=volts), Step(1, 100 * (before - taken), 0, False), 100)
        before = taken
    return tuple(figure.value for figure in cells.figures())


def test_a_thousand_healthy_strings_name_no_cell():
    assert [seed for seed in range(1000) if named(string(seed) * 3) != (None, None)] == []


@pytest.mark.parametrize(("odd", "expected"), [({"small": 5}, (None, 5)), ({"ahead": 12}, (12, None))])
def test_an_odd_cell_is_named_in_the_third_cycle(odd, expected):
    for seed in range(20):
        assert named(string(seed, **odd) * 2) == (None, None)
        assert named(string(seed, **odd) * 3) == expected


def test_cycles_that_disagree_name_none():
    assert named(string(0, small=5) * 2 + string(0, small=6) + string(0, small=5)) == (None, None)


def test_the_count_of_cycles_survives_restarts():
    health, verdicts = None, []
    for number, (time, values) in enumerate(Battery().rows(3, step=120), start=1):
        cell = values["voltage"] / 16
        cells = {f"cell_voltage_{n}": cell - 0.3 * (n == 7 and cell < 3.2) for n in range(1, 17)}
        health = play([(time, values | cells)], health)
        if number % 720 == 0:
            verdicts.append(shown(health := restarted(health)).get("cell_empties_first"))
    assert verdicts == [None, None, 7]


@needs_series
def test_no_real_cell_is_blamed_for_its_place_in_mid_charge():
    rows = [row for _, row in recording("diy_16_cells")]
    charge = [(0, row["current"], [row[f"cell_voltage_{n}"] for n in range(1, 17)]) for row in rows]
    assert named([*charge, (0.5, -10, [3.28] * 16)] * 4) == (None, None)
