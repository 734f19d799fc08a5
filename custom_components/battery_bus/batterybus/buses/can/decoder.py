"""The decoder, which turns a stream of CAN frames into the state of batteries. It has no I/O and no clock.

- The survey holds the latest frame of each ID, and the conclusions that are remembered (its decisions).
- A trait is a fact about the traffic, such as "the voltage is in 0.1 V". The traits make up the dialect.
- A layout decodes one frame for the battery at one address. The traits select which layouts apply.
- An ID's route is the layouts to which its frames go. `Router.sources` holds the routes by ID.
"""

import logging
from collections.abc import Iterable
from typing import Final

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

_LOGGER: Final = logging.getLogger(__name__)

Routes = dict[int, list[tuple[int, Layout]]]
"""For each CAN ID, the layouts that decode it, each with its rank in the protocol's table."""


class Decoder:
    """Decodes CAN frames into `batteries`.

    Each frame is recorded in the survey. Most frames then go straight through the router to their battery.
    A frame that may change the protocol or the dialect is held back until a review, which updates the
    protocol, its traits, the set of batteries and the routes, and then delivers the frame.
    """

    def __init__(self, settings: Settings) -> None:
        self.batteries = Batteries(settings)
        self.survey = Survey(self.batteries.rhythm, settings.voltage_scale)
        self.choice = ProtocolChoice(settings, self.survey)
        self.frames = 0
        """The number of frames received, including error frames."""
        self._router = Router(self.batteries, self.survey)
        self._settings = settings

    @property
    def protocol(self) -> CanProtocol | None:
        """The protocol in use, or None while `auto` has not recognised one."""
        return self.choice.protocol

    @property
    def better_protocol(self) -> CanProtocol | None:
        """The protocol to switch to, if the traffic contradicts the one in use or it decodes nothing."""
        if self.protocol is None:
            return None
        is_contradicted = CONTRADICTED in self.choice.traits
        decodes_recent_frames = any(map(self.survey.fresh, self._router.sources))
        if decodes_recent_frames and not is_contradicted:
            return None
        return self.choice.alternative_protocol()

    @property
    def unknown_ids(self) -> list[str]:
        """The IDs that were received but that the protocol in use does not know, in hexadecimal."""
        known_ids = set(self._router.sources)
        if self.protocol:
            known_ids.update(self.protocol.by_id, self.protocol.host_ids, self.protocol.unread_ids)
        return [format_id(can_id) for can_id in sorted(self.survey.latest.keys() - known_ids)]

    def feed(self, frames: Iterable[Frame], now: float) -> None:
        """Decode frames that arrived together. `now` is their time on a monotonic clock."""
        self.survey.now = now
        # Local names save attribute look-ups in the loop, which runs thousands of times a second.
        record_in_survey = self.survey.record
        router = self._router
        routed_ids = router.sources
        held_ids = router.held_ids
        for can_id, data in frames:
            self.frames += 1
            if can_id in held_ids:  # deliver the held frame before this one replaces it in the survey
                self._review(held_ids)
            needs_review = record_in_survey(can_id, data, now)
            if needs_review:
                held_ids.add(can_id)
            elif can_id in routed_ids:
                router.deliver(can_id, data, now)
        if held_ids:
            self._review(held_ids)

    def review(self, now: float) -> None:
        """Make the decisions that depend on the passing of time. Call this about once a second."""
        self.survey.now = now
        self.survey.rhythm = self.batteries.rhythm  # the time limits that suit the slowest battery
        self._review(self._router.unsettled_ids(self.survey.latest))

    def finish(self) -> None:
        """Decide all that is still waiting for more frames, because no more will come."""
        self.survey.finished = True
        self._review(self.survey.latest)
        self.batteries.finish()

    def apply(self, settings: Settings, now: float) -> None:
        """Switch to other settings, and decode the latest frame of each ID according to them."""
        before = self._settings
        self._settings = settings
        if settings == before:
            return
        if settings.protocol != before.protocol:
            self.survey.decisions = {}  # they were made by the old protocol
        if _table_settings(settings) != _table_settings(before):
            self.choice = ProtocolChoice(settings, self.survey)
            self._router.remove_routes(list(self._router.sources))
        self.batteries.apply(settings)
        self.survey.now = now
        self.survey.voltage_scale = settings.voltage_scale
        self._update_routes(self.survey.latest)
        for battery in list(self.batteries.values()):
            battery.expire(now)  # the frames that were just decoded may be old

    def forget(self, address: str) -> None:
        """Remove a battery and its frames. It returns only if new frames prove again that it exists."""
        can_ids = self._router.ids_of(address)
        for can_id in can_ids:
            del self.survey.latest[can_id]
        self._router.remove_routes(can_ids)
        self.batteries.forget(address)

    def _review(self, can_ids: Iterable[int]) -> None:
        """Update the routes of these IDs, and notify the batteries' listeners of what has changed."""
        self._update_routes(can_ids)
        self.batteries.announce()

    def _update_routes(self, can_ids: Iterable[int]) -> None:
        """Update the protocol and its traits, route these IDs again, and deliver the frames held back.

        All IDs are routed again if the protocol or the traits have changed, or a battery was added.
        """
        self.choice.update_decisions()
        protocol_changed = self.choice.update_protocol()
        if protocol_changed:  # the new protocol draws its own conclusions, and finds its own batteries
            self.choice.update_decisions()
            self._router.sources.clear()
            self.batteries.clear()
        self.batteries.topology = self.protocol.topology if self.protocol else Topology.BATTERIES
        traits_changed = self.choice.update_traits()

        if protocol_changed or traits_changed:
            can_ids = self.survey.latest
        routes = self._find_routes(can_ids)
        if self._add_proven_batteries(routes):
            routes = self._find_routes(self.survey.latest)  # other IDs may belong to the new battery too
        for can_id, layouts in routes.items():
            self._router.route(can_id, layouts)
        self._router.held_ids.clear()

        # The commands that a battery accepts depend on the traits, and a new battery has none yet.
        for address, battery in self.batteries.items():
            if traits_changed or not battery.commands:
                battery.offer(frozenset(self.choice.commands(address)))

    def _find_routes(self, can_ids: Iterable[int]) -> Routes:
        """Return the layouts for each of these IDs, leaving out IDs that the survey takes for noise.

        An ID that has a route but no layout any more gets an empty list, so that its route is removed.
        """
        routes: Routes = {}
        for can_id in can_ids:
            if not self.survey.latest[can_id].trusted:
                continue
            layouts = self.choice.layouts_of(can_id)
            if layouts or can_id in self._router.sources:
                routes[can_id] = layouts
        return routes

    def _add_proven_batteries(self, routes: Routes) -> bool:
        """Add a battery for each new address in the routes, unless its frames could be stray ones.

        Return whether any battery was added.
        """
        protocol = self.protocol
        if protocol is None:
            return False
        count_before = len(self.batteries)
        addresses = {layout.address for layouts in routes.values() for _, layout in layouts}
        for address in sorted(addresses - self.batteries.keys(), key=int):
            is_first = not self.batteries
            if proof.is_battery(address, protocol, self.choice.traits, self.survey, is_first=is_first):
                _LOGGER.debug("Found a battery at address %s, in the protocol %s", address, protocol.id)
                self.batteries.add(address)
        return len(self.batteries) > count_before


def _table_settings(settings: Settings) -> tuple[str, int, str]:
    """Return the settings that determine which table of layouts is in use."""
    return settings.protocol, settings.base_id, settings.slot_map
