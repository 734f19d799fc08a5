"""Internal resistance: the step of the voltage over that of the current, 10 s apart."""

from collections import deque
from dataclasses import dataclass, field
from statistics import fmean
from typing import Final

from .sample import Figure, Sample, within

LEAST_STEP: Final = 0.1
_INTERVAL: Final = 10
_SLOWEST: Final = 65
_FAST: Final = 3
_STEADY: Final = 0.1
_PERCENT: Final = (30, 85)
_CELL: Final = (3.15, 3.40)
_CELSIUS: Final = (10, 40)
_SETTLED: Final = 0.6
_AT_REST: Final = 0.88
_LEAST_OHM_HOURS: Final = 0.02  # of one cell, times its Ah. Real ones have about 0.1
_ENOUGH: Final = 50
_KEPT: Final = 100


@dataclass
class Resistance:
    """Voltage and current are seldom read at one moment, so the current must be steady at both ends."""

    milliohms: list[float] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._recent: deque[Sample] = deque(maxlen=16)

    def add(self, sample: Sample, in_series: int, capacity: float) -> None:
        recent = self._recent
        pause = sample.time - recent[-1].time if recent else 0
        if not 0 <= pause <= _SLOWEST:
            recent.clear()
        recent.append(sample)
        held = 4 if pause <= _FAST else 2
        apart = max(round(_INTERVAL / (pause or 1)), held)
        if len(recent) < apart + held or abs(sample.amps - recent[-1 - apart].amps) < LEAST_STEP * capacity:
            return
        window = list(recent)
        before, after = window[-apart - held : -apart], window[-held:]
        if (result := _measure(before, after, in_series, capacity)) is not None:
            self.milliohms = [*self.milliohms[1 - _KEPT :], float(f"{result:.4g}")]
            self._recent = deque(after, recent.maxlen)

    def interrupt(self) -> None:
        self._recent.clear()

    def figure(self) -> Figure:
        ordered = sorted(self.milliohms)
        middle = ordered[len(ordered) // 4 : -(len(ordered) // 4)]
        if len(ordered) < _ENOUGH:
            return Figure(missing="fifty_clean_steps_of_the_current")
        # The mean of the middle half, as a median would be one of a coarse voltmeter's few steps.
        if middle[-1] - middle[0] >= (mean := fmean(middle)):
            return Figure(missing="a_voltage_that_follows_the_current")
        return Figure(float(f"{mean:.2g}"))


def _measure(before: list[Sample], after: list[Sample], in_series: int, capacity: float) -> float | None:
    start = before[-1]
    end = min(after, key=lambda sample: abs(sample.time - start.time - _INTERVAL))
    step = end.amps - start.amps
    for group in (before, after):
        if max(s.amps for s in group) - min(s.amps for s in group) >= _STEADY * abs(step):
            return None
    for sample in (start, end):
        if not (
            within(sample.volts / in_series, *_CELL)
            and within(sample.percent, *_PERCENT)
            and within(sample.celsius, *_CELSIUS)
        ):
            return None
    ohms, sooner, later = ((sample.volts - start.volts) / step for sample in (end, *after[-2:]))
    # A voltage that is still on its way, or that moved before the current did, counts against the figure.
    has_arrived = sooner >= (_AT_REST if len(after) > 2 else _SETTLED) * later
    return 1000 * ohms if has_arrived and ohms * capacity / in_series >= _LEAST_OHM_HOURS else 0.0
