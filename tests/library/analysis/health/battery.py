"""A small simulated battery whose truth is known, the faults of sensors, and the long recordings."""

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

# A cell's resting voltage by its share of charge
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
    shares, volts = list(curve), list(curve.values())

    def at(share):
        n = bisect(shares, share)
        return volts[n - 1] + (volts[n] - volts[n - 1]) * (share - shares[n - 1]) / (
            shares[n] - shares[n - 1]
        )

    return at


@dataclass
class Battery:
    """Each day a house drains it to `floor` in random steps, and the sun fills it. Its BMS says 100 Ah."""

    amp_hours: float = 100
    cells: int = 16
    ohms: float = 0.001
    """Of one cell."""
    curve: dict = field(default_factory=lambda: LFP)
    floor: float = 0.025
    charged_to: float = 3.5
    load: float = 18
    stated: dict = field(default_factory=lambda: {"design_capacity": 100, "charge_voltage_limit": 56.0})
    seed: int = 0

    def rows(self, days, step=60, start=START):
        chance, resting = random.Random(self.seed), interpolated(self.curve)
        share, wanted, is_draining = 0.9, 0, False
        for second in range(0, round(days * DAY), step):
            is_draining = (is_draining or second % DAY == DAY // 4) and share > self.floor
            if second % 300 == 0:
                wanted = self.load * chance.choice([0.05, 0.15, 0.3, 0.8, 1]) * chance.uniform(0.9, 1.1)
            cell = resting(share)
            room = (self.charged_to - cell) / (self.ohms + 0.01 * step / self.amp_hours)
            amps = -wanted if is_draining else min(10 + wanted, room)
            share += amps * step / 3600 / self.amp_hours
            values = {
                "voltage": round(self.cells * (cell + amps * self.ohms), 2),
                "current": round(amps, 1),
                "state_of_charge": max(round(100 - (1 - share) * self.amp_hours), 0),
                "temperature": 22,
            }
            yield start + second, values | self.stated

    @property
    def usable_capacity(self):
        """The Ah down to 3.0 V a cell, at 0.1 C."""
        resting = interpolated(self.curve)
        return (
            self.amp_hours * sum(3.0 < resting(n / 1000) - 10 * self.ohms < 3.5 for n in range(1000)) / 1000
        )


@dataclass
class Faults:
    offset: float = 0
    dead_band: float = 0
    delay: int = 0
    """Of the voltage, in samples."""
    volt_step: float = 0.01
    amp_step: float = 0.1
    gap: float = 0
    """The longest, in seconds. There is about one a day."""
    seed: int = 0

    @classmethod
    def at_random(cls, seed):
        pick = random.Random(seed).choice
        return cls(
            *(pick([0, 0.3, -0.3]), pick([0, 0, 1, 3, 6]), pick([0, 0, 1, 2])),
            *(pick([0.01, 0.1]), pick([0.1, 0.1, 1]), pick([0, 300, 900]), seed),
        )

    def apply(self, rows):
        chance, volts, gap_at = random.Random(self.seed), deque(maxlen=self.delay + 1), None
        for time, values in rows:
            volts.append(values["voltage"])
            if gap_at is None or time > gap_at + self.gap:
                gap_at = time + chance.uniform(0, 2 * DAY)
            if time > gap_at:
                continue
            amps = values["current"] + self.offset
            amps = round(amps / self.amp_step) * self.amp_step if abs(amps) >= self.dead_band else 0
            yield (
                time,
                values | {"voltage": round(volts[0] / self.volt_step) * self.volt_step, "current": amps},
            )


@cache
def recording(name):
    with gzip.open(SERIES / f"{name}.csv.gz", "rt") as file:
        rows = [{key: float(text) for key, text in row.items() if text} for row in csv.DictReader(file)]
    return [(row.pop("time"), row) for row in rows]


def with_values(rows, **said):
    return ((time, values | said) for time, values in rows)


def restarted(health):
    return Health.load(json.loads(json.dumps(health.dump(), allow_nan=False)))


def play(rows, health=None):
    health = health or Health()
    for time, values in rows:
        health.add(values, time)
    return health


def known_figures(health):
    return {key: figure.value for key, figure in health.figures().items() if figure.value is not None}


def figures_over_time(rows, seed=0):
    """The time and the figures at random moments and at the end, with a restart at each."""
    chance, health, due = random.Random(seed), Health(), 0
    for time, values in rows:
        health.add(values, time)
        if time >= due:
            health, due = restarted(health), time + chance.uniform(0, DAY / 2)
            yield time, known_figures(health)
    yield time, known_figures(health)


def pylontech_log(rows, spacing):
    """Each row held until the next, or for 32 s before a gap, as the frames of six modules of 15 cells."""

    def words(*numbers):
        return b"".join(round(n).to_bytes(2, "little", signed=True) for n in numbers).hex()

    for (time, row), (following, _) in pairwise(rows):
        frames = (
            "351#1402E803E803C201",
            f"355#{words(row['state_of_charge'], 100)}",
            f"356#{words(row['voltage'] * 100, row['current'] * 10, row['temperature'] * 10)}",
            *("359#0000000006504E", "35C#C000", "35E#50594C4F4E202020"),
        )
        for second in range(0, round(following - time) if following - time < 48 else 32, spacing):
            for n, frame in enumerate(frames):
                yield f"({time + second + n / 100:.6f}) can0 {frame}\n"
