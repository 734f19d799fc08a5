"""Round-trip efficiency: the mean voltage of discharge over that of charge, in whole loops.

Unlike Wh out over Wh in, this cancels the current sensor's errors.
"""

from dataclasses import dataclass
from typing import Final

from .loops import Loop
from .sample import Figure

_ENOUGH_CYCLES: Final = 5
_REMEMBERED_CYCLES: Final = 50
_WORST_CLOSURE: Final = 0.3


@dataclass
class Efficiency:
    """Old loops fade, so that the figure follows the battery's use."""

    cycles: float = 0
    charge_volts: float = 0
    discharge_volts: float = 0

    def add(self, loop: Loop, capacity: float) -> None:
        if abs(loop.closure) > _WORST_CLOSURE * loop.ah_out:
            return
        cycles = loop.ah_out / capacity
        self.cycles = min(self.cycles, _REMEMBERED_CYCLES) + cycles
        self.charge_volts += (loop.wh_in / loop.ah_in - self.charge_volts) * cycles / self.cycles
        self.discharge_volts += (loop.wh_out / loop.ah_out - self.discharge_volts) * cycles / self.cycles

    def figure(self) -> Figure:
        if self.cycles < _ENOUGH_CYCLES or self.discharge_volts > self.charge_volts:
            return Figure(missing="five_cycles_between_full_charges")
        return Figure(round(100 * self.discharge_volts / self.charge_volts))
