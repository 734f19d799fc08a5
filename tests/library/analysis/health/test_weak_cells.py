"""Tests that a cell which fills or empties first is named, and that a healthy cell is not."""

import pytest

from custom_components.battery_bus.batterybus.analysis.health.sample import Sample, Step
from custom_components.battery_bus.batterybus.analysis.health.weak_cells import WeakCells

from .battery import Battery, known_figures, needs_series, play, recording, restarted
from .strings import string

REAL_CURVES = [pytest.param(name, marks=needs_series) for name in ("lab_cell_c20", "lab_cell_c2")]


def named_cells(moments):
    """Play moments from `string` to a battery of 100 Ah. Return the cells that fill and empty first."""
    weak_cells = WeakCells()
    previously_discharged = 0.5
    for discharged, amps, voltages in moments:
        sample = Sample(time=0, volts=sum(voltages), amps=amps, cells=voltages)
        amp_hours = 100 * (previously_discharged - discharged)
        weak_cells.add(sample, Step(1, amp_hours, watt_hours=0, reads_zero=False), capacity=100)
        previously_discharged = discharged
    return tuple(figure.value for figure in weak_cells.figures())


def seeds_that_name_a_cell(seed_count, curve, balance):
    """Return the seeds of the healthy strings in which a cell is named after three cycles."""
    return [seed for seed in range(seed_count) if any(named_cells(string(seed, curve, balance=balance) * 3))]


@pytest.mark.parametrize(("balance", "tolerated"), [(0.005, 0), (0.01, 1)])
def test_a_thousand_healthy_strings_name_no_cell(balance, tolerated):
    assert len(seeds_that_name_a_cell(1000, "drawn", balance)) <= tolerated


@pytest.mark.parametrize("curve", REAL_CURVES)
def test_healthy_strings_with_a_real_cells_sharp_ends_name_none(curve):
    assert seeds_that_name_a_cell(100, curve, balance=0.003) == []


@pytest.mark.parametrize("curve", ["drawn", *REAL_CURVES])
@pytest.mark.parametrize(
    ("odd", "expected"),
    [({"small": 0.15}, (None, 3)), ({"ahead": 0.06}, (3, None)), ({"small": 0.2, "ahead": 0.07}, (3, 3))],
)
def test_an_odd_cell_is_named_in_the_third_cycle(curve, odd, expected):
    for seed in range(10):
        cycle = string(seed, curve, balance=0.003, **odd)
        assert named_cells(cycle * 2) == (None, None)
        assert named_cells(cycle * 3) == expected


def test_cycles_that_disagree_name_none():
    cycle = string(0, small=0.15)
    cycle_with_cells_reversed = [(discharged, amps, volts[::-1]) for discharged, amps, volts in cycle]
    assert named_cells(cycle * 2 + cycle_with_cells_reversed + cycle) == (None, None)


def test_the_count_of_cycles_survives_restarts():
    rows_per_day = 720
    health = None
    named_each_day = []
    for row_number, (time, values) in enumerate(Battery().rows(3, step=120), start=1):
        mean_volts = values["voltage"] / 16
        cells = {f"cell_voltage_{number}": mean_volts for number in range(1, 17)}
        if mean_volts < 3.2:
            cells["cell_voltage_7"] -= 0.3
        health = play([(time, values | cells)], health)
        if row_number % rows_per_day == 0:
            health = restarted(health)
            named_each_day.append(known_figures(health).get("cell_empties_first"))
    assert named_each_day == [None, None, 7]


@needs_series
def test_no_real_cell_is_blamed_for_its_place_in_mid_charge():
    rows = [row for _, row in recording("diy_16_cells")]
    charge = [(0, row["current"], [row[f"cell_voltage_{n}"] for n in range(1, 17)]) for row in rows]
    half_discharged = (0.5, -10, [3.28] * 16)
    assert named_cells([*charge, half_discharged] * 4) == (None, None)
