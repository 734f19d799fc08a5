"""Gives the readings of a serial port to the batteries, and decides which of them to believe.

A reading is the values of one pack from one reply, and its `kind` is the number of the query. It has
measurements if it holds the voltage and the cells, and it is blank if those are all zero, as for a pack that
is off. A reading `by_position` comes from a master's list of all packs, which names no addresses.
"""

import logging
from collections import defaultdict
from typing import Final

from ...state.batteries import Batteries, is_unidentified
from ...state.battery import Source
from ...state.current_step import CurrentStep
from ...state.rhythm import Rhythm
from ...tables.decisions import Decisions
from ...tables.layout import Layout
from ...tables.serial.protocol import SerialProtocol
from ...tables.serial.readings import Reading
from ...vocabulary import Values
from .blank_packs import BlankPacks, is_all_off
from .pack_order import PackOrder
from .sightings import Sightings

_LOGGER: Final = logging.getLogger(__name__)

_ASSUMED_ROUND: Final = 20.0
"""Seconds for a round, until a pack's rounds have been timed. Sixteen Seplos packs take twice as long, which
is still short of the gap at which a battery counts as silent."""
_MAX_PACKS: Final = 64

_SourceKey = tuple[str, int]
"""A pack's address and the kind of a reading."""


class PackUpdater:
    """Passes each reading to the battery of its pack, and adds a battery for each new pack.

    A battery keeps the latest values of each kind of reading in a `Source`. `decisions` holds conclusions
    that are stored across restarts. `is_recording` means that the input is a saved log and not a port. A log
    may have each reply only once, so nothing in it waits to be confirmed by a second reply.
    """

    def __init__(self, batteries: Batteries, decisions: Decisions, *, is_recording: bool) -> None:
        self.pack_order = PackOrder(batteries, decisions)
        self.sightings = Sightings()
        self._batteries = batteries
        self._decisions = decisions
        self._is_recording = is_recording
        self._blank_packs = BlankPacks()
        self._current_steps = defaultdict[str, CurrentStep](lambda: CurrentStep(decisions))
        """By address, what works out the unit of a current that is sent as a raw count."""
        self._sources: dict[_SourceKey, Source] = {}
        """By the pack's address and the kind of reading."""
        self._previous_equipment_data: dict[_SourceKey, Values] = {}
        """The last reading of data such as a serial number, to see whether the next one repeats it."""

    def known_values(self, address: str) -> Values:
        """Return what the pack at this address has reported so far."""
        if address not in self._batteries:
            return {}
        return self._batteries[address].readings()

    def update(self, protocol: SerialProtocol, readings: list[Reading], now: float) -> None:
        """Apply the readings, and only then tell the listeners, so that a bank never mixes two lists."""
        if readings and readings[0].by_position:
            readings = self._identify_listed_packs(readings)
        for reading in readings:
            self._apply(protocol, reading, now)
        self._batteries.announce()

    def _identify_listed_packs(self, readings: list[Reading]) -> list[Reading]:
        """Return the readings of a reply for all packs, each under the address of its own pack."""
        order = self.pack_order
        identified = order.assign(readings)
        self._blank_packs.note_absent(order.left_out)
        if order.has_changed:
            _LOGGER.debug("The master now lists the packs %s", [reading.address for reading in identified])
            self._batteries.reset_unidentified()
            # A pack that seems left out may be one of the unidentified, and would then count twice.
            if any(is_unidentified(reading.address) for reading in identified):
                for address in order.left_out & self._batteries.keys():
                    self._batteries[address].withdraw()
        return identified

    def _apply(self, protocol: SerialProtocol, reading: Reading, now: float) -> None:
        """Give one reading to its battery, as far as it can be believed."""
        battery = self._batteries.find(reading.address)
        if reading.has_measurements:
            self._blank_packs.note_measurements(reading)
        if reading.is_blank:
            if source := self._sources.get((reading.address, reading.kind)):
                source.battery.receive_blank(source)
            return
        raised_flags = battery.alarms.raised if battery else ()
        if not reading.has_measurements and not self._blank_packs.believes(reading, raised_flags):
            if battery:  # a doubtful reply may raise a flag, but never clear one
                battery.receive_raised_flags(reading.kind, reading.values)
            return
        if battery is None and not self._shows_new_pack(protocol, reading):
            return
        if not self._admit(protocol, reading):
            return
        # This protocol has lists of all packs, yet this pack has answered a request for it alone. Unless it
        # is the master, the packs go by their addresses from now on, and not by their places in a list.
        if protocol.requests_for_all and reading.has_measurements and not reading.by_position:
            self.pack_order.note_own_address(reading.address)
        source = self._source_for(reading)
        values = self._with_current_in_amperes(protocol, reading, now)
        source.battery.take(source, values, now, filter_jumps=not self._is_recording)

    def _shows_new_pack(self, protocol: SerialProtocol, reading: Reading) -> bool:
        """Return whether a reading for an unknown address proves that a pack is there."""
        if len(self._batteries) >= _MAX_PACKS:
            return False
        # A master may list places that have no pack, so even in a log a list has to pass the checks.
        if self._is_recording and not reading.by_position:
            return True
        # Alarms that are all zero are what a master sends for a pack that is not there.
        if is_all_off(reading.values) and not reading.has_measurements:
            return False
        # Without a checksum the address may be a wrong bit, so several replies in a row must name it.
        return protocol.has_checksum or self.sightings.is_proven(reading.address)

    def _admit(self, protocol: SerialProtocol, reading: Reading) -> bool:
        """Record what the reading shows about the bank, and return whether its values are to be used."""
        query = protocol.query_of_kind[reading.kind]
        # A reply that sums up all packs is dropped once packs report singly, or they would count twice.
        if query.totals:
            return not self._decisions.get("single_packs")
        if protocol.has_totals and not reading.lasting:  # `lasting` is equipment data, such as a name
            self._decisions["single_packs"] = True
        if query.omits_a_pack:  # some pack never gives this reply, so the others must not be added up
            self._decisions["partial_bank"] = True
        if reading.lasting and not protocol.has_checksum and not self._is_recording:
            return self._is_repeated(reading)
        return True

    def _is_repeated(self, reading: Reading) -> bool:
        """Return whether the pack's previous reading of this kind was the same, and remember this one.

        Without a checksum, only two equal replies show that neither was damaged.
        """
        key = (reading.address, reading.kind)
        previous = self._previous_equipment_data.get(key)
        self._previous_equipment_data[key] = reading.values
        return previous == reading.values

    def _with_current_in_amperes(self, protocol: SerialProtocol, reading: Reading, now: float) -> Values:
        """Return the reading's values, with the current in amperes.

        Some replies give a raw current whose unit depends on the firmware. Such a current is withheld until
        `CurrentStep` has found the unit.
        """
        if not protocol.query_of_kind[reading.kind].raw_current:
            return reading.values
        step = self._current_steps[reading.address]
        return step.scale(reading.values, self.known_values(reading.address), now)

    def _source_for(self, reading: Reading) -> Source:
        """Return the source for a reading. Add it, and its battery, if they are new."""
        battery = self._batteries.add(reading.address)
        # A `Rhythm` measures the time between readings, which decides when values expire. A battery that is
        # new or back starts from a generous guess, because the search for packs slows its first readings.
        if not battery.available:
            battery.rhythm = Rhythm(_ASSUMED_ROUND)
            for (address, _), source in self._sources.items():
                if address == reading.address:
                    source.rhythm = Rhythm(_ASSUMED_ROUND)
        key = (reading.address, reading.kind)
        if key not in self._sources:
            layout = Layout(reading.kind, lasting=reading.lasting)  # `lasting` values never expire
            # Where several kinds of reading have the same key, the lowest kind supplies it.
            self._sources[key] = battery.attach(layout, rank=reading.kind)
        return self._sources[key]

    def withdraw_all(self) -> None:
        """Take back every value, because the port is read in another protocol from now on."""
        while self._sources:
            _, source = self._sources.popitem()
            source.battery.detach(source)
            source.battery.withdraw()

    def forget(self, address: str) -> None:
        """Drop a pack with its values, its alarms and its place in a list."""
        self._batteries.forget(address)
        self.pack_order.forget(address)
        self.sightings.forget(address)
        self._sources = {key: source for key, source in self._sources.items() if key[0] != address}
