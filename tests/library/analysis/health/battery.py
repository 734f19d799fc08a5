"""Sample data for the health tests: a simulated battery, faulty sensors and long recordings.

A *row* is a pair of a time in Unix seconds and a dict of the battery's values.
"""

import csv
import gzip
import json
import random
from bisect import bisect
from collections import deque
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise
from pathlib import Path

import pytest

from custom_components.battery_bus.batterybus.analysis.health.record import Health

SERIES = Path(__file__).parents[5] / "shared" / "series"
needs_series = pytest.mark.skipif(not SERIES.is_dir(), reason="the recordings are not beside the checkout")

START = 1_700_000_000
DAY = 86400
ROWS_PER_DAY = 1440  # at the default step of one minute

# For each chemistry, a cell's resting voltage by its share of charge.
LFP = {
    -0.2: 1.0,
    0: 2.5,
    0.01: 2.8,
    0.02: 2.92,
    0.035: 3.02,
    0.06: 3.14,
    0.09: 3.2,
    0.2: 3.245,
    0.35: 3.285,
    0.6: 3.3,
    0.72: 3.33,
    0.95: 3.345,
    0.975: 3.38,
    0.99: 3.45,
    0.997: 3.55,
    1: 3.65,
    1.2: 5.0,
}
NMC = {-0.2: 2.0, 0: 3.1, 0.05: 3.42, 0.2: 3.56, 0.4: 3.65, 0.6: 3.79, 0.8: 3.97, 1: 4.2, 1.2: 4.5}
LEAD = {-0.2: 1.7, 0: 1.93, 0.5: 2.04, 0.9: 2.12, 0.97: 2.2, 1: 2.4, 1.2: 3.0}


def interpolated(curve):
    """Return a function that interpolates linearly between the points of a dict with rising keys."""
    xs = list(curve)
    ys = list(curve.values())

    def value_at(x):
        right = bisect(xs, x)
        left = right - 1
        return ys[left] + (ys[right] - ys[left]) * (x - xs[left]) / (xs[right] - xs[left])

    return value_at


@dataclass
class Battery:
    """A simulated battery whose true capacity and resistance are known.

    Each day a house drains it with a load that changes at random, and then the sun fills it.
    Its BMS counts the state of charge against 100 Ah, whatever the true capacity is.
    """

    amp_hours: float = 100
    """The true capacity."""
    cells: int = 16
    ohms: float = 0.001
    """The resistance of one cell."""
    curve: dict = field(default_factory=lambda: LFP)
    floor: float = 0.025
    """The share of charge at which the daily discharge ends."""
    charged_to: float = 3.5
    """The cell voltage at which the charge ends."""
    load: float = 18
    """The largest load of the house, in A."""
    stated: dict = field(default_factory=lambda: {"design_capacity": 100, "charge_voltage_limit": 56.0})
    """Constant values that the BMS adds to every row."""
    seed: int = 0

    def rows(self, days, step=60, start=START):
        """Yield a row every `step` seconds."""
        chance = random.Random(self.seed)
        resting_volts_at = interpolated(self.curve)
        share = 0.9
        load_amps = 0
        is_draining = False
        for second in range(0, round(days * DAY), step):
            if second % DAY == DAY // 4:
                is_draining = True
            if share <= self.floor:
                is_draining = False
            if second % 300 == 0:
                load_amps = self.load * chance.choice([0.05, 0.15, 0.3, 0.8, 1]) * chance.uniform(0.9, 1.1)
            resting_volts = resting_volts_at(share)
            # The charge current tapers off as the cell nears its final voltage.
            tapered_amps = (self.charged_to - resting_volts) / (self.ohms + 0.01 * step / self.amp_hours)
            amps = -load_amps if is_draining else min(10 + load_amps, tapered_amps)
            share += amps * step / 3600 / self.amp_hours
            values = {
                "voltage": round(self.cells * (resting_volts + amps * self.ohms), 2),
                "current": round(amps, 1),
                "state_of_charge": max(round(100 - (1 - share) * self.amp_hours), 0),
                "temperature": 22,
            }
            yield start + second, values | self.stated

    @property
    def usable_capacity(self):
        """The true Ah between 3.5 and 3.0 V a cell, under a load of 10 A."""
        resting_volts_at = interpolated(self.curve)
        loaded_volts = [resting_volts_at(permille / 1000) - 10 * self.ohms for permille in range(1000)]
        usable_permille = len([volts for volts in loaded_volts if 3.0 < volts < 3.5])
        return self.amp_hours * usable_permille / 1000


