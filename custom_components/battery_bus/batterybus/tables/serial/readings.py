"""What a serial protocol makes of a reply: one reading for each pack in it."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from ...vocabulary import Values

KnownValues = Callable[[str], Values]
"""Returns the values that earlier replies have given for the pack at an address."""


class Reading(NamedTuple):
    """The values of one pack from one reply."""

    address: str
    kind: int
    """The number of the query. Where the readings of two queries share a key, the lower number wins."""
    values: Values
    lasting: bool = False
    """The values are equipment data, which does not expire."""
    by_position: bool = False
    """The reply lists all packs, so `address` only counts this pack's place in the list."""

    @property
    def has_measurements(self) -> bool:
        """Whether this is a pack's main reply, with its voltage and its cells."""
        return "voltage" in self.values and "cell_voltage_max" in self.values

    @property
    def is_blank(self) -> bool:
        """Whether the voltage, the current and the cells are all zero, so that no pack is behind it."""
        values = self.values
        if not self.has_measurements or values["voltage"] != 0:
            return False
        return not values.get("current") and not values["cell_voltage_max"]


def count_packs(readings: Iterable[Reading]) -> int:
    """Return how many different packs have given a reading, not counting measurements that are all zero."""
    return len({reading.address for reading in readings if not reading.is_blank})
