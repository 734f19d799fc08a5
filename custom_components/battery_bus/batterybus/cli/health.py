"""Measures the health of the batteries in a recording, for the `decode` command."""

from collections import defaultdict

from ..analysis.health.record import Health
from ..state.batteries import Batteries
from ..state.glitches import JumpFilter
from ..vocabulary import Values


class HealthRecords:
    """Keeps one health record for each address in a recording.

    A record takes samples of one battery's values, and gives figures such as the measured capacity. A figure
    has no value until there is enough data.
    """

    def __init__(self, capacity: float | None) -> None:
        """`capacity` is the Ah that the user has given, which replace what a battery states."""
        self._overrides: Values = {}
        """Values that replace the battery's own in every sample."""
        self._ratings: Values = {}
        """Values from which the glitch filter works out how large a real current can be."""
        if capacity:
            self._overrides["design_capacity"] = capacity
            self._ratings["capacity"] = capacity
        self._records = defaultdict[str, Health](Health)
        self._jump_filters: dict[str, JumpFilter] = {}
        """By address, the glitch filter for the rows of a CSV series."""
        self._last_rows: dict[str, Values] = {}
        """By address, the latest filtered row, which has the ratings for that filter."""
        self._sampled_at: dict[str, float | None] = {}
        """By address, the time of the last reading that was measured, so that none counts twice."""

    def _add(self, address: str, values: Values, time: float) -> None:
        """Pass one sample to the record of its address."""
        # The other records are passed because a battery may have moved here from another address.
        self._records[address].add(values | self._overrides, time, neighbours=self._records.values())

    def add_row(self, address: str, values: Values, time: float) -> None:
        """Measure one row of a CSV series, after filtering out glitches as a decoder would have done."""
        if address not in self._jump_filters:
            self._jump_filters[address] = JumpFilter(lambda: self._last_rows.get(address, {}) | self._ratings)
        row = dict(values)
        # The filter changes `row` in place. Given no earlier values (`{}`), it sets an implausible jump to
        # None.
        self._jump_filters[address].apply(row, {}, time)
        self._last_rows[address] = row
        self._add(address, row, time)

    def sample(self, batteries: Batteries, time: float) -> None:
        """Measure each decoded battery that has a new reading, unless its current has the wrong sign."""
        for address, battery in batteries.items():
            has_new_reading = battery.sampled_at != self._sampled_at.get(address)
            if has_new_reading and not battery.sign.backwards:
                self._sampled_at[address] = battery.sampled_at
                self._add(address, battery.readings(), time)

    def values(self, address: str) -> Values:
        """Return the figures of one address that have a value, by entity key."""
        figures = self._records[address].figures()
        return {key: figure.value for key, figure in figures.items() if figure.value is not None}

    def missing(self, address: str) -> dict[str, str]:
        """Return, in words, what each figure without a value still needs, by entity key."""
        figures = self._records[address].figures()
        return {key: figure.missing.replace("_", " ") for key, figure in figures.items() if figure.missing}
