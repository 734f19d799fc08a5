"""Which battery gets which frame, through which layouts."""

from collections.abc import Iterable
from itertools import chain
from typing import Final

from ...state.batteries import Batteries
from ...state.battery import Source
from ...tables.layout import Layout
from ...tables.survey import Survey

_VOLTAGE_JUMP: Final = 3


class Router:
    """Holds the sources that each ID feeds."""

    def __init__(self, batteries: Batteries, survey: Survey) -> None:
        self.sources: dict[int, list[Source]] = {}
        self.waiting: set[int] = set()
        """IDs whose latest frame is held back until the traffic has been weighed again."""
        self._partial: set[int] = set()
        self._batteries = batteries
        self._survey = survey

    def deliver(self, can_id: int, data: bytes, now: float) -> None:
        sources = self.sources[can_id]
        for source in sources:
            if "voltage" in source.values and data != source.data and _voltage_jumps(source, data):
                self.waiting.add(can_id)
                return
        for source in sources:
            source.battery.receive(source, data, now)
        for source in sources:
            source.battery.announce()

    def route(self, can_id: int, layouts: list[tuple[int, Layout]]) -> None:
        """Make these the ID's layouts, and give them the frame that they have not seen."""
        old = {source.layout: source for source in self.sources.pop(can_id, ())}
        sources = [
            old.pop(layout) if layout in old else self._batteries[layout.address].attach(layout, rank)
            for rank, layout in layouts
            if layout.address in self._batteries
        ]
        for source in old.values():
            source.battery.detach(source)
        if sources:
            self.sources[can_id] = sources
        self._partial.discard(can_id)
        if len(sources) < len(layouts):
            self._partial.add(can_id)

        frame, is_waiting = self._survey.latest[can_id], can_id in self.waiting
        for source in sources:
            if old and not is_waiting:
                source.time = frame.time  # it may be of the old dialect, so wait for the next
            is_unseen = is_waiting or source.time != frame.time
            if is_unseen and (source.layout.lasting or self._survey.fresh(can_id)):
                source.battery.receive(source, frame.data, frame.time)

    def unsettled(self, can_ids: Iterable[int]) -> list[int]:
        """Those whose route can change while the traits stay, as a battery is yet to prove itself."""
        return [i for i in can_ids if i not in self.sources or i in self._partial or i in self.waiting]

    def ids_of(self, address: str) -> list[int]:
        return [
            i for i, sources in self.sources.items() if any(s.battery.address == address for s in sources)
        ]

    def drop(self, *can_ids: int) -> None:
        for source in chain.from_iterable(map(self.sources.pop, can_ids)):
            source.battery.detach(source)


def _voltage_jumps(source: Source, data: bytes) -> bool:
    """Whether the voltage changes so much that its scale has to be checked first."""
    before, after = source.values["voltage"], source.layout.read("voltage", data)
    if not isinstance(before, float) or not isinstance(after, float):
        return False
    return after > before * _VOLTAGE_JUMP or before > after * _VOLTAGE_JUMP
