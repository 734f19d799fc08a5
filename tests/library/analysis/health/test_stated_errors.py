"""Whatever is wrong with the sensors, a figure is within the error in docs/health.md, or unknown."""

import os
import random
from itertools import pairwise

import pytest

from .battery import (
    DAY,
    START,
    Battery,
    Faults,
    figures_over_time,
    known_figures,
    needs_series,
    play,
    recording,
    with_values,
)

SEEDS = int(os.environ.get("HEALTH_SEEDS", "12"))


def check(rows, faults, *, nameplate, capacity, milliohms, efficiency):
    cycles, total = {rows[0][0]: 0}, 0
    for (before, values), (time, _) in pairwise(rows):
        total += max(-values["current"], 0) * (time - before) / 3600 / nameplate * (time - before < 400)
        cycles[time] = total
    for time, figures in figures_over_time(faults.apply(rows), faults.seed):
        truth = {
            "equivalent_cycles": pytest.approx(cycles[time], abs=0.1 * cycles[time] + 0.2),
            "efficiency": pytest.approx(efficiency, abs=1),
            "measured_capacity": capacity and pytest.approx(capacity, rel=0.05),
            "internal_resistance": pytest.approx(milliohms, rel=0.25),
        }
        for key in truth.keys() & figures.keys():
            assert figures[key] == truth[key], (key, time, faults)


def efficiency_of(rows):
    powers = [values["voltage"] * values["current"] for _, values in rows[1440:]]
    return -100 * sum(min(power, 0) for power in powers) / sum(max(power, 0) for power in powers)


def check_simulated(battery, faults):
    rows = list(battery.rows(8))
    truth = {
        "capacity": battery.usable_capacity,
        "milliohms": 16_000 * battery.ohms,
        "efficiency": efficiency_of(rows),
    }
    check(rows, faults, nameplate=100, **truth)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_battery_of_any_age(seed):
    chance = random.Random(f"battery {seed}")
    battery = Battery(amp_hours=chance.uniform(60, 100), ohms=chance.uniform(0.0005, 0.002), seed=seed)
    if seed % 3 == 0:
        battery.stated = {}
    check_simulated(battery, Faults.at_random(seed))


def test_a_dead_band_does_not_lower_the_resistance():
    check_simulated(Battery(amp_hours=75, ohms=0.0012, seed=1), Faults(dead_band=6, volt_step=0.1))


def stepping(seconds, *, voltage_lag=0, current_lag=0, smoothing=0):
    """16 mOhm and a slow tail under a load that changes often."""
    amps, tail, volts = [-5] * 200, 0, 52.5
    for second in range(6000):
        amps.append(-40 - amps[-1] if second % 97 == 0 else amps[-1])
        tail += (0.01 * amps[-1] - tail) / 90
        volts += (52.8 + 0.016 * amps[-1 - voltage_lag] + tail - volts) / (1 + smoothing)
        if second % seconds == 0:
            values = {"voltage": round(volts, 2), "current": amps[-1 - current_lag], "state_of_charge": 60}
            yield START + second, values | Battery().stated


@pytest.mark.parametrize("seconds", [1, 2, 10])
@pytest.mark.parametrize("fault", ["voltage_lag", "current_lag", "smoothing"])
@pytest.mark.parametrize("size", [2, 4, 8, 14, 30])
def test_readings_that_are_out_of_step_give_no_wrong_resistance(seconds, fault, size):
    found = known_figures(play(stepping(seconds, **{fault: size}))).get("internal_resistance")
    assert found is None or found == pytest.approx(17, rel=0.25)


@pytest.mark.parametrize("seconds", [1, 2, 10])
@pytest.mark.parametrize("fault", ["voltage_lag", "current_lag"])
def test_readings_a_second_apart_give_the_resistance(seconds, fault):
    assert known_figures(play(stepping(seconds, **{fault: 1})))["internal_resistance"] == pytest.approx(
        17, rel=0.1
    )


@pytest.mark.parametrize("offset", [-0.8, 1.5])
def test_a_large_offset_gives_no_wrong_cycles(offset):
    check_simulated(Battery(amp_hours=60), Faults(offset=offset))


def test_an_offset_gives_a_battery_on_standby_no_cycles():
    values = {"voltage": 55.6, "current": -0.3, "state_of_charge": 100} | Battery().stated
    rows = ((START + second, values) for second in range(0, 10 * DAY, 300))
    assert known_figures(play(rows)).keys() == {"last_full"}


def test_slow_readings_do_not_raise_the_capacity():
    battery = Battery(amp_hours=55, floor=0.01)
    rows = list(battery.rows(3, step=30))
    assert known_figures(play(rows[::10]))["measured_capacity"] == pytest.approx(
        battery.usable_capacity, rel=0.01
    )


@needs_series
@pytest.mark.parametrize("seed", range(SEEDS // 12))
def test_the_real_bank(seed):
    rows = list(with_values(recording("pylontech_bank_2021_spring")[:60_000], design_capacity=300))
    check(rows, Faults.at_random(seed + 4), nameplate=300, capacity=None, milliohms=5.1, efficiency=98.2)
