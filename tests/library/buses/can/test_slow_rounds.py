"""Every dialect reads the same at any pace."""

from heapq import merge

import pytest

from custom_components.battery_bus.batterybus import Capture
from tests import traffic
from tests.traffic import CAPTURES, decoder_for, frame

ROUNDS = ("PYLONTECH_LV", "SOL_ARK", "ENCAP", "DEYE", "DEYE_IN_VICTRON_MODE", "PYLONTECH_HV", "CEGASA", "NUVATION")  # fmt: skip
LEARNING = 6


def one_round(source):
    if source in ROUNDS:
        return [frame(*pair) for pair in getattr(traffic, source).items()]
    with (CAPTURES / "lv" / source).open("rb") as file:
        return list(dict(each for _, each in Capture(file)).items())


def shown(decoder, frames, period, spacing):
    """The values at each frame and each second, once the pace is known."""
    learning = max(LEARNING * period, 40)
    rounds = range(int(learning / period) + 3)
    sent = ((n * period + place * spacing, each) for n in rounds for place, each in enumerate(frames))
    ticks = ((second + 0.37, None) for second in range(int(len(rounds) * period)))
    for now, each in merge(sent, ticks, key=lambda event: event[0]):
        if each:
            decoder.feed([each], now)
        else:
            decoder.review(now)
            for battery in decoder.batteries.values():
                battery.expire(now)
        if now > learning:
            yield decoder.batteries.known_values()


@pytest.mark.parametrize("source", [*ROUNDS, *sorted(path.name for path in CAPTURES.glob("lv/*.log"))])
@pytest.mark.parametrize(("period", "share"), [(4, 0.9), (14, 0.05), (58, 0.9)])
def test_a_slow_round_reads_as_a_fast_one(source, period, share):
    frames = one_round(source)
    usual = next(shown(detecting := decoder_for(), frames, 1, 0.001))
    decoder = decoder_for(detecting.protocol.id)
    assert usual
    for values in shown(decoder, frames, period, share * period / len(frames)):
        assert values == usual
