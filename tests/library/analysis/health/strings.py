"""Strings of cells that scatter, cycled along the curve of a real cell or of a gentler, drawn one."""

import random
from functools import cache

from .battery import LFP, interpolated, recording


@cache
def curves(name):
    """A cell's voltage by its share of charge, and the reverse. Beyond full it runs away."""
    points = LFP
    if name != "drawn":
        rows = recording(name)[2:]
        (start, _), (end, _) = rows[0], rows[-1]
        points = {(end - time) / (end - start): row["voltage"] for time, row in rows[::-5]}
        points = {-0.2: 1.0, **points, 1.002: 3.65, 1.2: 5.0}
    return interpolated(points), interpolated({volts: share for share, volts in sorted(points.items())})


def string(seed, curve="drawn", *, sizes=0.01, balance=0.005, small=0, ahead=0, count=16):
    """One cycle, as the share taken, the current and the cell voltages. The odd cell is the third."""
    chance, (voltage_at, share_at) = random.Random(seed), curves(curve)
    cells = [
        (
            chance.gauss(1, sizes) - small * (number == 3),
            chance.gauss(0, balance) - ahead * (number == 3),
            chance.uniform(0.0009, 0.0011),
            chance.gauss(0, 0.002),
        )
        for number in range(1, count + 1)
    ]

    def moment(taken, amps):
        volts = [
            voltage_at(1 - (taken + lack) / size) + amps * ohms + error for size, lack, ohms, error in cells
        ]
        return taken, amps, [round(cell, 3) for cell in volts]

    def when_first_at(volts, first):
        return first((1 - share_at(volts)) * size - lack for size, lack, *_ in cells)

    return [
        *(moment(0.5, amps) for amps in (30, 5)),
        *(moment(when_first_at(volts, max), 4) for volts in (3.46, 3.51, 3.55, 3.6)),
        *(moment(0.5, amps) for amps in (-30, -5)),
        *(moment(when_first_at(volts, min), -5) for volts in (2.99, 2.95, 2.9, 2.8)),
    ]
