"""The router, which delivers each CAN frame to the batteries that it describes.

A layout decodes the frames of one ID for the battery at one address. Which layouts apply depends on the
dialect, that is, on the facts (traits) that are known about the traffic. The survey holds the latest frame of
each ID. A frame that may change the dialect is held back there until the decoder has routed its ID again.
"""

from collections.abc import Iterable
from typing import Final

from ...state.batteries import Batteries
from ...state.battery import Source
from ...tables.layout import Layout
from ...tables.survey import Survey

# A voltage that changes by more than this factor may have changed its scale.
_VOLTAGE_JUMP_FACTOR: Final = 3


class Router:
    """Keeps a route for each CAN ID, which is a list of sources. A source joins one layout to one battery."""

    def __init__(self, batteries: Batteries, survey: Survey) -> None:
        self.sources: dict[int, list[Source]] = {}
        """The route of each CAN ID. An ID without any source is left out."""
        self.held_ids: set[int] = set()
        """IDs whose latest frame is held back until the decoder has reviewed the protocol and its traits."""
        self._ids_missing_a_battery: set[int] = set()
        """IDs with a layout for an address at which no battery has been proven yet."""
        self._batteries = batteries
        self._survey = survey

    def deliver(self, can_id: int, data: bytes, now: float) -> None:
        """Give a frame to the batteries on its route.

        A frame whose voltage has jumped is held back instead, because the voltage's unit may have changed.
        """
        sources = self.sources[can_id]
        for source in sources:
            if "voltage" in source.values and data != source.data and _voltage_jumps(source, data):
                self.held_ids.add(can_id)
                return
        for source in sources:
            source.battery.receive(source, data, now)
        for source in sources:
            source.battery.announce()

    def route(self, can_id: int, layouts: list[tuple[int, Layout]]) -> None:
        """Make these layouts the route of an ID, and deliver its latest frame to any that has not had it.

        Each layout comes with its rank, its row in the protocol's table. A layout whose battery has not been
        found yet is left out.
        """
        # What is left in here after the loop is no longer on the route.
        old_sources = {source.layout: source for source in self.sources.pop(can_id, ())}
        sources = []
        for rank, layout in layouts:
            if layout.address not in self._batteries:
                continue
            if layout in old_sources:
                sources.append(old_sources.pop(layout))
            else:
                sources.append(self._batteries[layout.address].attach(layout, rank))
        for source in old_sources.values():
            source.battery.detach(source)

        if sources:
            self.sources[can_id] = sources
        if len(sources) < len(layouts):
            self._ids_missing_a_battery.add(can_id)
        else:
            self._ids_missing_a_battery.discard(can_id)
        self._deliver_latest(can_id, sources, dialect_changed=bool(old_sources))

    def _deliver_latest(self, can_id: int, sources: list[Source], *, dialect_changed: bool) -> None:
        """Deliver the survey's latest frame of an ID to each of these sources that has not had it.

        `dialect_changed` says that a layout has just left the ID's route. A frame that is no longer being
        sent goes only to a `lasting` layout, whose values (such as a name) do not expire.
        """
        frame = self._survey.latest[can_id]
        was_held_back = can_id in self.held_ids
        for source in sources:
            if dialect_changed and not was_held_back:
                # The frame may be in the old dialect, so mark it as seen and wait for the next one.
                source.time = frame.time
            is_unseen = was_held_back or source.time != frame.time
            if is_unseen and (source.layout.lasting or self._survey.fresh(can_id)):
                source.battery.receive(source, frame.data, frame.time)

    def unsettled_ids(self, can_ids: Iterable[int]) -> list[int]:
        """Return those of the IDs that have no route, still miss a battery, or have a frame held back.

        The routes of all other IDs can change only when the traits do.
        """
        return [
            can_id
            for can_id in can_ids
            if can_id not in self.sources or can_id in self._ids_missing_a_battery or can_id in self.held_ids
        ]

    def ids_of(self, address: str) -> list[int]:
        """Return the IDs that are routed to the battery at this address."""
        return [
            can_id
            for can_id, sources in self.sources.items()
            if any(source.battery.address == address for source in sources)
        ]

    def remove_routes(self, can_ids: Iterable[int]) -> None:
        """Remove the routes of these IDs, and detach their sources from the batteries."""
        for can_id in can_ids:
            for source in self.sources.pop(can_id):
                source.battery.detach(source)


def _voltage_jumps(source: Source, data: bytes) -> bool:
    """Return whether the voltage in the data is so far from the last one that its scale must be checked."""
    before = source.values["voltage"]
    after = source.layout.read("voltage", data)
    if not isinstance(before, float) or not isinstance(after, float):
        return False
    return after > before * _VOLTAGE_JUMP_FACTOR or before > after * _VOLTAGE_JUMP_FACTOR
