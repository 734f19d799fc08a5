"""Exchanges become batteries. No I/O and no clock."""

from collections import defaultdict, deque
from typing import Final

from ...errors import BatteryBusError
from ...protocols import SERIAL_PROTOCOLS
from ...protocols.serial.relatives import relative_in
from ...settings import AUTO, Settings
from ...state.batteries import Batteries, is_unidentified
from ...state.battery import Source
from ...state.current_step import CurrentStep
from ...state.rhythm import Rhythm
from ...tables.layout import Layout
from ...tables.serial.protocol import Exchange, Reading, SerialProtocol, count_packs
from ...tables.survey import Decisions
from ...vocabulary import Values
from .blanks import BlankPacks, is_all_off
from .pack_order import PackOrder
from .sightings import Sightings

# Until its rounds have been timed. Sixteen Seplos packs take twice this, which is within the gap.
_EXPECTED_ROUND: Final = 20.0
_MAX_WAITING: Final = 64
_MAX_PACKS: Final = 64
_MAX_KEPT: Final = 256


class Reader:
    """Works out the dialect unless it is chosen, and reads in that one alone."""

    def __init__(self, settings: Settings, *, at_once: bool = False) -> None:
        """`at_once` is for a recording: what it says counts without being said twice."""
        self.batteries = Batteries(settings)
        self.decisions: Decisions = {}
        self.protocol: SerialProtocol | None = None
        self.heard: SerialProtocol | None = None
        """The dialect that the latest telling reply was in."""
        self.relative: str | None = None
        self.requests = self.replies = 0
        self.kept: dict[bytes, Exchange] = {}
        """The latest exchange of each request."""
        self.pack_order = PackOrder(self.batteries, self.decisions)
        self._blank_packs = BlankPacks()
        self._sightings = Sightings()
        self._at_once = at_once
        self._current_steps = defaultdict[str, CurrentStep](lambda: CurrentStep(self.decisions))
        self._sources: dict[tuple[str, int], Source] = {}
        self._said_once: dict[tuple[str, int], Values] = {}
        self._waiting: deque[Exchange] = deque(maxlen=_MAX_WAITING)
        self.apply(settings)

    def apply(self, settings: Settings) -> None:
        if settings.protocol not in (AUTO, *SERIAL_PROTOCOLS):
            detail = f"{settings.protocol} is no protocol of an RS-485 or console port"
            raise BatteryBusError("invalid_setting", detail=detail)
        before, self.protocol = self.protocol, SERIAL_PROTOCOLS.get(settings.protocol, self.protocol)
        if before is not self.protocol:
            while self._sources:
                source = self._sources.popitem()[1]
                source.battery.detach(source)
                source.battery.withdraw()
        self.batteries.apply(settings)

    def note(self, message: bytes, *, is_reply: bool) -> None:
        """Count a message that is not ours, for the verdict."""
        self.replies += is_reply
        self.requests += not is_reply
        self.relative = relative_in(message) or self.relative

    def read(self, exchange: Exchange) -> list[Reading] | None:
        """None unless the reply answers the request."""
        protocol = self.protocol
        readings = protocol.read(exchange, self._known) if protocol else None
        if protocol and readings is not None:
            self.heard = protocol if readings and readings[0].kind in protocol.telling else self.heard
        elif found := self._recognise(exchange):
            self.heard, readings = found
            self.protocol = protocol = protocol or self.heard
            if protocol is not self.heard:
                return None
        if protocol is None:
            self._waiting.append(exchange)
        elif readings is not None:
            self._keep(exchange)
            if readings and exchange.request and not protocol.has_checksum:
                self._sightings.note(exchange.request, (reading.address for reading in readings))
        return readings

    def answers(self, exchange: Exchange) -> bool:
        """Whether the reply gives values for this request. Unlike `read`, this changes nothing."""
        protocols = [self.protocol] if self.protocol else SERIAL_PROTOCOLS.values()
        return any(protocol.read(exchange, self._known) for protocol in protocols)

    def _recognise(self, exchange: Exchange) -> tuple[SerialProtocol, list[Reading]] | None:
        for protocol in SERIAL_PROTOCOLS.values():
            readings = protocol.read(exchange, self._known) or []
            if count_packs(readings) and readings[0].kind in protocol.telling:
                return protocol, readings
        return None

    def _keep(self, exchange: Exchange) -> None:
        if len(self.kept) < _MAX_KEPT or exchange.request in self.kept:
            self.kept[exchange.request] = exchange

    def _known(self, address: str) -> Values:
        return self.batteries[address].readings() if address in self.batteries else {}

    def take(self, readings: list[Reading], now: float) -> None:
        """Hand the readings of one reply, or of several that each name their pack, to the batteries."""
        for reading in self._with_addresses(readings):
            self._take_one(reading, now)
        self.batteries.announce()  # only now, so that the bank never mixes two lists
        while self._waiting and self.protocol:
            self.take(self.read(self._waiting.popleft()) or [], now)

    def _with_addresses(self, readings: list[Reading]) -> list[Reading]:
        if not (readings and readings[0].by_position):
            return readings
        assigned = self.pack_order.assign(readings)
        self._blank_packs.note_absent(self.pack_order.left_out)
        if self.pack_order.has_changed:
            self.batteries.reset_unidentified()
            if any(is_unidentified(reading.address) for reading in assigned):  # or they would count twice
                for address in self.pack_order.left_out & self.batteries.keys():
                    self.batteries[address].withdraw()
        return assigned

    def _take_one(self, reading: Reading, now: float) -> None:
        battery = self.batteries.find(reading.address)
        if reading.has_measurements:
            self._blank_packs.note_measurements(reading)
        if reading.is_blank:
            if source := self._sources.get((reading.address, reading.kind)):
                source.battery.take_blank(source)
            return
        raised = battery.alarms.raised if battery else ()
        if not (reading.has_measurements or self._blank_packs.believes(reading, raised)):
            if battery:
                battery.take_raised_flags(reading.kind, reading.values)
            return
        if (battery or self._is_new_pack(reading)) and self._counts(reading):
            may_be_listed = self.protocol is not None and bool(self.protocol.for_all)
            if may_be_listed and reading.has_measurements and not reading.by_position:
                self.pack_order.note_own_address(reading.address)
            source = self._source(reading)
            source.battery.take(source, self._in_amperes(reading, now), now, filter_jumps=not self._at_once)

    def _is_new_pack(self, reading: Reading) -> bool:
        """Whether a reading for an unknown address shows that there is a pack."""
        if self.protocol is None or len(self.batteries) >= _MAX_PACKS:
            return False
        if self._at_once and not reading.by_position:
            return True
        if is_all_off(reading.values) and not reading.has_measurements:
            return False
        return self.protocol.has_checksum or self._sightings.is_proven(reading.address)

    def _in_amperes(self, reading: Reading, now: float) -> Values:
        if not (self.protocol and reading.kind in self.protocol.raw_current):
            return reading.values
        return self._current_steps[reading.address].scale(reading.values, self._known(reading.address), now)

    def overhear(self, readings: list[Reading], now: float) -> None:
        """Take what was said to another master."""
        if readings and self.protocol and (masters := self.protocol.masters):
            heard = {*self.batteries, *(reading.address for reading in readings if not reading.is_blank)}
            self.decisions["partial_bank"] = masters.isdisjoint(heard)
        self.take(readings, now)

    def finish(self, now: float) -> None:
        """A recording has ended. Without a telling reply, its dialect is the only one that reads it."""
        fits = [p for p in SERIAL_PROTOCOLS.values() if any(p.read(e, self._known) for e in self._waiting)]
        if len(fits) == 1 and not self.relative:
            self.protocol = fits[0]
            self.take([], now)
        for address in self._sightings.strays():
            self.forget(address)

    def _counts(self, reading: Reading) -> bool:
        protocol, place = self.protocol, (reading.address, reading.kind)
        if protocol is None:
            return False
        if reading.kind in protocol.summary:  # beside its packs it would count them twice
            return not self.decisions.get("single_packs")
        if protocol.summary and not reading.lasting:
            self.decisions["single_packs"] = True
        if reading.kind in protocol.partial:
            self.decisions["partial_bank"] = True
        if reading.lasting and not (protocol.has_checksum or self._at_once):
            before, self._said_once[place] = self._said_once.get(place), reading.values
            return before == reading.values
        return True

    def _source(self, reading: Reading) -> Source:
        battery, place = self.batteries.add(reading.address), (reading.address, reading.kind)
        if not battery.available:  # the rounds begin anew, and the first ones look for packs
            battery.rhythm = Rhythm(_EXPECTED_ROUND)
            for (address, _), source in self._sources.items():
                if address == reading.address:
                    source.rhythm = Rhythm(_EXPECTED_ROUND)
        if place not in self._sources:
            self._sources[place] = battery.attach(Layout(reading.kind, lasting=reading.lasting), reading.kind)
        return self._sources[place]

    def forget(self, address: str) -> None:
        self.batteries.forget(address)
        self.pack_order.forget(address)
        self._sightings.forget(address)
        self._sources = {place: source for place, source in self._sources.items() if place[0] != address}

    def redacted(self) -> list[Exchange]:
        protocol = self.protocol
        return [shown for e in self.kept.values() if protocol and (shown := protocol.redact(e))]

    def why_no_battery(self) -> BatteryBusError | None:
        """None if no message at all was heard."""
        if self.heard and self.protocol and self.heard is not self.protocol:
            return BatteryBusError("wrong_protocol", heard=self.heard.name, chosen=self.protocol.name)
        if self.relative:
            return BatteryBusError("unread_pack", family=self.relative)
        if self.replies:
            return BatteryBusError("unknown_replies")
        return BatteryBusError("master_only") if self.requests else None
