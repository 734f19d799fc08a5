import pytest

from custom_components.battery_bus.batterybus.energy import Meter, Trend


@pytest.mark.parametrize(
    ("samples", "joules"),
    [
        ([(0, 1000), (2, 3000)], (4000, 0)),
        ([(0, -1000), (1, -1000), (3, 0)], (0, 2000)),
        pytest.param([(0, 3000), (4, -1000)], (4500, 500), id="split at the zero crossing"),
        pytest.param([(0, 1000), (1, 1000), (16, 1000), (17, 1000)], (2000, 0), id="a gap is not bridged"),
        pytest.param([(5, 1000), (4, 1000)], (0, 0), id="time runs backwards"),
    ],
)
def test_the_integral(samples, joules):
    meter = Meter()
    for time, watts in samples:
        meter.sample(watts, time, 10)
    assert [kwh * 3_600_000 for kwh in meter.take()] == pytest.approx(joules)
    assert meter.take() == (0, 0)


def test_the_trend_smooths_a_pulsed_load_and_drops_it_when_it_ends():
    trend = Trend()
    for second in range(600):
        trend.sample(0 if second % 5 else -50, second, 10)
    assert trend.current == pytest.approx(-10, rel=0.05)
    for second in range(600, 612):
        trend.sample(0, second, 10)
    assert trend.current == 0
