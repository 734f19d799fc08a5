"""Simulates a string of slightly unequal cells over one cycle, for the tests of weak cells."""

import random
from functools import cache
from typing import NamedTuple

from .battery import LFP, interpolated, recording

ODD_CELL = 3  # the number of the cell that a test can make smaller or fuller


class Cell(NamedTuple):
    """One cell of a string. Amounts of charge are shares of the nominal capacity."""

    size: float
    missing_charge: float
    """What the cell lacks when the string is nominally full."""
    ohms: float
    sensor_error: float
    """In volts."""


@cache
def curves(name):
    """Return two functions: a cell's voltage by its share of charge, and the reverse.

    `name` is the recording of a real cell's discharge, or "drawn" for the gentler curve of the simulated battery.
    """
    points = LFP
    if name != "drawn":
        rows = recording(name)[2:]
        start = rows[0][0]
        end = rows[-1][0]
        points = {(end - time) / (end - start): row["voltage"] for time, row in rows[::-5]}
        points = {-0.2: 1.0, **points, 1.002: 3.65, 1.2: 5.0}  # beyond its ends, the voltage runs away
    reversed_points = {volts: share for share, volts in sorted(points.items())}
    return interpolated(points), interpolated(reversed_points)


def string(seed, curve="drawn", *, sizes=0.01, balance=0.005, small=0, ahead=0, count=16):
    """Return the moments of one cycle, each as the share discharged, the current and the cell voltages.

    `sizes` and `balance` are the standard deviations of the cells' capacity and charge. The third cell
    is also smaller by `small`, and fuller by `ahead`.
    """
    chance = random.Random(seed)
    voltage_at, share_at = curves(curve)
    cells = []
    for number in range(1, count + 1):
        size = chance.gauss(1, sizes)
        missing_charge = chance.gauss(0, balance)
        if number == ODD_CELL:
            size -= small
            missing_charge -= ahead
        ohms = chance.uniform(0.0009, 0.0011)
        cells.append(Cell(size, missing_charge, ohms, sensor_error=chance.gauss(0, 0.002)))

    def moment(discharged, amps):
        voltages = []
        for cell in cells:
            share = 1 - (discharged + cell.missing_charge) / cell.size
            voltages.append(round(voltage_at(share) + amps * cell.ohms + cell.sensor_error, 3))
        return discharged, amps, voltages

    def discharged_at(volts):
        """Return, for each cell, how far the string is discharged when that cell rests at a voltage."""
        return [(1 - share_at(volts)) * cell.size - cell.missing_charge for cell in cells]

    change_of_charge_current = [moment(0.5, amps) for amps in (30, 5)]
    filling = [moment(max(discharged_at(volts)), 4) for volts in (3.46, 3.51, 3.55, 3.6)]
    change_of_load = [moment(0.5, amps) for amps in (-30, -5)]
    emptying = [moment(min(discharged_at(volts)), -5) for volts in (2.99, 2.95, 2.9, 2.8)]
    return change_of_charge_current + filling + change_of_load + emptying
