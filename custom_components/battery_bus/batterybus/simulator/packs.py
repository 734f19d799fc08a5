"""Simulated packs on an RS-485 or console port. Their protocol's table turns their values into replies."""

from collections.abc import Iterable, Sequence
from typing import Final

from ..tables.serial.cells import Cells
from ..tables.serial.protocol import SerialProtocol
from ..vocabulary import Values
from .battery_model import BatteryModel

DEFAULT_PACKS: Final = 3
_TROUBLED_PACK: Final = 1
_OTHER_TEMPERATURES: Final = ("board_temperature", "mosfet_temperature", "ambient_temperature")


class Packs:
    """Several packs with the same values, which one battery model supplies.

    Only the second pack, or a lone one, shows the trouble that the user switches on, such as a weak cell.
    """

    def __init__(
        self, protocol: SerialProtocol, flags: Iterable[str] = (), count: int = DEFAULT_PACKS
    ) -> None:
        """`flags` has the keys of the alarms to raise at the start."""
        self.protocol = protocol
        self.count = count
        self.battery_model = BatteryModel(protocol, flags)

    def values(self, index: int) -> Values:
        """Return the present values of one pack. The first has the index 0."""
        values = self.battery_model.values(troubled=index == min(_TROUBLED_PACK, self.count - 1))
        return values | {
            # The sum of the cells as they are sent, in whole mV, so that the pack's voltage agrees with them.
            "voltage": sum(Cells().encode(values)) / 1000,
            "design_capacity": values["capacity"],
            "terminal_voltage": values["voltage"],
            "charge_mosfet_on": True,
            "discharge_mosfet_on": values["discharge_allowed"],
            **dict.fromkeys(_OTHER_TEMPERATURES, values["temperature"]),
        }

    def answer(self, request: bytes) -> bytes:
        """Return the reply to a request. It is empty if no pack answers."""
        if not self.battery_model.is_plugged_in:
            return b""
        return self.protocol.simulate_reply(request, _ValuesOnDemand(self))


class _ValuesOnDemand(Sequence[Values]):
    """The values of all packs. Most requests concern one pack, so each is worked out only when needed."""

    def __init__(self, packs: Packs) -> None:
        self._packs = packs

    def __len__(self) -> int:
        return self._packs.count

    def __getitem__(self, index: int) -> Values:  # type: ignore[override]  # nobody takes a slice
        if not 0 <= index < len(self):
            raise IndexError(index)
        return self._packs.values(index)
