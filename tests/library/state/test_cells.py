"""The count of cells: a reported count is used, and an unused slot does not count as an unknown cell."""

import pytest

from custom_components.battery_bus.batterybus.analysis.health.record import Health
from custom_components.battery_bus.batterybus.analysis.health.sample import Step, sample_of
from custom_components.battery_bus.batterybus.analysis.health.weak_cells import WeakCells
from custom_components.battery_bus.batterybus.state.cells import LFP, NMC, implied_cells
from tests.library.analysis.health.strings import string
from tests.library.protocols.serial.wire import read_capture, values_of
from tests.traffic import assert_values, decoder_for, feed, needs_captures, read, round_of

# 49.5 V, 50 % of 100 Ah, and fifteen cells of 3.3 V
GROWATT = (
    "311#021401F401F40063 312#0000000001000000 313#1356FF9C00FA3264 314#1388271000000032 319#C00CE40CE4010200 "
    "315#0CE40CE40CE40CE4 316#0CE40CE40CE40CE4 317#0CE40CE40CE40CE4 318#0CE40CE40CE40000 "
)
UNEVEN = {"cell_voltage_max": 3.4, "cell_voltage_min": 3.2, "state_of_charge": 60}


@needs_captures
@pytest.mark.parametrize(
    ("name", "kwh"), [("pace-jakiper-x5-rs232", 5.36), ("pylontech-74ah-console-port", 3.55)]
)
def test_a_real_full_pack_has_a_stored_energy(name, kwh):
    assert_values(values_of(*read_capture(name)), stored_energy=kwh)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (UNEVEN | {"voltage": 52.8, "cell_count": 16}, (16, LFP)),
        (UNEVEN | {"voltage": 52.8}, None),
        (UNEVEN | {"voltage": 49.5, "cells_per_module": 15, "module_count": 3}, (15, LFP)),
        (UNEVEN | {"voltage": 396, "cells_per_module": 15, "module_count": 8}, (120, LFP)),
        (UNEVEN | {"voltage": 396, "cell_count": 240, "cells_per_module": 15, "module_count": 16, "modules_per_string": 8}, (120, LFP)),
        (UNEVEN | {"voltage": 52.8, "cell_count": 32, "charge_voltage_limit": 56.8}, (16, LFP)),
        ({"voltage": 50, "cell_count": 13, "charge_voltage_limit": 54.6}, (13, NMC)),
        ({"voltage": 53.3, "cell_count": 13, "state_of_charge": 95}, None),
        ({"voltage": 48.1, "cell_count": 13, "state_of_charge": 50}, None),
    ],
)  # fmt: skip
def test_the_reported_count_is_used_where_it_fits_the_voltage(values, expected):
    assert implied_cells(values) == expected


def test_a_growatt_that_reports_its_count_and_has_uneven_cells():
    frames = GROWATT + "311#021C01F401F40063 312#000000000100000F 313#1388FF9C00FA5F64 319#C00DAC0CB2010200"
    assert_values(read(round_of(frames)), stored_energy=4.56)


def test_health_uses_the_15_cells_of_a_growatt():
    decoder = decoder_for()
    health = Health()
    feed(decoder, round_of(GROWATT))
    for minute in range(10):
        health.add(decoder.batteries["0"].values(), 60 * minute)
    assert health.figures()["cell_fills_first"].missing == "three_charges_to_full"
    assert len(health.estimates.weak_cells.offsets) == 15


@pytest.mark.parametrize("unknown", [3, 16])
def test_a_cell_that_is_unknown_is_not_taken_for_an_unused_slot(unknown):
    cells = {f"cell_voltage_{number}": 3.3 for number in range(1, 17)}
    cells[f"cell_voltage_{unknown}"] = None
    assert not sample_of({"voltage": 52.8, "current": 1} | cells, 0).cells


def test_a_dead_last_cell_of_a_pack_that_counts_it_is_not_taken_for_an_unused_slot():
    cells = {f"cell_voltage_{number}": 3.3 for number in range(1, 16)} | {"cell_voltage_16": None}
    assert not sample_of({"voltage": 49.5, "current": 1, "cell_count": 16} | cells, 0).cells


def test_a_weak_cell_keeps_its_number_beyond_a_gap_in_the_slots():
    numbers = [1, 2, *range(17, 31)]
    weak_cells = WeakCells()
    before = 0.5
    for taken, amps, volts in string(0, balance=0.003, small=0.15) * 3:
        cells = {f"cell_voltage_{number}": cell for number, cell in zip(numbers, volts, strict=False)}
        sample = sample_of({"voltage": sum(volts), "current": amps} | cells, 0)
        weak_cells.add(sample, Step(1, 100 * (before - taken), 0, False), 100)
        before = taken
    assert weak_cells.figures()[1].value == 17
