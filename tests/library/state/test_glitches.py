"""A number that jumps implausibly waits for the next round, and a battery's own counters never dip."""

import pytest

from custom_components.battery_bus.batterybus import Settings
from custom_components.battery_bus.batterybus.state.batteries import Batteries
from custom_components.battery_bus.batterybus.tables.layout import Layout
from tests.traffic import NUVATION, PYLONTECH_HV, PYLONTECH_LV, assert_values, decoder_for, feed, frame

IDLE = PYLONTECH_LV | {"351": "1402F401F401C201", "356": "88130000D700"}  # limits of 50 A
SURGE = IDLE | {"356": "88133075D700"}  # 3000 A


class Reporter:
    """A battery that reports the given values, one round a second."""

    def __init__(self):
        self.battery = Batteries(Settings()).add("0")
        self.source = self.battery.attach(Layout(1), 0)
        self.now = 0

    def shown(self, key, *values, **others):
        """Report each value of a key in a round of its own, and return what is shown after each round."""
        seen = []
        for value in values:
            self.now += 1
            self.battery.take(self.source, {key: value, **others}, self.now)
            seen.append(self.battery.readings()[key])
        return seen


@pytest.mark.parametrize(
    ("key", "usual", "odd"),
    [
        ("state_of_charge", 78, 0),
        ("state_of_charge", 3, 0),
        ("state_of_charge", 40, 100),
        ("state_of_health", 99, 1),
        ("remaining_capacity", 78, 0),
        ("capacity", 100, 655),
        ("voltage", 50, 5),
        ("voltage", 400, 650),
        ("charge_voltage_limit", 53.2, 80),
        ("cell_voltage_3", 3.3, 0.4),
        ("cell_voltage_max", 3.3, 5),
        ("temperature", 21.5, 0),
        ("cell_temperature_max", 21.5, 120),
        ("current", -20, 3000),
        ("current", 20, -3000),
        ("charge_current_limit", 100, 3000),
        ("cycle_count", 40, 4000),
        ("lifetime_energy_charged", 4000, 6500),
    ],
)
def test_a_jump_needs_a_second_round(key, usual, odd):
    assert Reporter().shown(key, usual, usual, odd, usual) == [usual] * 4
    assert Reporter().shown(key, usual, odd, odd) == [usual, usual, odd]


@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("state_of_charge", [88, 93, 92]),
        ("cell_voltage_min", [3.24, 2.71, 3.2]),
        ("current", [-15, -185, 0, 100, -100]),
        ("discharge_current_limit", [100, 0, 100]),
        ("discharge_limit_percent", [100, 0, 100]),
        ("protection_over_voltage", [False, True, False]),
    ],
)
def test_what_can_happen_in_a_round_is_not_delayed(key, values):
    assert Reporter().shown(key, *values, charge_current_limit=100) == values


def test_a_temperature_that_runs_away_is_shown():
    assert Reporter().shown("temperature", 25, 40, 60, 85, 115) == [25, 25, 60, 60, 115]


def test_an_old_number_stands_in_for_one_round_at_most():
    assert Reporter().shown("current", 5, 3000, -3000, 3000, 6) == [5, 5, None, None, 6]


@pytest.mark.parametrize(("key", "odd", "usual"), [("state_of_charge", 0, 78), ("current", 3000, 5)])
def test_the_very_first_round_can_be_a_glitch(key, odd, usual):
    assert Reporter().shown(key, odd, usual) == [None, usual]


def test_a_recording_of_one_round_gives_its_values():
    decoder = decoder_for()
    feed(decoder, SURGE | {"355": "00006300"}, 1)
    decoder.finish()
    assert_values(decoder.batteries.known_values()["0"], state_of_charge=0, current=3000)


def test_zero_volts_without_charge_or_cells_is_no_measurement():
    reporter = Reporter()
    assert reporter.shown("voltage", 50, state_of_charge=78, temperature=8) == [50]
    assert reporter.shown("voltage", 0, 0, 0, state_of_charge=0, temperature=0) == [None] * 3
    assert_values(reporter.battery.values(), state_of_charge=None, temperature=None)


@pytest.mark.parametrize("proof_of_life", [{"state_of_charge": 78}, {"cell_voltage_max": 3.3}])
def test_terminals_at_zero_volts_are_shown(proof_of_life):
    assert Reporter().shown("voltage", 50, 0, 0, **proof_of_life) == [50, 50, 0]


@pytest.mark.parametrize(
    ("frames", "glitch"),
    [
        (IDLE, SURGE),
        (PYLONTECH_HV | {"00004211": "A00F3075E2043763"}, {"00004211": "A00F1063E2043763"}),  # -464 A
        (NUVATION | {"102": "00000000"}, {"102": "C0C62D00"}),
    ],
    ids=["LV", "HV", "Nuvation"],
)
def test_one_frame_of_a_huge_current_counts_no_energy(frames, glitch):
    decoder = decoder_for()
    (address,) = feed(decoder, frames, 10)
    battery = decoder.batteries[address]
    sampled_at = battery.sampled_at
    assert feed(decoder, frames | glitch, 1)[address]["current"] == 0
    assert battery.sampled_at == sampled_at  # health takes no sample
    feed(decoder, frames)
    assert battery.meter.take() == (0, 0)


def test_the_energy_of_a_real_jump_is_counted_in_full():
    decoder = decoder_for()
    feed(decoder, IDLE, 10)
    assert [feed(decoder, SURGE, 1)["0"]["current"] for _ in range(3)] == [0, 3000, 3000]
    feed(decoder, IDLE)
    assert decoder.batteries["0"].meter.take() == (pytest.approx(3 * 3000 * 50 / 3.6e6), 0)


def test_a_frame_that_is_sent_twice_does_not_confirm_itself():
    decoder = decoder_for()
    feed(decoder, IDLE, 10)
    for delay in (1, 1.01):
        decoder.feed([frame("356", SURGE["356"])], 10 + delay)
    assert decoder.batteries["0"].values()["current"] == 0


def test_a_flag_in_the_frame_of_a_jump_is_not_delayed():
    reporter = Reporter()
    reporter.shown("current", 0, protection_short_circuit=False)
    assert reporter.shown("current", -3000, protection_short_circuit=True) == [0]
    assert reporter.battery.values()["problem"]


@pytest.mark.parametrize("low", [0, 12, 3999])
def test_a_counter_that_dips_is_unknown(low):
    shown = Reporter().shown("lifetime_energy_charged", 4000, *[low] * 300, 4000, 4000, 4001, 4001)
    assert set(shown) == {4000, None, 4001}
    assert shown[-1] == 4001


@pytest.mark.parametrize(("low", "wait"), [(12, 600), (3000, 3600), (0, None)])
def test_a_counter_that_has_restarted_comes_back(low, wait):
    reporter = Reporter()
    shown = reporter.shown("lifetime_energy_charged", 4000, 4000, *[low] * 4000)
    assert shown.count(None) == (wait or 4000)


def test_a_silence_does_not_count_as_a_counter_staying_low():
    reporter = Reporter()
    reporter.shown("cycle_count", 400, 3, 3)
    reporter.battery.withdraw()
    reporter.now += 3600
    assert reporter.shown("cycle_count", 3, 3, 400, 400) == [None, None, 400, 400]
