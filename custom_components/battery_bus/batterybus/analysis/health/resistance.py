"""Measures internal resistance: the change of voltage divided by the change of current, 10 s apart.

A BMS seldom reads its voltage and its current at the same moment. A change of the load is therefore used
only if the current is steady over a few samples before it, and over a few samples after it.

Those two sets of samples are the *groups*, and such a change is *clean*. `in_series` is the number of LFP
cells in series, and `capacity` is in Ah.
"""

from collections import deque
from dataclasses import dataclass, field
from statistics import fmean
from typing import Final

from .sample import Figure, Sample, keep_newest, within

LEAST_CURRENT_CHANGE: Final = 0.1
"""The smallest change of current from which a resistance is measured, in C."""

_MEASURING_SECONDS: Final = 10  # fixed, because the result grows with the time between the two readings
_LONGEST_PAUSE: Final = 65  # in seconds; samples that are further apart are not compared
_LONGEST_FAST_PAUSE: Final = 3  # in seconds; samples that come at least this often are called fast
_REMEMBERED_SAMPLES: Final = 16

# The number of samples over which the current must be steady, on each side of the change.
_FAST_GROUP_SIZE: Final = 4
_SLOW_GROUP_SIZE: Final = 2
_STEADY_SHARE: Final = 0.1  # a steady current varies by less than this share of the change

# The voltage has settled if, at the last sample but one, it had made this share of its change.
_FAST_SETTLED_SHARE: Final = 0.88
_SLOW_SETTLED_SHARE: Final = 0.6

# Results are comparable only in the middle of the charge and at mild temperatures.
_PERCENT_RANGE: Final = (30, 85)
_CELL_VOLTS_RANGE: Final = (3.15, 3.40)
_CELSIUS_RANGE: Final = (10, 40)

_LEAST_OHM_AMP_HOURS: Final = 0.02  # one cell's ohms times its Ah; real cells have about 0.1
_FAILED: Final = 0.0  # the result of a change that the voltage did not follow
_ENOUGH_RESULTS: Final = 50
_KEPT_RESULTS: Final = 100


@dataclass
class Resistance:
    """Looks for clean changes of the current, and keeps the resistance that each one shows."""

    milliohms: list[float] = field(default_factory=list)
    """The latest results. A zero stands for a change that the voltage did not follow."""

    def __post_init__(self) -> None:
        self._recent: deque[Sample] = deque(maxlen=_REMEMBERED_SAMPLES)

    def add(self, sample: Sample, in_series: int, capacity: float) -> None:
        """Remember a sample, and record a result if it completes a clean change of the current.

        The latest group of samples is compared with a group from about 10 s earlier.
        """
        recent = self._recent
        pause = sample.time - recent[-1].time if recent else 0
        if not 0 <= pause <= _LONGEST_PAUSE:
            recent.clear()
        recent.append(sample)

        # Frequent samples allow larger groups. `distance` is the number of samples between the groups' ends.
        group_size = _FAST_GROUP_SIZE if pause <= _LONGEST_FAST_PAUSE else _SLOW_GROUP_SIZE
        samples_in_measuring_time = round(_MEASURING_SECONDS / (pause or 1))
        distance = max(samples_in_measuring_time, group_size)  # the groups must not overlap
        if len(recent) < distance + group_size:
            return
        earlier_sample = recent[-1 - distance]
        if abs(sample.amps - earlier_sample.amps) < LEAST_CURRENT_CHANGE * capacity:
            return

        samples = list(recent)
        before = samples[-distance - group_size : -distance]
        after = samples[-group_size:]
        result = _measure_milliohms(before, after, in_series, capacity)
        if result is not None:
            self.milliohms = keep_newest(
                self.milliohms, _round_to_digits(result, digits=4), count=_KEPT_RESULTS
            )
            self._recent = deque(after, _REMEMBERED_SAMPLES)  # so that no change is measured twice

    def interrupt(self) -> None:
        """Forget the recent samples, so that no change is measured across this moment."""
        self._recent.clear()

    def figure(self) -> Figure:
        """Return the mean of the middle half of the results, in milliohms.

        A median would be one of the few values that a coarse voltmeter can give. The figure is unknown
        while there are too few results, or if the middle half spreads as widely as its mean.
        """
        if len(self.milliohms) < _ENOUGH_RESULTS:
            return Figure(missing="fifty_clean_steps_of_the_current")
        quarter = len(self.milliohms) // 4
        middle_half = sorted(self.milliohms)[quarter:-quarter]
        mean = fmean(middle_half)
        spread = middle_half[-1] - middle_half[0]
        if spread >= mean:
            return Figure(missing="a_voltage_that_follows_the_current")
        return Figure(_round_to_digits(mean, digits=2))


def _measure_milliohms(
    before: list[Sample], after: list[Sample], in_series: int, capacity: float
) -> float | None:
    """Return the resistance that the samples before and after a change of current show.

    Return None if the change is unfit for measuring. Return zero if the voltage was still on its way, or
    had moved before the current did. Many zeros make the figure unknown, as they should with such a BMS.
    """
    start = before[-1]
    end = min(after, key=lambda sample: abs(sample.time - start.time - _MEASURING_SECONDS))
    amps_change = end.amps - start.amps
    if not (_is_steady(before, amps_change) and _is_steady(after, amps_change)):
        return None
    if not (_is_in_measuring_range(start, in_series) and _is_in_measuring_range(end, in_series)):
        return None

    def ohms_at(sample: Sample) -> float:
        return (sample.volts - start.volts) / amps_change

    # The voltage has settled if it had made most of its change by the last sample but one.
    settled_share = _FAST_SETTLED_SHARE if len(after) == _FAST_GROUP_SIZE else _SLOW_SETTLED_SHARE
    has_settled = ohms_at(after[-2]) >= settled_share * ohms_at(after[-1])
    ohms = ohms_at(end)
    # One cell's ohms times its Ah is about 0.1. Far less means that the voltage did not follow the current.
    is_plausible = ohms * capacity / in_series >= _LEAST_OHM_AMP_HOURS
    if has_settled and is_plausible:
        return 1000 * ohms
    return _FAILED


def _is_steady(group: list[Sample], amps_change: float) -> bool:
    """Whether the current varies little within a group, compared with the change between the groups."""
    currents = [sample.amps for sample in group]
    return max(currents) - min(currents) < _STEADY_SHARE * abs(amps_change)


def _is_in_measuring_range(sample: Sample, in_series: int) -> bool:
    """Whether the battery is in the middle of its charge and at a mild temperature."""
    return (
        within(sample.volts / in_series, *_CELL_VOLTS_RANGE)
        and within(sample.percent, *_PERCENT_RANGE)
        and within(sample.celsius, *_CELSIUS_RANGE)
    )


def _round_to_digits(value: float, digits: int) -> float:
    """Round to a number of significant digits."""
    return float(f"{value:.{digits}g}")
