"""Tests that health is measured only for LFP cells, and that their number is found."""

import pytest

from .battery import DAY, LEAD, NMC, START, Battery, figures_over_time, known_figures, play, with_values


def with_cell_voltages(rows, cell_count):
    """Yield the rows with a highest and a lowest cell voltage added, 10 mV apart."""
    for time, values in rows:
        mean = values["voltage"] / cell_count
        yield time, values | {"cell_voltage_max": mean + 0.005, "cell_voltage_min": mean - 0.005}


@pytest.mark.parametrize("floor", [0.1, 0.6])
@pytest.mark.parametrize("reported", [(), ("limit",), ("cells",), ("limit", "cells")])
@pytest.mark.parametrize(
    ("curve", "cells", "limit"),
    [(NMC, 13, 54.0), (NMC, 13, 54.6), (NMC, 14, 57.4), (NMC, 96, 394), (LEAD, 24, 56.4), (LEAD, 6, 14.1)],
)
def test_another_chemistry_is_unknown_from_its_first_discharge(curve, cells, limit, reported, floor):
    stated = {"design_capacity": 100, "charge_voltage_limit": limit if "limit" in reported else None}
    battery = Battery(curve=curve, cells=cells, charged_to=limit / cells, floor=floor, stated=stated)
    rows = battery.rows(2, step=300)
    if "cells" in reported:
        rows = with_cell_voltages(rows, cells)
    for time, figures in figures_over_time(rows):
        assert time < START + DAY / 2 or figures == {}


@pytest.mark.parametrize(("curve", "cells", "limit"), [(NMC, 14, 57.4), (LEAD, 24, 56.4)])
def test_another_chemistry_is_detected_without_the_state_of_charge(curve, cells, limit):
    stated = {"state_of_charge": None, "design_capacity": 100, "charge_voltage_limit": limit}
    battery = Battery(curve=curve, cells=cells, charged_to=limit / cells, floor=0.1, stated=stated)
    assert known_figures(play(battery.rows(1.5, step=120))) == {}


def test_lfp_needs_no_state_of_charge():
    rows = with_values(Battery(amp_hours=55).rows(2), state_of_charge=None)
    assert known_figures(play(rows))["measured_capacity"] == pytest.approx(53, abs=1)


@pytest.mark.parametrize("cells", [4, 8, 15, 16])
def test_a_short_lfp_string_is_known_by_its_plateau(cells):
    rows = Battery(cells=cells, stated={"design_capacity": 100}).rows(3, step=100)
    assert known_figures(play(rows))["measured_capacity"] == pytest.approx(96, abs=2)


@pytest.mark.parametrize("amp_hours", [55, 65])
def test_a_worn_battery_is_lfp_though_it_is_empty_at_mid_charge(amp_hours):
    battery = Battery(amp_hours=amp_hours, floor=0.005, stated={"design_capacity": 100})
    rows = battery.rows(3, step=100)
    assert known_figures(play(rows))["measured_capacity"] == pytest.approx(battery.usable_capacity, rel=0.02)


def test_days_at_empty_do_not_make_a_worn_battery_another_chemistry():
    health = play(Battery(amp_hours=70).rows(3, step=100))
    empty = {"voltage": 47.5, "current": -0.1, "state_of_charge": 31} | Battery().stated
    play(((START + second, empty) for second in range(3 * DAY, 5 * DAY, 100)), health)
    assert "measured_capacity" in known_figures(health)


def test_a_long_string_needs_its_cell_voltages():
    battery = Battery(cells=120, stated={"design_capacity": 100, "charge_voltage_limit": 432})
    rows = list(battery.rows(3, step=100))
    assert known_figures(play(rows)) == {}
    figures = known_figures(play(with_cell_voltages(rows, 120)))
    assert figures["measured_capacity"] == pytest.approx(96, abs=2)
    assert figures["cell_voltage_spread_at_full"] == 0.01