@dataclass
class Faults:
    """The faults of a BMS's sensors and of its link."""

    offset: float = 0
    """The amps that are added to every reading of the current."""
    dead_band: float = 0
    """A current under this many amps reads as zero."""
    delay: int = 0
    """The number of samples by which the voltage lags."""
    volt_step: float = 0.01
    """The resolution of the voltage."""
    amp_step: float = 0.1
    """The resolution of the current."""
    gap: float = 0
    """The length of a gap in the rows, in seconds. There is about one gap a day."""
    seed: int = 0

    @classmethod
    def at_random(cls, seed):
        """Return a random mix of faults."""
        pick = random.Random(seed).choice
        return cls(
            offset=pick([0, 0.3, -0.3]),
            dead_band=pick([0, 0, 1, 3, 6]),
            delay=pick([0, 0, 1, 2]),
            volt_step=pick([0.01, 0.1]),
            amp_step=pick([0.1, 0.1, 1]),
            gap=pick([0, 300, 900]),
            seed=seed,
        )

    def apply(self, rows):
        """Yield the rows as a BMS with these faults would report them."""
        chance = random.Random(self.seed)
        recent_volts = deque(maxlen=self.delay + 1)
        gap_start = None
        for time, values in rows:
            recent_volts.append(values["voltage"])
            if gap_start is None or time > gap_start + self.gap:
                gap_start = time + chance.uniform(0, 2 * DAY)
            if time > gap_start:
                continue
            amps = values["current"] + self.offset
            if abs(amps) < self.dead_band:
                amps = 0
            measured = {
                "voltage": round(recent_volts[0] / self.volt_step) * self.volt_step,
                "current": round(amps / self.amp_step) * self.amp_step,
            }
            yield time, values | measured


@cache
def recording(name):
    """Return the rows of one of the long recordings."""
    with gzip.open(SERIES / f"{name}.csv.gz", "rt") as file:
        rows = [{key: float(text) for key, text in row.items() if text} for row in csv.DictReader(file)]
    return [(row.pop("time"), row) for row in rows]


def with_values(rows, **changes):
    """Return the rows with the given values added or replaced in each."""
    return ((time, values | changes) for time, values in rows)


def as_stored(health):
    """Return a record as it is read back from its JSON file."""
    return json.loads(json.dumps(health.dump(), allow_nan=False))


def restarted(health):
    """Return a record as it is after a restart."""
    return Health.load(as_stored(health))


def play(rows, health=None):
    """Add the rows to a record, or to a new one, and return the record."""
    health = health or Health()
    for time, values in rows:
        health.add(values, time)
    return health


def known_figures(health):
    """Return the value of each figure that has one."""
    return {key: figure.value for key, figure in health.figures().items() if figure.value is not None}


def figures_over_time(rows, seed=0):
    """Play the rows with restarts at random moments. Yield the time and figures after each, and at the end."""
    chance = random.Random(seed)
    health = Health()
    next_restart = 0
    for time, values in rows:
        health.add(values, time)
        if time >= next_restart:
            health = restarted(health)
            next_restart = time + chance.uniform(0, DAY / 2)
            yield time, known_figures(health)
    yield time, known_figures(health)


def pylontech_log(rows, spacing):
    """Yield the rows as the candump log of six Pylontech modules of 15 cells.

    Each row is repeated every `spacing` seconds until the next row, or for 32 s before a gap.
    """

    def as_hex(*numbers):
        return b"".join(round(number).to_bytes(2, "little", signed=True) for number in numbers).hex()

    for (time, row), (next_time, _) in pairwise(rows):
        frames = (
            "351#1402E803E803C201",
            f"355#{as_hex(row['state_of_charge'], 100)}",
            f"356#{as_hex(row['voltage'] * 100, row['current'] * 10, row['temperature'] * 10)}",
            "359#0000000006504E",
            "35C#C000",
            "35E#50594C4F4E202020",
        )
        is_gap = next_time - time >= 48
        duration = 32 if is_gap else round(next_time - time)
        for second in range(0, duration, spacing):
            for index, frame in enumerate(frames):
                yield f"({time + second + index / 100:.6f}) can0 {frame}\n"
