"""Reads the packs on an RS-485 or console port.

In the mode Listen it only overhears another master, such as an inverter. In the mode Poll it finds the packs
and asks them.
"""

import asyncio
import logging
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import cycle
from typing import IO, Any, Final, NamedTuple

from ...errors import BatteryBusError
from ...framing import framing_of_request, print_exchanges
from ...framing.base import Exchange
from ...settings import POLL, Settings
from ...state.attendance import Search
from ...tables.serial.protocol import SerialProtocol
from ...tables.serial.readings import Reading, count_packs
from ..monitor import Monitor
from .line import Line
from .poller import Poller
from .port import Port
from .probes import Probe, plan_probes
from .read_gate import ReadGate
from .reader import Reader

_LOGGER: Final = logging.getLogger(__name__)

BAUDRATES: Final = (115_200, 9600, 19_200, 1200)
"""The speeds in the order in which we listen. At the first, traffic at any other still shows as noise."""

_NOISE_TIME: Final = 6.0  # seconds of noise without a message, after which we listen at the next speed
_LONGEST_SILENCE: Final = 90.0  # seconds, after which the port is opened anew


class _Answered(NamedTuple):
    """A request that a pack has answered, with the readings of the reply."""

    request: bytes
    readings: list[Reading]


class _MustStopPollingError(Exception):
    """Another master may be on the line, or the owner has changed the mode or the protocol."""


