"""The health of the batteries in a recording."""

from collections import defaultdict

from ..analysis.health.record import Health
from ..state.batteries import Batteries
from ..state.glitches import JumpFilter
from ..vocabulary import Values


class Healths:
    """One for each address. `capacity` stands in for the battery's own word."""

    def __init__(self, capacity: float | None) -> None:
        self._given: Values = {"design_capacity": capacity} if capacity else {}
        self._rating: Values = {"capacity": capacity} if capacity else {}
        self._jumps: dict[str, JumpFilter] = {}
        self._last_rows: dict[str, Values] = {}
        self._healths = defaultdict[str, Health](Health)
        self._sampled: dict[str, float | None] = {}

    def add(self, address: str, values: Values, time: float) -> None:
        self._healths[address].add(values | self._given, time, neighbours=self._healths.values())

    def add_row(self, address: str, values: Values, time: float) -> None:
        """Add a row of a series. Unlike a battery's values, it has not been checked for glitches yet."""
        if address not in self._jumps:
            self._jumps[address] = JumpFilter(lambda: self._last_rows.get(address, {}) | self._rating)
        row = dict(values)
        self._jumps[address].apply(row, {}, time)
        self._last_rows[address] = row
        self.add(address, row, time)

    def sample(self, batteries: Batteries, time: float) -> None:
        for address, battery in batteries.items():
            if battery.sampled_at != self._sampled.get(address) and not battery.sign.backwards:
                self._sampled[address] = battery.sampled_at
                self.add(address, battery.readings(), time)

    def values(self, address: str) -> Values:
        figures = self._healths[address].figures().items()
        return {key: figure.value for key, figure in figures if figure.value is not None}

    def missing(self, address: str) -> dict[str, str]:
        figures = self._healths[address].figures().items()
        return {key: figure.missing.replace("_", " ") for key, figure in figures if figure.missing}
