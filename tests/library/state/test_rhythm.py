"""How a message's period is measured, and the time limits that follow from it."""

import pytest

from custom_components.battery_bus.batterybus.state.rhythm import Rhythm

SHORTEST_LIMITS = (5, 8, 10, 20)


def limits_after(*times):
    """Return the round, idle timeout, gap and silence of a message that has arrived at these times."""
    rhythm = Rhythm()
    for time in times:
        rhythm.record_arrival(time)
    return rhythm.round, rhythm.idle_timeout, rhythm.gap, rhythm.silence


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        pytest.param((), SHORTEST_LIMITS, id="nothing heard"),
        pytest.param((0, 1, 2, 3), SHORTEST_LIMITS, id="every second"),
        pytest.param((0, 14), SHORTEST_LIMITS, id="one pause may be an outage"),
        pytest.param((0, 14, 28), (14, 35, 35, 42), id="two are a rhythm"),
        pytest.param((0, 1, 2, 40, 41, 42, 80), SHORTEST_LIMITS, id="outages now and then"),
        pytest.param((0, 14, 28, 42, 43), (14, 35, 35, 42), id="one extra frame"),
        pytest.param((0, 14, 28, 56), (14, 35, 35, 42), id="one lost round"),
        pytest.param((0, 0.1, 0.2, 14, 14.1, 14.4, 28), (14, 35, 35, 42), id="repeats within a burst"),
        pytest.param((0, 14, 28, 29, 30), SHORTEST_LIMITS, id="it speeds up"),
        pytest.param((0, 65, 130), (65, 162.5, 162.5, 195), id="the slowest"),
        pytest.param((0, 66, 132, 198), SHORTEST_LIMITS, id="slower than that"),
    ],
)
def test_the_limits_follow_the_period(times, expected):
    assert limits_after(*times) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("times", "period"),
    [
        pytest.param((), 0, id="nothing heard"),
        pytest.param((0, 14), 0, id="one pause"),
        pytest.param((0, 0.5, 1), 0.5, id="the fastest"),
        pytest.param((0, 0.4, 0.8, 1.2, 1.6), 0.8, id="faster than that"),
        pytest.param((100, 110, 130, 145), 15, id="the median"),
        pytest.param((0, 14, 28, 500, 1000), 14, id="outages change nothing"),
        pytest.param((0, 500, 514, 528), 14, id="learned after an outage"),
    ],
)
def test_the_period_is_known_after_two_pauses(times, period):
    rhythm = Rhythm()
    for time in times:
        rhythm.record_arrival(time)
    assert rhythm.period == pytest.approx(period)


@pytest.mark.parametrize(("period", "silence", "slow"), [(5, 20, False), (5.5, 20, True), (14, 42, True)])
def test_an_expected_period_holds_until_two_pauses_say_otherwise(period, silence, slow):
    rhythm = Rhythm(period)
    for time in (0, 1):
        rhythm.record_arrival(time)
        assert rhythm.silence == silence
        assert rhythm.is_slow == slow
    rhythm.record_arrival(2)
    assert rhythm.silence == 20
    assert rhythm.is_slow is False
