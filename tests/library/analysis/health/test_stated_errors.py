"""Tests that with any fault of the sensors, a figure is unknown or within the error that the docs state."""

import os
import random
from itertools import pairwise

import pytest

from .battery import (
    DAY,
    ROWS_PER_DAY,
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

# Set HEALTH_SEEDS to try more random batteries and faults.
SEEDS = int(os.environ.get("HEALTH_SEEDS", "12"))


def true_cycles(rows, nameplate):
    """Return the equivalent full cycles up to each row, by its time. Long gaps are not counted."""
    total = 0
    cycles = {rows[0][0]: total}
    for (previous_time, values), (time, _) in pairwise(rows):
        seconds = time - previous_time
        if seconds < 400:
            total += max(-values["current"], 0) * seconds / 3600 / nameplate
        cycles[time] = total
    return cycles


def assert_within_stated_errors(rows, faults, *, nameplate, capacity, milliohms, efficiency):
    """Play the rows through faulty sensors, and compare each known figure with its true value.

    If `capacity` is None, no capacity may be measured.
    """
    cycles = true_cycles(rows, nameplate)
    for time, figures in figures_over_time(faults.apply(rows), faults.seed):
        truth = {
            "equivalent_cycles": pytest.approx(cycles[time], abs=0.1 * cycles[time] + 0.2),
            "efficiency": pytest.approx(efficiency, abs=1),
            "measured_capacity": pytest.approx(capacity, rel=0.05) if capacity else None,
            "internal_resistance": pytest.approx(milliohms, rel=0.25),
        }
        for key in truth.keys() & figures.keys():
            assert figures[key] == truth[key], (key, time, faults)


def true_efficiency(rows):
    """Return the energy out in percent of the energy in, from the second day on."""
    powers = [values["voltage"] * values["current"] for _, values in rows[ROWS_PER_DAY:]]
    energy_out = -sum(power for power in powers if power < 0)
    energy_in = sum(power for power in powers if power > 0)
    return 100 * energy_out / energy_in


def check_simulated(battery, faults):
    """Check the figures over eight days of a simulated battery of 16 cells."""
    rows = list(battery.rows(8))
    assert_within_stated_errors(
        rows,
        faults,
        nameplate=100,
        capacity=battery.usable_capacity,
        milliohms=16 * 1000 * battery.ohms,
        efficiency=true_efficiency(rows),
    )


@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_battery_of_any_age(seed):
    chance = random.Random(f"battery {seed}")
    battery = Battery(amp_hours=chance.uniform(60, 100), ohms=chance.uniform(0.0005, 0.002), seed=seed)
    if seed % 3 == 0:
        battery.stated = {}
    check_simulated(battery, Faults.at_random(seed))


def test_a_dead_band_does_not_lower_the_resistance():
    check_simulated(Battery(amp_hours=75, ohms=0.0012, seed=1), Faults(dead_band=6, volt_step=0.1))


def switching_load(seconds, *, voltage_lag=0, current_lag=0, smoothing=0):
    """Yield a row every `seconds` from a battery whose load switches between 5 and 35 A every 97 s.

    The battery has 16 mOhm, and a slow polarisation that makes that 17 mOhm after 10 s. The lags of its
    readings and the smoothing of its voltage are in seconds.
    """
    currents = [-5] * 200  # one for each second so far
    polarisation = 0
    volts = 52.5
    for second in range(6000):
        amps = currents[-1]
        if second % 97 == 0:
            amps = -35 if amps == -5 else -5
        currents.append(amps)
        polarisation += (0.01 * amps - polarisation) / 90
        unsmoothed_volts = 52.8 + 0.016 * currents[-1 - voltage_lag] + polarisation
        volts += (unsmoothed_volts - volts) / (1 + smoothing)
        if second % seconds == 0:
            values = {
                "voltage": round(volts, 2),
                "current": currents[-1 - current_lag],
                "state_of_charge": 60,
            }
            yield START + second, values | Battery().stated


@pytest.mark.parametrize("seconds", [1, 2, 10])
@pytest.mark.parametrize("fault", ["voltage_lag", "current_lag", "smoothing"])
@pytest.mark.parametrize("size", [2, 4, 8, 14, 30])
def test_readings_that_are_out_of_step_give_no_wrong_resistance(seconds, fault, size):
    figures = known_figures(play(switching_load(seconds, **{fault: size})))
    milliohms = figures.get("internal_resistance")
    assert milliohms is None or milliohms == pytest.approx(17, rel=0.25)


@pytest.mark.parametrize("seconds", [1, 2, 10])
@pytest.mark.parametrize("fault", ["voltage_lag", "current_lag"])
def test_readings_a_second_apart_give_the_resistance(seconds, fault):
    figures = known_figures(play(switching_load(seconds, **{fault: 1})))
    assert figures["internal_resistance"] == pytest.approx(17, rel=0.1)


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
    assert_within_stated_errors(
        rows, Faults.at_random(seed + 4), nameplate=300, capacity=None, milliohms=5.1, efficiency=98.2
    )
