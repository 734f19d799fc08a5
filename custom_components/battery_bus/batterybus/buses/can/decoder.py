"""A protocol applied to a stream of CAN frames. No I/O and no clock."""

from collections.abc import Iterable
from copy import copy
from itertools import chain
from typing import Final

from ...errors import BatteryBusError
from ...frames import Frame, format_id
from ...protocols import can_protocols
from ...settings import AUTO, Settings
from ...state.batteries import Batteries
from ...state.battery import Source
from ...tables.layout import Layout
from ...tables.protocol import CanProtocol, Command
from ...tables.survey import Survey
from ...tables.traits import CONTRADICTED, Trait
from ...vocabulary import MAIN

_FRAMES_OF_A_BATTERY: Final = 3
_VOLTAGE_JUMP: Final = 3


class Decoder:
    """Turns frames into battery state, and keeps checking that the traffic fits the protocol."""

    def __init__(self, settings: Settings) -> None:
        self.traits: frozenset[Trait] = frozenset()
        self.batteries = Batteries(settings)
        self.survey = Survey(self.batteries.rhythm, settings.voltage_scale)
        self.frames = 0
        self._settings = settings
        self._sources: dict[int, list[Source]] = {}
        self._waiting: set[int] = set()
        self._choose_tables(settings)

    def _choose_tables(self, settings: Settings) -> None:
        self.protocols = can_protocols(settings)
        if settings.protocol not in (AUTO, *self.protocols):
            raise BatteryBusError("invalid_setting", detail=f"{settings.protocol} is no CAN protocol")
        self.protocol = self.protocols.get(settings.protocol)
        self._follows_traffic = self.protocol is None
        self.survey.battery_ids = frozenset().union(*(p.by_id for p in self.protocols.values()))
        self.survey.other_ids = frozenset().union(
            *(p.host_ids | p.unread_ids for p in self.protocols.values())
        )

    def apply(self, settings: Settings, now: float) -> None:
        """Go on with other settings, and read what has been heard by them."""
        before, self._settings = self._settings, settings
        if settings == before:
            return
        if settings.protocol != before.protocol:
            self.survey.decisions.clear()
        if _tables_of(settings) != _tables_of(before):
            self._choose_tables(settings)
            for source in chain.from_iterable(self._sources.values()):
                source.battery.detach(source)
            self._sources.clear()
            self.traits = frozenset()
        self.batteries.apply(settings)
        self.survey.now, self.survey.voltage_scale = now, settings.voltage_scale
        self._reroute(self.survey.latest)
        for battery in list(self.batteries.values()):
            battery.expire(now)  # what was heard may be long ago

    def feed(self, frames: Iterable[Frame], now: float) -> None:
        """Take in frames that arrived together, at a time on a monotonic clock."""
        self.survey.now = now
        note, sources, waiting = self.survey.note, self._sources, self._waiting
        for can_id, data in frames:
            self.frames += 1
            if can_id in waiting:
                self._review(waiting)
            if note(can_id, data, now):
                waiting.add(can_id)
            elif can_id in sources:
                self._deliver(can_id, data, now)
        if waiting:
            self._review(waiting)

    def _deliver(self, can_id: int, data: bytes, now: float) -> None:
        sources = self._sources[can_id]
        for source in sources:
            if "voltage" in source.values and data != source.data and _voltage_jumps(source, data):
                self._waiting.add(can_id)
                return
        for source in sources:
            source.battery.receive(source, data, now)
        for source in sources:
            source.battery.announce()

    def review(self, now: float) -> None:
        """Weigh the traffic again. Call this about once a second."""
        self.survey.now, self.survey.rhythm = now, self.batteries.rhythm
        self._review(self.survey.latest)

    def finish(self) -> None:
        """No more frames will come, so decide on what there is."""
        self.survey.finished = True
        self._review(self.survey.latest)

    @property
    def better_protocol(self) -> CanProtocol | None:
        """The protocol to switch to, where the traffic contradicts the chosen one."""
        if self.protocol is None or (
            CONTRADICTED not in self.traits and any(map(self.survey.fresh, self._sources))
        ):
            return None
        unprejudiced = copy(self.survey)
        unprejudiced.decisions = {}
        better = self._recognise(unprejudiced)
        return None if better is self.protocol else better

    def _recognise(self, survey: Survey) -> CanProtocol | None:
        return next((protocol for protocol in self.protocols.values() if protocol.recognise(survey)), None)

    @property
    def unknown_ids(self) -> list[str]:
        explained = {*self._sources}
        if self.protocol:
            explained.update(self.protocol.by_id, self.protocol.host_ids, self.protocol.unread_ids)
        return [format_id(can_id) for can_id in sorted(self.survey.latest.keys() - explained)]

    @property
    def inverter_ids(self) -> frozenset[int]:
        """What any inverter sends. A watchdog's ID is left out: elsewhere a battery may use it."""
        return frozenset().union(*(p.host_ids for p in self.protocols.values() if not p.has_watchdog))

    def applies(self, trait: Trait) -> bool:
        return trait is None or trait in self.traits

    def commands(self, address: str) -> dict[str, Command]:
        offered = self.protocol.commands if self.protocol else ()
        return {c.key: c for c in offered if c.address == address and self.applies(c.when)}

    def forget(self, address: str) -> None:
        """Drop a battery. It has to prove itself again to come back."""
        for can_id, sources in list(self._sources.items()):
            if any(source.battery.address == address for source in sources):
                del self.survey.latest[can_id]
                for source in self._sources.pop(can_id):
                    source.battery.detach(source)
        self.batteries.pop(address, None)

    def _review(self, can_ids: Iterable[int]) -> None:
        self._reroute(can_ids)
        self.batteries.announce()

    def _reroute(self, can_ids: Iterable[int]) -> None:
        survey = self.survey
        if self._follows_traffic and (successor := self._successor()):
            self.protocol = successor
            self._sources.clear()
            self.batteries.clear()
            can_ids = survey.latest
        if self.protocol:
            traits, known = frozenset(self.protocol.traits(survey)), len(self.batteries)
            changed, self.traits = traits != self.traits, traits
            wanted = self._wanted(self.protocol, survey.latest if changed else can_ids)
            addresses = {layout.address for rows in wanted.values() for _, layout in rows}
            for address in sorted(addresses - self.batteries.keys(), key=int):
                if self._is_proven(self.protocol, address):
                    self.batteries.add(address)
            if changed or len(self.batteries) != known:
                wanted = self._wanted(self.protocol, survey.latest)
            for can_id, layouts in wanted.items():
                self._route(can_id, layouts)
            for address, battery in self.batteries.items():
                if changed or not battery.commands:
                    battery.offer(frozenset(self.commands(address)))
        self._waiting.clear()

    def _successor(self) -> CanProtocol | None:
        """Another dialect may take over. Another family may not, while the battery is still there."""
        current, found = self.protocol, self._recognise(self.survey)
        if current and found and current.host_ids != found.host_ids and current.recognise(self.survey):
            return None
        return None if found is current else found

    def _wanted(self, protocol: CanProtocol, can_ids: Iterable[int]) -> dict[int, list[tuple[int, Layout]]]:
        """The layouts that apply to each of these IDs now."""
        return {
            can_id: rows
            for can_id in can_ids
            if self.survey.latest[can_id].trusted
            and ((rows := protocol.layouts_of(can_id, self.traits)) or can_id in self._sources)
        }

    def _is_proven(self, protocol: CanProtocol, address: str) -> bool:
        """Whether what was heard from an address is a battery, and not a stray or damaged frame."""
        evidence = [
            (layout, heard)
            for layout in protocol.layouts
            if layout.address == address
            and self.applies(layout.when)
            and (heard := self.survey.fresh(layout.number))
            and any(value is not None for value in layout.decode(heard.data).values())
        ]
        first, finished = not self.batteries, self.survey.finished
        if (protocol.part and address == MAIN) or (first and finished):
            return bool(evidence)
        measured = any(
            "voltage" in layout.keys and heard.alike >= heard.rounds and layout.plausible(heard.data)
            for layout, heard in evidence
        )
        several = len({layout.number for layout, _ in evidence}) >= _FRAMES_OF_A_BATTERY
        return any(heard.steady for _, heard in evidence) or (measured and (first or several or finished))

    def _route(self, can_id: int, wanted: list[tuple[int, Layout]]) -> None:
        """Make these the ID's layouts, and give them the frame that they have not seen."""
        heard = self.survey.latest[can_id]
        old = {source.layout: source for source in self._sources.pop(can_id, ())}
        sources = [
            old.pop(layout) if layout in old else self.batteries[layout.address].attach(layout, rank)
            for rank, layout in wanted
            if layout.address in self.batteries
        ]
        for source in old.values():
            source.battery.detach(source)
        if sources:
            self._sources[can_id] = sources
        # After a change of dialect the last frame may be of the old one: its layouts wait for the next.
        if old and can_id not in self._waiting:
            for source in sources:
                source.time = heard.time
        for source in sources:
            unseen = can_id in self._waiting or source.time != heard.time
            if unseen and (source.layout.lasting or self.survey.fresh(can_id)):
                source.battery.receive(source, heard.data, heard.time)


def _tables_of(settings: Settings) -> tuple[str, int, str]:
    return settings.protocol, settings.base_id, settings.slot_map


def _voltage_jumps(source: Source, data: bytes) -> bool:
    """Whether the voltage changes so much that its scale has to be checked first."""
    before, after = source.values["voltage"], source.layout.read("voltage", data)
    if not isinstance(before, float) or not isinstance(after, float):
        return False
    return after > before * _VOLTAGE_JUMP or before > after * _VOLTAGE_JUMP
