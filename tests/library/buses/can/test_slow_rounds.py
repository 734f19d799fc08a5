"""Slow CAN batteries: every dialect decodes to the same values, however slowly its frames are sent."""

from heapq import merge

import pytest

from custom_components.battery_bus.batterybus import Capture
from tests import traffic
from tests.traffic import CAPTURES, decoder_for, frame

ROUNDS = ("PYLONTECH_LV", "SOL_ARK", "ENCAP", "DEYE", "DEYE_IN_VICTRON_MODE", "PYLONTECH_HV", "CEGASA", "NUVATION")  # fmt: skip
LEARNING_ROUNDS = 6
"""The number of rounds that the decoder gets to learn a battery's pace."""


def one_round(source):
    """Return one frame of each ID, from a round in `tests.traffic` or from a real capture."""
    if source in ROUNDS:
        return [frame(can_id, data) for can_id, data in getattr(traffic, source).items()]
    with (CAPTURES / "lv" / source).open("rb") as file:
        latest_data = {can_id: data for _, (can_id, data) in Capture(file)}
    return list(latest_data.items())


def values_over_time(decoder, frames, period, spacing):
    """Repeat the frames every `period` seconds, `spacing` seconds apart, and review once a second.

    Yield the known values after each frame and each review, once the decoder has had time to learn the pace.
    """
    learning_time = max(LEARNING_ROUNDS * period, 40)
    round_count = int(learning_time / period) + 3
    arrivals = (
        (round_number * period + position * spacing, sent)
        for round_number in range(round_count)
        for position, sent in enumerate(frames)
    )
    reviews = ((second + 0.37, None) for second in range(int(round_count * period)))
    for now, received in merge(arrivals, reviews, key=lambda event: event[0]):
        if received:
            decoder.feed([received], now)
        else:
            decoder.review(now)
            for battery in decoder.batteries.values():
                battery.expire(now)
        if now > learning_time:
            yield decoder.batteries.known_values()


@pytest.mark.parametrize("source", [*ROUNDS, *sorted(path.name for path in CAPTURES.glob("lv/*.log"))])
@pytest.mark.parametrize(("period", "busy_fraction"), [(4, 0.9), (14, 0.05), (58, 0.9)])
def test_a_slow_round_reads_as_a_fast_one(source, period, busy_fraction):
    frames = one_round(source)
    fast_decoder = decoder_for()
    expected = next(values_over_time(fast_decoder, frames, period=1, spacing=0.001))
    assert expected

    slow_decoder = decoder_for(fast_decoder.protocol.id)
    spacing = busy_fraction * period / len(frames)
    for values in values_over_time(slow_decoder, frames, period, spacing):
        assert values == expected
