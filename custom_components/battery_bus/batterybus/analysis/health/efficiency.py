"""Measures round-trip efficiency as the mean discharge voltage divided by the mean charge voltage.

Over whole loops, that is the same as Wh out over Wh in, except that the current sensor's errors cancel.

A *loop* is the period from one full charge to the next. Its *closure error* is the Ah that went in minus the
Ah that came out, which a perfect current sensor would make zero.
"""

from dataclasses import dataclass
from typing import Final

from .loops import Loop
from .sample import Figure

_ENOUGH_CYCLES: Final = 5
_REMEMBERED_CYCLES: Final = 50  # older loops fade, so that the figure follows the battery's present use
_LARGEST_CLOSURE_ERROR: Final = 0.3  # as a share of the Ah that the loop discharged


@dataclass
class Efficiency:
    """Keeps moving averages of the charge and discharge voltages of finished loops."""

    cycles: float = 0
    """The weight of the averages: how many equivalent full cycles they stand for."""
    charge_volts: float = 0
    """The mean battery voltage while charging."""
    discharge_volts: float = 0
    """The mean battery voltage while discharging."""

    def add(self, loop: Loop, capacity: float) -> None:
        """Add a finished loop, unless its closure error is large.

        Its weight is the Ah that it discharged, as a share of `capacity`.
        """
        if abs(loop.closure_error) > _LARGEST_CLOSURE_ERROR * loop.ah_out:
            return
        loop_cycles = loop.ah_out / capacity
        loop_charge_volts = loop.wh_in / loop.ah_in
        loop_discharge_volts = loop.wh_out / loop.ah_out
        # The weight of the past is capped, so that old loops fade from the averages.
        self.cycles = min(self.cycles, _REMEMBERED_CYCLES) + loop_cycles
        self.charge_volts += (loop_charge_volts - self.charge_volts) * loop_cycles / self.cycles
        self.discharge_volts += (loop_discharge_volts - self.discharge_volts) * loop_cycles / self.cycles

    def figure(self) -> Figure:
        """Return the efficiency in whole percent. It is unknown before five cycles, or if over 100 %."""
        if self.cycles < _ENOUGH_CYCLES or self.discharge_volts > self.charge_volts:
            return Figure(missing="five_cycles_between_full_charges")
        return Figure(round(100 * self.discharge_volts / self.charge_volts))
