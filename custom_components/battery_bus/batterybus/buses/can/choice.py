"""The choice of the protocol in which CAN traffic is decoded, and of the dialect within that protocol.

The survey holds the latest frame of each ID, and the decisions: conclusions about the battery that are
remembered, such as the unit of its voltage. A trait is a fact that holds for the traffic now, such as "the
voltage is in 0.1 V". The traits make up the dialect. They select the layouts, which each decode one frame,
from the protocol's table. Host IDs are those that the battery's inverter or controller sends.
"""

import logging
from collections.abc import Iterable
from copy import copy
from typing import Final

from ...errors import BatteryBusError
from ...protocols import can_protocols
from ...settings import AUTO, Settings
from ...tables.layout import Layout
from ...tables.protocol import CanProtocol, Command
from ...tables.survey import Survey
from ...tables.traits import Trait

_LOGGER: Final = logging.getLogger(__name__)


class ProtocolChoice:
    """Holds the protocol in use, and the traits of its dialect that the traffic shows.

    The protocol is the one in the settings. With the setting `auto`, it is None until a protocol recognises
    the traffic in the survey, and it may change later.
    """

    def __init__(self, settings: Settings, survey: Survey) -> None:
        """Check the chosen protocol, and give the survey the IDs that the CAN protocols know."""
        self.protocols = can_protocols(settings)
        if settings.protocol not in (AUTO, *self.protocols):
            raise BatteryBusError("invalid_setting", detail=f"{settings.protocol} is no CAN protocol")
        self.protocol = self.protocols.get(settings.protocol)
        self.traits: frozenset[Trait] = frozenset()
        self._is_automatic = self.protocol is None
        self._survey = survey

        candidates = self.protocols.values()
        survey.battery_ids = _union(protocol.by_id for protocol in candidates)
        survey.other_ids = _union(protocol.host_ids | protocol.unread_ids for protocol in candidates)
        survey.watched_ids = _union(protocol.watched_ids for protocol in candidates)

    def update_decisions(self) -> None:
        """Let the protocol in use update the decisions in the survey. No other protocol may change them."""
        if self.protocol:
            self.protocol.learn(self._survey)

    def update_protocol(self) -> bool:
        """With `auto`, switch to the protocol that recognises the traffic. Return whether it has changed."""
        if not self._is_automatic:
            return False
        current = self.protocol
        found = self._recognise(self._survey)
        if found is None or found is current:
            return False
        # Protocols with the same host IDs are dialects of one family, and may replace each other at any time.
        # Another family may not take over while the current protocol still recognises its battery.
        if current and current.host_ids != found.host_ids and current.recognise(self._survey):
            return False
        _LOGGER.debug("Recognised the protocol %s, in place of %s", found.id, current.id if current else AUTO)
        self.protocol = found
        return True

    def update_traits(self) -> bool:
        """Ask the protocol which traits the traffic shows now. Return whether they have changed."""
        if self.protocol is None:
            return False
        before = self.traits
        self.traits = frozenset(self.protocol.traits(self._survey))
        if self.traits == before:
            return False
        added = sorted(map(str, self.traits - before))
        removed = sorted(map(str, before - self.traits))
        _LOGGER.debug("The traits of %s have changed: added %s, removed %s", self.protocol.id, added, removed)
        return True

    def alternative_protocol(self) -> CanProtocol | None:
        """Return the protocol that recognises the traffic, or None if there is none or it is the one in use.

        The survey's earlier decisions are ignored, because they were made by the protocol in use.
        """
        survey_without_decisions = copy(self._survey)
        survey_without_decisions.decisions = {}
        found = self._recognise(survey_without_decisions)
        if found is self.protocol:
            return None
        return found

    def _recognise(self, survey: Survey) -> CanProtocol | None:
        """Return the first protocol that recognises the traffic. The most specific ones come first."""
        for protocol in self.protocols.values():
            if protocol.recognise(survey):
                return protocol
        return None

    @property
    def inverter_ids(self) -> frozenset[int]:
        """The IDs that an inverter sends, in any protocol.

        A protocol with a watchdog is left out: in another protocol, a battery may use its host's ID.
        """
        return _union(protocol.host_ids for protocol in self.protocols.values() if not protocol.has_watchdog)

    def applies(self, required_trait: Trait | None) -> bool:
        """Return whether a command or heartbeat that requires this trait, or none, fits the traffic."""
        return required_trait is None or required_trait in self.traits

    def layouts_of(self, can_id: int) -> list[tuple[int, Layout]]:
        """Return the layouts that decode this ID in the current dialect, each with its row number."""
        if self.protocol is None:
            return []
        return self.protocol.layouts_of(can_id, self.traits)

    def commands(self, address: str) -> dict[str, Command]:
        """Return the commands that the battery at this address has in the current dialect, by key."""
        if self.protocol is None:
            return {}
        return {
            command.key: command
            for command in self.protocol.commands
            if command.address == address and self.applies(command.when)
        }


def _union(groups_of_ids: Iterable[Iterable[int]]) -> frozenset[int]:
    return frozenset(can_id for group in groups_of_ids for can_id in group)
