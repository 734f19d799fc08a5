"""When a changed value is shown: at once, at the next interval, or later because of its dead band."""

import random

import pytest

from custom_components.battery_bus.batterybus.state.deadband import Deadband
from custom_components.battery_bus.batterybus.state.throttle import Throttle

BATTERY = Deadband(10)
PART = Deadband(10, is_part=True)


def throttle_showing(values):
    """Return a throttle that shows these values since time 0, and not as first readings."""
    throttle = Throttle()
    throttle.update(dict.fromkeys(values), (), 0, everything=False)
    throttle.update(values, (), 0, everything=False)
    assert throttle.values == values
    return throttle


def seconds_until_shown(key, old, new, deadband):
    """Return how long it takes until a key that shows `old` shows `new`."""
    throttle = throttle_showing({key: old})
    ticks = range(deadband.interval, 3600, deadband.interval)
    return next(
        now for now in ticks if throttle.update({key: new}, (), now, everything=True, deadband=deadband)
    )


@pytest.mark.parametrize(
    ("key", "old", "small", "band", "step"),
    [
        ("cell_voltage_7", 3.3, 3.309, 3.31, 3.34),
        ("cell_voltage_spread", 0.05, 0.041, 0.04, 0.01),
        ("voltage", 50, 50.09, 50.1, 50.4),
        ("voltage", 800, 800.7, 800.8, 803.2),
        ("current", 0, 0.4, -0.5, 2),
        ("current", -100, -101.9, -102, -92),
        ("output_power", 0, 24, 25, 100),
        ("output_power", 5000, 5099, 5100, 5400),
        ("temperature", 20, 20.4, 20.5, 22),
        ("state_of_charge", 50, 50.9, 51, 54),
        ("state_of_health", 99, 97, 96, 87),
        ("charge_voltage_limit", 53.2, 53, 52.9, 52),
        ("remaining_capacity", 100, 99.1, 99, 96),
        ("stored_energy", 2, 2.04, 2.05, 2.2),
        ("time_to_empty", 10, 10.4, 10.5, 12),
    ],
)
def test_the_further_a_value_moves_the_sooner_it_is_shown(key, old, small, band, step):
    assert [seconds_until_shown(key, old, new, BATTERY) for new in (small, band, step)] == [300, 10, 10]
    assert [seconds_until_shown(key, old, new, PART) for new in (small, band, step)] == [600, 180, 10]


@pytest.mark.parametrize("key", ["energy_charged", "lifetime_energy_charged", "cycle_count", "capacity"])
def test_counters_and_ratings_have_no_band(key):
    assert seconds_until_shown(key, 100, 100.000001, PART) == 10


@pytest.mark.parametrize(("interval", "seconds"), [(1, 1), (9, 9), (45, 270), (200, 200), (300, 300)])
def test_a_small_change_waits_only_at_intervals_of_ten_seconds_or_more(interval, seconds):
    assert seconds_until_shown("voltage", 50, 50.01, Deadband(interval)) == seconds


@pytest.mark.parametrize("everything", [False, True])
def test_states_flags_and_values_that_come_or_go_are_shown_at_once(everything):
    throttle = throttle_showing({"voltage": 50, "charging": False, "fault_fan": False})
    for fresh in (
        {"voltage": None, "charging": True, "fault_fan": True},
        {"voltage": 50.01},
        {},
        {"voltage": 50},
    ):
        throttle.update(fresh, (), 1, everything=everything, deadband=PART)
        assert throttle.values == fresh


def test_the_first_change_after_a_first_reading_does_not_wait():
    throttle = Throttle()
    for now, volts in ((0, 50), (10, 50.01), (20, 50.02)):
        throttle.update({"voltage": volts}, (), now, everything=True, deadband=PART)
    assert throttle.values == {"voltage": 50.01}


def test_a_location_is_shown_with_its_extreme():
    throttle = throttle_showing({"cell_voltage_min": 3.3, "cell_voltage_min_module": 1})
    fresh = {"cell_voltage_min_module": 7, "cell_voltage_min": 3.299}
    assert throttle.update(fresh, (), 10, everything=True, deadband=PART) == []
    fresh["cell_voltage_min"] = 3.1
    throttle.update(fresh, (), 20, everything=True, deadband=PART)
    assert throttle.values == fresh


def test_sixteen_packs_and_their_system_change_under_150_000_times_a_day():
    middle_and_jitter = {
        "voltage": (52, 0.05),
        "current": (-10, 0.3),
        "output_power": (520, 16),
        "state_of_charge": (60, 1),
        "remaining_capacity": (60, 0.1),
        "stored_energy": (3, 0.05),
        "time_to_empty": (6, 0.1),
        "cell_voltage_max": (3.3, 0.005),
        "cell_voltage_min": (3.28, 0.005),
        "cell_voltage_spread": (0.02, 0.01),
        **dict.fromkeys(("temperature", "mosfet_temperature", "board_temperature"), (25, 0.3)),
        **dict.fromkeys(("cell_temperature_max", "cell_temperature_min"), (25, 0.3)),
    }

    def changes_a_day(deadband):
        """Return how many changes one device shows in a day of jitter."""
        throttle = Throttle()
        chance = random.Random(1)
        changes = 0
        for now in range(0, 86400, 10):
            fresh = {
                key: middle + chance.uniform(-jitter, jitter)
                for key, (middle, jitter) in middle_and_jitter.items()
            }
            fresh |= dict.fromkeys(("energy_charged", "energy_discharged"), now // 55)
            changes += len(throttle.update(fresh, (), now, everything=True, deadband=deadband))
        return changes

    assert changes_a_day(BATTERY) + 16 * changes_a_day(PART) < 150_000
