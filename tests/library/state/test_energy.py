"""The energy meter, and the smoothed current from which the time left is worked out."""

import pytest

from custom_components.battery_bus.batterybus.state.energy import Meter, Trend


@pytest.mark.parametrize(
    ("samples", "joules"),
    [
        ([(0, 1000), (2, 3000)], (4000, 0)),
        ([(0, -1000), (1, -1000), (3, 0)], (0, 2000)),
        pytest.param([(0, 3000), (4, -1000)], (4500, 500), id="split at the zero crossing"),
        pytest.param([(0, 1000), (1, 1000), (16, 1000), (17, 1000)], (2000, 0), id="a gap is not bridged"),
        pytest.param([(5, 1000), (4, 1000)], (0, 0), id="time runs backwards"),
        pytest.param([(0, 1000), (10, 1000), (20.1, 1000)], (10000, 0), id="the longest gap"),
        pytest.param([(0, 1000), (0.5, 1000), (0.5, 3000), (1, 3000)], (2000, 0), id="quick samples"),
        pytest.param([(0, 3000), (4, -1000), (8, 3000)], (9000, 1000), id="crossings add up"),
        pytest.param([(0, 0), (2, 0), (4, 0.5), (6, 0.25)], (1.25, 0), id="rest and a trickle"),
    ],
)
def test_the_meter_integrates_the_power(samples, joules):
    meter = Meter()
    for time, watts in samples:
        meter.sample(watts, time, 10)
    assert [kwh * 3_600_000 for kwh in meter.take()] == pytest.approx(joules, rel=1e-9)
    assert meter.take() == (0, 0)


def test_the_trend_smooths_a_pulsed_load_and_drops_it_when_it_ends():
    trend = Trend()
    for second in range(600):
        trend.sample(0 if second % 5 else -50, second, 10)
    assert trend.current == pytest.approx(-10, rel=0.05)
    for second in range(600, 612):
        trend.sample(0, second, 10)
    assert trend.current == 0


def test_nothing_is_counted_before_the_first_sample_or_across_an_interruption():
    meter = Meter()
    assert meter.has_sampled is False
    assert meter.take() == (0, 0)
    meter.sample(3_600_000, 1, 10)
    assert meter.has_sampled is True
    assert meter.take() == (0, 0)
    meter.interrupt()
    meter.sample(3_600_000, 2, 10)
    meter.sample(3_600_000, 3, 10)
    assert meter.take() == pytest.approx((1, 0))


@pytest.mark.parametrize(
    ("samples", "amps"),
    [
        pytest.param([], 0, id="nothing heard"),
        pytest.param([(0, 0.29)], 0, id="idle"),
        pytest.param([(0, -0.3)], -0.3, id="the least flow"),
        pytest.param([(0, 0.3), (6, 10.3)], 1.25163, id="the least flow is smoothed too"),
        pytest.param([(100, 10), (110, 20)], 11.53518, id="smoothed over a minute"),
        pytest.param([(100, 10), (110.1, 20)], 20, id="afresh after a gap"),
        pytest.param([(0, 10), (6, -10)], 8.09675, id="a brief turn"),
        pytest.param([(0, 10), (6, -10), (12, -10)], -10, id="afresh when it stays turned"),
        pytest.param([(0, 10), (6, 0.2), (12, 0.2)], 0, id="afresh when it stops"),
        pytest.param([(5, 10), (4, 20)], 10, id="time runs backwards"),
    ],
)
def test_the_trend_after_these_samples(samples, amps):
    trend = Trend()
    for time, current in samples:
        trend.sample(current, time, 10)
    assert trend.current == pytest.approx(amps, abs=1e-5)
