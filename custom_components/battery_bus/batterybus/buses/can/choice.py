"""Which protocol the traffic is read as, and which of its traits hold."""

from copy import copy

from ...errors import BatteryBusError
from ...protocols import can_protocols
from ...settings import AUTO, Settings
from ...tables.layout import Layout
from ...tables.protocol import CanProtocol, Command
from ...tables.survey import Survey
from ...tables.traits import Trait


class ProtocolChoice:
    """The owner's protocol, or with `auto` the one that the survey shows."""

    def __init__(self, settings: Settings, survey: Survey) -> None:
        self.protocols = can_protocols(settings)
        if settings.protocol not in (AUTO, *self.protocols):
            raise BatteryBusError("invalid_setting", detail=f"{settings.protocol} is no CAN protocol")
        self.protocol = self.protocols.get(settings.protocol)
        self.traits: frozenset[Trait] = frozenset()
        self._follows_traffic = self.protocol is None
        self._survey = survey
        candidates = self.protocols.values()
        survey.battery_ids = frozenset().union(*(protocol.by_id for protocol in candidates))
        survey.other_ids = frozenset().union(*(p.host_ids | p.unread_ids for p in candidates))
        survey.watched_ids = frozenset().union(*(p.watched_ids for p in candidates))

    def learn(self) -> None:
        """Let the protocol in use update the survey's decisions. No other protocol ever does."""
        if self.protocol:
            self.protocol.learn(self._survey)

    def follow_traffic(self) -> bool:
        """Switch to the protocol that the traffic now shows, if that is ours to do. Says whether it did."""
        if not self._follows_traffic:
            return False
        current, found = self.protocol, self._recognise(self._survey)
        if found is None or found is current:
            return False
        # Another dialect may take over. Another family may not, while the battery is still there.
        if current and current.host_ids != found.host_ids and current.recognise(self._survey):
            return False
        self.protocol = found
        return True

    def weigh_traits(self) -> bool:
        """Says whether they have changed."""
        before = self.traits
        self.traits = frozenset(self.protocol.traits(self._survey) if self.protocol else ())
        return self.traits != before

    def rival(self) -> CanProtocol | None:
        """Another protocol that the traffic shows when earlier decisions are left aside."""
        unprejudiced = copy(self._survey)
        unprejudiced.decisions = {}
        found = self._recognise(unprejudiced)
        return None if found is self.protocol else found

    def _recognise(self, survey: Survey) -> CanProtocol | None:
        return next((protocol for protocol in self.protocols.values() if protocol.recognise(survey)), None)

    @property
    def inverter_ids(self) -> frozenset[int]:
        """What any inverter sends. A watchdog's ID is left out: elsewhere a battery may use it."""
        return frozenset().union(*(p.host_ids for p in self.protocols.values() if not p.has_watchdog))

    def applies(self, trait: Trait | None) -> bool:
        return trait is None or trait in self.traits

    def layouts_of(self, can_id: int) -> list[tuple[int, Layout]]:
        return self.protocol.layouts_of(can_id, self.traits) if self.protocol else []

    def commands(self, address: str) -> dict[str, Command]:
        offered = self.protocol.commands if self.protocol else ()
        return {c.key: c for c in offered if c.address == address and self.applies(c.when)}
