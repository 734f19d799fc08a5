import pytest

from custom_components.battery_bus.batterybus.analysis.health.sample import Sample, Step
from custom_components.battery_bus.batterybus.analysis.health.weak_cells import WeakCells

from .battery import Battery, known_figures, needs_series, play, recording, restarted
from .strings import string

REAL = [pytest.param(name, marks=needs_series) for name in ("lab_cell_c20", "lab_cell_c2")]


def named(moments):
    cells, before = WeakCells(), 0.5
    for taken, amps, volts in moments:
        cells.add(Sample(0, sum(volts), amps, cells=volts), Step(1, 100 * (before - taken), 0, False), 100)
        before = taken
    return tuple(figure.value for figure in cells.figures())


@pytest.mark.parametrize(("balance", "most"), [(0.005, 0), (0.01, 1)])
def test_a_thousand_healthy_strings_name_no_cell(balance, most):
    assert sum(any(named(string(seed, balance=balance) * 3)) for seed in range(1000)) <= most


@pytest.mark.parametrize("curve", REAL)
def test_healthy_strings_with_a_real_cells_sharp_ends_name_none(curve):
    assert [seed for seed in range(100) if any(named(string(seed, curve, balance=0.003) * 3))] == []


@pytest.mark.parametrize("curve", ["drawn", *REAL])
@pytest.mark.parametrize(
    ("odd", "expected"),
    [({"small": 0.15}, (None, 3)), ({"ahead": 0.06}, (3, None)), ({"small": 0.2, "ahead": 0.07}, (3, 3))],
)
def test_an_odd_cell_is_named_in_the_third_cycle(curve, odd, expected):
    for seed in range(10):
        cycle = string(seed, curve, balance=0.003, **odd)
        assert named(cycle * 2) == (None, None)
        assert named(cycle * 3) == expected


def test_cycles_that_disagree_name_none():
    cycle = string(0, small=0.15)
    another = [(taken, amps, volts[::-1]) for taken, amps, volts in cycle]
    assert named(cycle * 2 + another + cycle) == (None, None)


def test_the_count_of_cycles_survives_restarts():
    health, verdicts = None, []
    for number, (time, values) in enumerate(Battery().rows(3, step=120), start=1):
        cell = values["voltage"] / 16
        cells = {f"cell_voltage_{n}": cell - 0.3 * (n == 7 and cell < 3.2) for n in range(1, 17)}
        health = play([(time, values | cells)], health)
        if number % 720 == 0:
            verdicts.append(known_figures(health := restarted(health)).get("cell_empties_first"))
    assert verdicts == [None, None, 7]


@needs_series
def test_no_real_cell_is_blamed_for_its_place_in_mid_charge():
    rows = [row for _, row in recording("diy_16_cells")]
    charge = [(0, row["current"], [row[f"cell_voltage_{n}"] for n in range(1, 17)]) for row in rows]
    assert named([*charge, (0.5, -10, [3.28] * 16)] * 4) == (None, None)
