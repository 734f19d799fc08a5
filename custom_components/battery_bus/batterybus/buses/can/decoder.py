"""From a stream of CAN frames to the state of batteries. No I/O and no clock."""

from collections.abc import Iterable

from ...frames import Frame, format_id
from ...settings import Settings
from ...state.batteries import Batteries
from ...tables.layout import Layout
from ...tables.protocol import CanProtocol
from ...tables.survey import Survey
from ...tables.topology import Topology
from ...tables.traits import CONTRADICTED
from . import proof
from .choice import ProtocolChoice
from .router import Router

Routes = dict[int, list[tuple[int, Layout]]]
"""For each ID the layouts that apply, with their places in the table."""


class Decoder:
    """Surveys the frames, keeps the choice of protocol in step with them, and routes them to batteries."""

    def __init__(self, settings: Settings) -> None:
        self.batteries = Batteries(settings)
        self.survey = Survey(self.batteries.rhythm, settings.voltage_scale)
        self.choice = ProtocolChoice(settings, self.survey)
        self.frames = 0
        self._router = Router(self.batteries, self.survey)
        self._settings = settings

    @property
    def protocol(self) -> CanProtocol | None:
        return self.choice.protocol

    @property
    def better_protocol(self) -> CanProtocol | None:
        """The protocol to switch to, where the traffic contradicts the chosen one."""
        is_read = CONTRADICTED not in self.choice.traits and any(map(self.survey.fresh, self._router.sources))
        return None if is_read or self.protocol is None else self.choice.rival()

    @property
    def unknown_ids(self) -> list[str]:
        explained = {*self._router.sources}
        if self.protocol:
            explained.update(self.protocol.by_id, self.protocol.host_ids, self.protocol.unread_ids)
        return [format_id(can_id) for can_id in sorted(self.survey.latest.keys() - explained)]

    def feed(self, frames: Iterable[Frame], now: float) -> None:
        """Take in frames that arrived together, at a time on a monotonic clock."""
        self.survey.now = now
        note, router = self.survey.note, self._router
        sources, waiting = router.sources, router.waiting
        for can_id, data in frames:
            self.frames += 1
            if can_id in waiting:
                self._review(waiting)
            if note(can_id, data, now):
                waiting.add(can_id)
            elif can_id in sources:
                router.deliver(can_id, data, now)
        if waiting:
            self._review(waiting)

    def review(self, now: float) -> None:
        """Weigh the traffic again. Call this about once a second."""
        self.survey.now, self.survey.rhythm = now, self.batteries.rhythm
        self._review(self._router.unsettled(self.survey.latest))

    def finish(self) -> None:
        """No more frames will come, so decide on what there is."""
        self.survey.finished = True
        self._review(self.survey.latest)
        self.batteries.finish()

    def apply(self, settings: Settings, now: float) -> None:
        """Go on with other settings, and read what has been heard by them."""
        before, self._settings = self._settings, settings
        if settings == before:
            return
        if settings.protocol != before.protocol:
            self.survey.decisions = {}
        if _tables_of(settings) != _tables_of(before):
            self.choice = ProtocolChoice(settings, self.survey)
            self._router.drop(*self._router.sources)
        self.batteries.apply(settings)
        self.survey.now, self.survey.voltage_scale = now, settings.voltage_scale
        self._reroute(self.survey.latest)
        for battery in list(self.batteries.values()):
            battery.expire(now)  # what was heard may be long ago

    def forget(self, address: str) -> None:
        """Drop a battery. It has to prove itself again to come back."""
        for can_id in self._router.ids_of(address):
            del self.survey.latest[can_id]
            self._router.drop(can_id)
        self.batteries.forget(address)

    def _review(self, can_ids: Iterable[int]) -> None:
        self._reroute(can_ids)
        self.batteries.announce()

    def _reroute(self, can_ids: Iterable[int]) -> None:
        """Route these IDs anew, or all of them where something has changed that they all depend on."""
        self.choice.learn()
        has_new_protocol = self.choice.follow_traffic()
        if has_new_protocol:
            self.choice.learn()
            self._router.sources.clear()
            self.batteries.clear()
        self.batteries.topology = self.protocol.topology if self.protocol else Topology.BATTERIES
        has_new_traits = self.choice.weigh_traits()

        routes = self._routes(self.survey.latest if has_new_protocol or has_new_traits else can_ids)
        if self._admit_batteries(routes):
            routes = self._routes(self.survey.latest)
        for can_id, layouts in routes.items():
            self._router.route(can_id, layouts)
        self._router.waiting.clear()

        for address, battery in self.batteries.items():
            if has_new_traits or not battery.commands:
                battery.offer(frozenset(self.choice.commands(address)))

    def _routes(self, can_ids: Iterable[int]) -> Routes:
        return {
            can_id: layouts
            for can_id in can_ids
            if self.survey.latest[can_id].trusted
            and ((layouts := self.choice.layouts_of(can_id)) or can_id in self._router.sources)
        }

    def _admit_batteries(self, routes: Routes) -> bool:
        """Add each address that has proven to be a battery, and say whether there was any."""
        known, protocol = len(self.batteries), self.protocol
        addresses = {layout.address for layouts in routes.values() for _, layout in layouts}
        for address in sorted(addresses - self.batteries.keys(), key=int):
            if protocol and proof.is_battery(
                address, protocol, self.choice.traits, self.survey, first=not self.batteries
            ):
                self.batteries.add(address)
        return len(self.batteries) > known


def _tables_of(settings: Settings) -> tuple[str, int, str]:
    return settings.protocol, settings.base_id, settings.slot_map