class SerialMonitor(Monitor):
    """Joins a serial port to a protocol. Given several speeds, it finds the right one.

    It begins by listening. In Poll, once the line has been quiet for long enough, it sends probes, which are
    requests that may find a first pack, and then polls all packs. It goes back to listening whenever the gate
    closes.

    The gate decides whether we may send. It calls our requests heartbeats, so `gate.heartbeats` means that
    polling is switched on.
    """

    gate: ReadGate

    def __init__(self, url: str, name: str, baudrates: Sequence[int], settings: Settings) -> None:
        """`url` is what is opened, and `name` is how messages refer to it. The first speed is tried first."""
        self.reader = Reader(settings)
        super().__init__(name, self.reader.batteries, ReadGate())
        self.decisions = self.reader.decisions
        self.line = Line(self.reader, self.gate)
        self.baudrate = baudrates[0]
        self.has_searched = False
        """The search for packs is over: every address has been asked, or no probe was answered."""
        self._url = url
        self._baudrates = baudrates
        self.apply(settings)

    def apply(self, settings: Settings) -> None:
        self.reader.apply(settings)
        self.gate.allow(commands=False, heartbeats=settings.mode == POLL, now=self._time())

    @property
    def protocol(self) -> SerialProtocol | None:
        return self.reader.protocol

    @property
    def better_protocol(self) -> SerialProtocol | None:
        """The protocol that the replies are in, if the chosen one reads nothing from them."""
        if self.reader.heard_protocol is self.protocol or self.values():
            return None
        return self.reader.heard_protocol

    @property
    def is_depended_on(self) -> bool:
        """Always False, because no pack needs our requests to keep working."""
        return False

    def forget(self, address: str) -> None:
        self.reader.forget(address)

    async def connect_once(self) -> None:
        """Open the port and read from it. Raise the reason once it is lost or has to be opened anew."""
        port = Port(self.name, self._receive)
        self.line.note_port_opened()
        async with port.opened(self._url, self.baudrate):
            _LOGGER.debug(
                "Opened %s, at %d bit/s unless a gateway sets the speed", self.log_name, self.baudrate
            )
            self.attempted.set()
            self.gate.open(partial(_send, port), self._time(), checked=False)
            reading = asyncio.create_task(self._listen_and_poll(port))
            try:
                await asyncio.wait([reading, port.lost], return_when=asyncio.FIRST_COMPLETED)
                # Both have an error as their result.
                raise port.lost.result() if port.lost.done() else reading.result()
            finally:
                self.gate.close()
                reading.cancel()
                await asyncio.wait([reading])

    def _receive(self, data: bytes) -> None:
        """Process bytes from the port. The link counts as up once they complete a reply with readings."""
        with self.error_guard:
            self.line.receive(data)
        # The two times are equal only if these very bytes have given readings.
        if not self.linked and self.line.last_reading == self.line.last_byte:
            self._came_up()

    async def _listen_and_poll(self, port: Port) -> BatteryBusError:
        """Alternate between listening and polling until nothing comes, and then return that as an error.

        The port is then opened anew, because a gateway that loses power does not close its connection.
        """
        while await self._listen(port):
            self.line.is_polling = True
            try:
                await self._poll(port)
            except _MustStopPollingError:
                _LOGGER.debug("Stopped polling %s, and listening again", self.log_name)
                self.line.is_polling = False
            else:
                self.has_searched = True
                return BatteryBusError("link_lost", target=self.name, detail="no pack answers")
        detail = f"nothing received for {_LONGEST_SILENCE:.0f} s"
        return BatteryBusError("link_lost", target=self.name, detail=detail)

    async def _listen(self, port: Port) -> bool:
        """Listen, and try the next speed as long as only noise arrives.

        Return True once the gate lets us poll. In Listen, return False after a long silence.
        """
        line = self.line
        next_baudrates = cycle((*self._baudrates[1:], self._baudrates[0]))
        began = baudrate_set_at = noise_since = self._time()
        while not self.gate.may_send_heartbeat(self._time()):
            now = self._time()
            if now - max(began, line.last_byte) > _LONGEST_SILENCE and not self.gate.heartbeats:
                return False
            has_traffic_at_this_speed = line.last_foreign_traffic >= baudrate_set_at
            has_message = line.last_message >= began
            if not has_traffic_at_this_speed:
                noise_since = now
            elif not has_message and len(self._baudrates) > 1 and now - noise_since > _NOISE_TIME:
                _LOGGER.debug("Only noise arrives from %s at %d bit/s", self.log_name, self.baudrate)
                await self._set_baudrate(port, next(next_baudrates))
                baudrate_set_at = self._time()
            await asyncio.sleep(1)
        return True

    async def _set_baudrate(self, port: Port, baudrate: int) -> None:
        if baudrate != self.baudrate:
            _LOGGER.debug("Switching %s to %d bit/s", self.log_name, baudrate)
            self.baudrate = baudrate
            await port.set_baudrate(baudrate)

    async def _poll(self, port: Port) -> None:
        """Find the packs, and then ask them all again and again. Return when none answers."""
        _LOGGER.debug("No other master was heard on %s, so the search for packs begins", self.log_name)
        self.batteries.search = Search.ASKING
        try:
            first = await self._find_first_pack(port)
            protocol = self.protocol
            if first is None or protocol is None:
                return
            poller = self._settle_on(protocol)
            first = await self._prefer_usual_probe(protocol, first)
            await poller.find_packs(first.request, first.readings)
            self.batteries.search = Search.DONE
            await poller.ask_rare(at_first=1)  # equipment data, so that set-up can name the first pack
            self.has_searched = True
            await poller.run()
        finally:
            self.batteries.search = Search.LISTENING

    def _settle_on(self, protocol: SerialProtocol) -> Poller:
        """Keep the present speed, allow the protocol's reads from now on, and return a poller for it."""
        self._baudrates = [self.baudrate]
        self.gate.allows = protocol.allows
        # Totals are withheld while some pack never reports. That may have been so under another master,
        # but we ask every pack. It stays so if a probe has just met a pack that cannot be read.
        if not self.reader.unreadable_pack:
            self.decisions.pop("partial_bank", None)
        return Poller(
            protocol,
            ask=partial(self._ask, protocol),
            take=self._take,
            reply_timeout=self.line.reply_timeout,
            may_ask_for_all=self.reader.pack_order.may_use_places,
        )

    async def _find_first_pack(self, port: Port) -> _Answered | None:
        """Send the probes until a pack answers one.

        Return None if none does, or as soon as a reply shows a battery that we cannot or may not read.
        """
        probes = plan_probes(self.protocol, self._baudrates)
        requests = {probe.request for probe in probes}
        self.gate.allows = lambda request: request in requests
        self.reader.forget_what_was_heard()
        remaining = deque(probes)
        while remaining:
            probe = remaining.popleft()
            if (
                probe.protocol.requests_are_writes
                and not self.protocol
                and self.reader.has_reply_with_valid_checksum
            ):
                _LOGGER.debug(
                    "Not probing for %s: the device that has replied might obey", probe.protocol.name
                )
                return None
            timeout_before = self.line.reply_timeout.learned
            readings = await self._send_probe(port, probe)
            if count_packs(readings) and self.protocol:
                return _Answered(probe.request, readings)
            # A relative is a battery that we recognise but cannot read. A reply in another protocol than the
            # chosen one may not be read.
            if self.reader.relative or self.reader.heard_protocol not in (None, self.protocol):
                return None
            # The timeout grows when an earlier probe is answered late. Start again with the longer one.
            if self.line.reply_timeout.learned > timeout_before:
                remaining = deque(probes)
        _LOGGER.debug("No pack has answered any of the %d probes", len(probes))
        return None

    async def _send_probe(self, port: Port, probe: Probe) -> list[Reading]:
        """Send one probe at its speed, log the outcome, and return the readings, if any."""
        await self._set_baudrate(port, probe.baudrate)
        readings = await self._ask(probe.protocol, probe.request)
        if readings is None:
            outcome = "no reply that fits"
        elif readings:
            outcome = f"{count_packs(readings)} pack(s) answered"
        else:
            outcome = "refused"
        address = probe.protocol.address_of(probe.request)
        _LOGGER.debug("Probed for %s at address %d: %s", probe.protocol.name, address, outcome)
        return readings or []

    async def _prefer_usual_probe(self, protocol: SerialProtocol, first: _Answered) -> _Answered:
        """Return the answer to one of the usual `protocol.probes` if there is one, and otherwise `first`.

        If `first` answers a fallback probe, the usual ones are sent again. They may have gone unanswered only
        because the cable was out at the time.
        """
        if first.request in protocol.probes:
            return first
        for request in protocol.probes:
            await asyncio.sleep(protocol.pause)
            readings = await self._ask(protocol, request) or []
            if count_packs(readings):
                return _Answered(request, readings)
        return first

    async def _ask(self, protocol: SerialProtocol, request: bytes) -> list[Reading] | None:
        """Send a request and return its readings, or None if there is no reply.

        Raise `_MustStopPollingError` if the gate has closed, or if the port is now read in another protocol.
        """
        # Only a console lacks a checksum. It has no other master, and its prompt would count as noise.
        if protocol.has_checksum:
            await self.line.pause_after_noise()
        if not self.gate.may_send_heartbeat(self._time()) or self.protocol not in (None, protocol):
            raise _MustStopPollingError
        return await self.line.ask(request, protocol.reply_timeout)

    def _take(self, readings: list[Reading]) -> None:
        """Give readings to the batteries. The guard keeps a bug in that from ending the polling."""
        with self.error_guard:
            self.reader.take(readings, self._time())

    async def command(self, address: str, key: str) -> None:
        """Refuse every command, as no serial protocol has any."""
        raise BatteryBusError("unknown_command", command=key)

    def why_no_battery(self) -> BatteryBusError:
        """Return the most telling reason: the link's failure, the messages heard, or else the bare bytes."""
        # A search that nobody answers ends in "link_lost" too, but the checks below explain it better.
        has_asked_in_vain = self.has_searched and self.error and self.error.code == "link_lost"
        if self.error and not has_asked_in_vain:
            return self.error
        if error := self.reader.why_no_battery():
            return error
        if self.line.last_foreign_traffic > self.line.last_message or self.line.garbled_answers:
            return BatteryBusError("port_garbled")
        return BatteryBusError("port_no_answer" if self.gate.sent else "port_silent")

    @contextmanager
    def recording(self, file: IO[str]) -> Iterator[None]:
        """Write each exchange to the file as a transcript, without serial numbers and passwords."""

        def write(exchange: Exchange) -> None:
            if self.protocol and (redacted := self.protocol.redact(exchange)):
                print(*print_exchanges([redacted]), sep="\n", file=file, flush=True)

        self.line.on_exchange.append(write)
        try:
            yield
        finally:
            self.line.on_exchange.remove(write)

    def diagnostics(self) -> dict[str, Any]:
        exchanges = list(print_exchanges(self.reader.redacted_exchanges()))
        return {"other_host": self.line.heard_master, "exchanges": exchanges}


async def _send(port: Port, request: bytes) -> None:
    await port.write(framing_of_request(request).request_on_wire(request))
