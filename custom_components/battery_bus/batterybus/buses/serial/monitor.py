"""A battery's RS-485 or console port, joined to a protocol."""

import asyncio
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import cycle
from typing import IO, Any, Final

from ...errors import BatteryBusError
from ...protocols import SERIAL_PROTOCOLS
from ...protocols.serial.transcript import write_lines
from ...settings import POLL, Settings
from ...state.attendance import Search
from ...tables.serial.protocol import Exchange, Reading, SerialProtocol, count_packs, is_console_command
from ..monitor import Monitor
from .line import Line, ReadGate
from .poller import Poller
from .port import Port
from .reader import Reader

BAUDRATES: Final = (115_200, 9600, 19_200, 1200)
"""In the order in which they are listened at. At the first, traffic at any other still shows as noise."""

_PROBING_ORDER: Final = (9600, 115_200, 19_200, 1200)
_NOISE_TIME: Final = 6.0
_LULL: Final = 90.0


class SerialMonitor(Monitor):
    """Reads the packs on a port. Given several speeds, it finds the right one."""

    gate: ReadGate

    def __init__(self, url: str, name: str, baudrates: Sequence[int], settings: Settings) -> None:
        self.reader = Reader(settings)
        super().__init__(name, self.reader.batteries, ReadGate())
        self.decisions = self.reader.decisions
        self.line = Line(self.reader, self.gate)
        self.baudrate = baudrates[0]
        self.has_asked = False
        """It has asked every pack there is, or has asked in vain."""
        self._url, self._baudrates = url, baudrates
        self.apply(settings)

    def apply(self, settings: Settings) -> None:
        self.reader.apply(settings)
        self.gate.allow(commands=False, heartbeats=settings.mode == POLL, now=self._time())

    @property
    def protocol(self) -> SerialProtocol | None:
        return self.reader.protocol

    @property
    def better_protocol(self) -> SerialProtocol | None:
        return None if self.reader.heard is self.protocol or self.values() else self.reader.heard

    @property
    def is_depended_on(self) -> bool:
        return False

    def forget(self, address: str) -> None:
        self.reader.forget(address)

    async def connect_once(self) -> None:
        port = Port(self.name, self._receive)
        self.line.begin()
        async with port.opened(self._url, self.baudrate):
            self.attempted.set()
            self.gate.open(partial(_send, port), self._time(), checked=False)
            working = asyncio.create_task(self._work(port))
            try:
                await asyncio.wait([working, port.lost], return_when=asyncio.FIRST_COMPLETED)
                raise port.lost.result() if port.lost.done() else working.result()
            finally:
                self.gate.close()
                working.cancel()
                await asyncio.wait([working])

    def _receive(self, data: bytes) -> None:
        with self.error_guard:
            self.line.receive(data)
        if not self.linked and self.line.last_reading == self.line.last_byte:
            self._came_up()

    async def _work(self, port: Port) -> BatteryBusError:
        """Returns why the port is to be opened anew. A gateway that loses power sends no close."""
        while await self._listen(port):
            self.line.is_asking = True
            try:
                await self._poll(port)
            except _YieldedError:
                self.line.is_asking = False
            else:
                self.has_asked = True
                return BatteryBusError("link_lost", target=self.name, detail="no pack answers")
        return BatteryBusError("link_lost", target=self.name, detail=f"nothing received for {_LULL:.0f} s")

    async def _listen(self, port: Port) -> bool:
        """Until it may ask, or else until the port has long been silent."""
        began, line = self._time(), self.line
        others = cycle((*self._baudrates[1:], self._baudrates[0]))
        since = noisy_since = began
        while not self.gate.may_beat(now := self._time()):
            if now - max(began, line.last_byte) > _LULL and not self.gate.heartbeats:
                return False
            if line.last_traffic < since:
                noisy_since = now
            elif line.last_message < began and len(self._baudrates) > 1 and now - noisy_since > _NOISE_TIME:
                await self._set_baudrate(port, next(others))
                since = self._time()
            await asyncio.sleep(1)
        return True

    async def _set_baudrate(self, port: Port, baudrate: int) -> None:
        if baudrate != self.baudrate:
            self.baudrate = baudrate
            await port.set_baudrate(baudrate)

    def _probes(self) -> list[tuple[int, bytes, SerialProtocol]]:
        """Each with the speed to ask it at. Those that any other device might obey come last of all."""
        chosen = self.protocol
        protocols = (
            [chosen]
            if chosen
            else sorted(SERIAL_PROTOCOLS.values(), key=lambda p: (not p.has_checksum, p.reply_timeout))
        )
        rates = sorted(
            self._baudrates, key=lambda rate: _PROBING_ORDER.index(rate) if rate in _PROBING_ORDER else -1
        )
        turns = [(p, p.probes) for p in protocols], [(p, p.last_probes) for p in reversed(protocols)]
        return [
            (rate, request, protocol)
            for turn in (*turns, [(chosen, chosen.rare_probes)] if chosen else [])
            for rate in rates
            for protocol, requests in turn
            if len(rates) == 1 or rate in protocol.baudrates or rate not in BAUDRATES
            for request in requests
        ]

    async def _poll(self, port: Port) -> None:
        """Find the packs and ask them in rounds. Returns when none answers."""
        self.batteries.search = Search.ASKING
        try:
            if not (first := await self._find_first_pack(port)) or not (protocol := self.protocol):
                return
            self._baudrates, self.gate.allows = [self.baudrate], protocol.allows
            self.decisions.pop("partial_bank", None)
            ask = partial(self._ask, protocol)
            may_ask_for_all = self.reader.pack_order.may_use_places
            poller = Poller(protocol, ask, self._take, self.line.reply_timeout, may_ask_for_all)
            await poller.sweep(*await self._ask_usual(protocol, first[0]) or first)
            self.batteries.search = Search.DONE
            await poller.ask_rare(1)
            self.has_asked = True
            await poller.run()
        finally:
            self.batteries.search = Search.LISTENING

    async def _find_first_pack(self, port: Port) -> tuple[bytes, list[Reading]] | None:
        """The first probe that a pack answers, with its readings."""
        probes = self._probes()
        self.gate.allows = {request for _, request, _ in probes}.__contains__
        self.reader.relative = self.reader.heard = None
        remaining = deque(probes)
        while remaining:
            baudrate, request, asked_as = remaining.popleft()
            timeout = self.line.reply_timeout.learned
            await self._set_baudrate(port, baudrate)
            readings = await self._ask(asked_as, request) or []
            if count_packs(readings) and self.protocol:
                return request, readings
            if self.reader.relative or self.reader.heard not in (None, self.protocol):
                return None
            if self.line.reply_timeout.learned > timeout:  # an earlier probe has been answered late
                remaining = deque(probes)
        return None

    async def _ask_usual(
        self, protocol: SerialProtocol, answered: bytes
    ) -> tuple[bytes, list[Reading]] | None:
        """A late probe may be the first answered only because the cable has just come back."""
        for request in () if answered in protocol.probes else protocol.probes:
            await asyncio.sleep(protocol.pause)
            if count_packs(readings := await self._ask(protocol, request) or []):
                return request, readings
        return None

    async def _ask(self, protocol: SerialProtocol, request: bytes) -> list[Reading] | None:
        if protocol.has_checksum:  # a console has no other master, and its prompt is no message
            await self.line.pause_after_noise()
        if not self.gate.may_beat(self._time()) or self.protocol not in (None, protocol):
            raise _YieldedError
        return await self.line.ask(request, protocol.reply_timeout)

    def _take(self, readings: list[Reading]) -> None:
        with self.error_guard:
            self.reader.take(readings, self._time())

    async def command(self, address: str, key: str) -> None:
        raise BatteryBusError("unknown_command", command=key)

    def why_no_battery(self) -> BatteryBusError:
        if self.error and not (self.error.code == "link_lost" and self.has_asked):
            return self.error
        is_garbled = self.line.last_traffic > self.line.last_message or self.line.garbled_answers > 0
        code = "port_garbled" if is_garbled else "port_no_answer" if self.gate.sent else "port_silent"
        return self.reader.why_no_battery() or BatteryBusError(code)

    @contextmanager
    def recording(self, file: IO[str]) -> Iterator[None]:
        def write(exchange: Exchange) -> None:
            if self.protocol and (shown := self.protocol.redact(exchange)):
                print(*write_lines([shown]), sep="\n", file=file, flush=True)

        self.line.on_exchange.append(write)
        try:
            yield
        finally:
            self.line.on_exchange.remove(write)

    def diagnostics(self) -> dict[str, Any]:
        return {"other_host": self.line.heard_master, "exchanges": list(write_lines(self.reader.redacted()))}


class _YieldedError(Exception):
    """Another master is there, or the owner has chosen otherwise."""


async def _send(port: Port, request: bytes) -> None:
    await port.write(request + b"\n" if is_console_command(request) else request)
