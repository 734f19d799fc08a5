"""A Modbus unit joined to a SunSpec protocol."""

import asyncio
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Final

from ...errors import BatteryBusError
from ...protocols import REGISTER_PROTOCOLS
from ...settings import AUTO, Settings
from ...state.batteries import Batteries
from ...state.battery import Source
from ...tables.layout import Layout
from ...tables.registers import COMMON, STRINGS_MODEL, UNIMPLEMENTED, Point, RegisterProtocol
from ...vocabulary import MAIN
from ..gate import Gate
from ..monitor import Monitor
from . import sunspec_chain
from .link import ModbusLink, Write
from .sunspec_chain import Model

if TYPE_CHECKING:
    from modbus_connection import ModbusUnit

_POLL_INTERVAL: Final = 1.0
_TIMEOUT: Final = 3.0
_WATCHDOG_TIMEOUT: Final = 1.0  # so that a lost reply or two fit into its period of 5 s
_STALE_TIME: Final = 10.0
_MODEL_HEADER_SIZE: Final = 4  # the model's ID and its length


class ModbusMonitor(Monitor):
    """Reads a Nuvation or another SunSpec battery through a `modbus_connection` unit."""

    gate: Gate[Write]

    def __init__(self, unit: "ModbusUnit", settings: Settings, name: str = "the Modbus device") -> None:
        super().__init__(name, Batteries(settings), Gate[Write](commands=False, heartbeats=False))
        self._link = ModbusLink(unit, name)
        self._protocol: RegisterProtocol | None = None
        self._found: RegisterProtocol | None = None
        self._chain: list[Model] = []
        self._models: dict[int, Model] = {}
        self._image = bytearray(2 * sunspec_chain.REGISTERS)
        self._sources: dict[str, list[Source]] = {}
        self._pulse: int | None = None
        self._pulse_time = 0.0
        self._pulse_counts = False
        self._fed: int | None = None
        self._watchdog_read: int | None = None
        self.apply(settings)

    def apply(self, settings: Settings) -> None:
        if settings.protocol not in (AUTO, *REGISTER_PROTOCOLS):
            raise BatteryBusError("invalid_setting", detail=f"{settings.protocol} is no Modbus protocol")
        self._protocol = REGISTER_PROTOCOLS.get(settings.protocol, self._protocol)
        if not self.gate.heartbeats:
            self._fed = self._watchdog_read = None
        feeds = settings.commands and settings.feed_watchdog
        self.gate.allow(commands=settings.commands, heartbeats=feeds, now=self._time())
        self._link.require_timeout(_WATCHDOG_TIMEOUT if feeds else _TIMEOUT)
        self.batteries.apply(settings)

    @property
    def protocol(self) -> RegisterProtocol | None:
        return self._protocol

    @property
    def better_protocol(self) -> RegisterProtocol | None:
        return None if self._found is self._protocol else self._found

    def forget(self, address: str) -> None:
        super().forget(address)
        self._sources.pop(address, None)

    async def connect_once(self) -> None:
        # After one hiccup the map is still known, and the watchdog cannot wait for it to be found again.
        known = self._found if self._fed is not None and self._failures == 1 else None
        protocol = known or await self._find_and_read()
        requests = sunspec_chain.plan(protocol, (m for m in self._models.values() if m.id != COMMON.number))
        if known:
            await self._poll(protocol, requests)
        # Nor can it wait for another quiet check, where the count shows that nobody else has written.
        counts = () if self._fed is None else (self._fed, self._watchdog_read)
        ours = protocol.watchdog is not None and self._word(protocol.watchdog) in counts
        self.gate.open(self._link.write, self._time(), checked=ours)
        try:
            due = self._time()
            while True:
                await self._feed_watchdog(protocol)
                due = max(due + _POLL_INTERVAL, self._time())
                await asyncio.sleep(due - self._time())
                await self._poll(protocol, requests)
        finally:
            self.gate.close()

    async def read_once(self) -> RegisterProtocol:
        """Find the models, and read all of them. No value waits for a second round."""
        protocol = await self._find_and_read()
        self.batteries.finish()
        return protocol

    async def _find_and_read(self) -> RegisterProtocol:
        chain = await sunspec_chain.walk(self._link.read, self._chain)
        self._chain, (self._found, models) = chain, sunspec_chain.identify(chain)
        protocol = self._protocol = self._protocol or self._found
        self.batteries.topology = protocol.topology
        if protocol is not self._found:
            raise BatteryBusError("wrong_protocol", heard=self._found.name, chosen=protocol.name)
        if models != self._models:
            self._models = models
            for address in list(self._sources):
                self._detach(address)
        await self._poll(protocol, sunspec_chain.plan(protocol, models.values()))
        self.attempted.set()
        return protocol

    async def _poll(self, protocol: RegisterProtocol, requests: list[range]) -> None:
        now = self._time()
        for request in requests:
            self._image[2 * request.start : 2 * request.stop] = await self._link.read(
                request.start, len(request)
            )
        data = {number: bytes(self._image[2 * m.address : 2 * m.end]) for number, m in self._models.items()}
        if not all(data[number].startswith(model.header) for number, model in self._models.items()):
            raise BatteryBusError("link_lost", target=self.name, detail="its register map has moved")
        if self._is_stale(protocol, now):
            self._went_down(BatteryBusError("stale_data"))
            for address in list(self._sources):
                self._detach(address)
                await asyncio.sleep(0)
            return
        if not self.linked:
            self._came_up()

        self._receive(MAIN, protocol.layouts, data, now)
        self.batteries[MAIN].offer(protocol.command_keys)
        self.batteries[MAIN].announce()
        strings = protocol.strings_in(self._models[STRINGS_MODEL].length) if STRINGS_MODEL in data else None
        for number, offset in enumerate(strings or (), start=1):
            if protocol.is_installed(data[STRINGS_MODEL], offset):
                self._receive(str(number), protocol.string_layouts(offset, str(number)), data, now)
                self.batteries[str(number)].announce()
                await asyncio.sleep(0)
            elif str(number) in self._sources:
                self._detach(str(number))

    def _receive(self, address: str, layouts: Iterable[Layout], data: dict[int, bytes], now: float) -> None:
        battery = self.batteries.add(address)
        if address not in self._sources:
            self._sources[address] = [
                battery.attach(layout, rank) for rank, layout in enumerate(layouts) if layout.number in data
            ]
        for source in self._sources[address]:
            battery.receive(source, data[source.layout.number], now, _MODEL_HEADER_SIZE)

    def _detach(self, address: str) -> None:
        if battery := self.batteries.get(address):
            for source in self._sources.pop(address, ()):
                battery.detach(source)
            battery.withdraw()
            battery.announce()

    def _register(self, point: Point) -> int:
        model, offset = point
        return self._models[model].address + offset

    def _word(self, point: Point) -> int:
        at = 2 * self._register(point)
        return int.from_bytes(self._image[at : at + 2])

    def _is_stale(self, protocol: RegisterProtocol, now: float) -> bool:
        pulse = self._word(protocol.heartbeat)
        if pulse != self._pulse:
            self._pulse_counts = self._pulse is not None or (
                protocol.heartbeat_is_certain and pulse != UNIMPLEMENTED
            )
            self._pulse, self._pulse_time = pulse, now
        return self._pulse_counts and now - self._pulse_time > _STALE_TIME

    async def _feed_watchdog(self, protocol: RegisterProtocol) -> None:
        if not protocol.watchdog:
            return
        count, before = self._word(protocol.watchdog), self._watchdog_read
        self._watchdog_read = count
        # A restart of the BMS leaves zero. Any other count that we did not write is another controller's.
        if before is not None and count not in (before, self._fed, 0, UNIMPLEMENTED):
            self._hear_other_host()
        elif self.gate.may_beat(self._time()):
            self._fed = ((count if self._fed is None else self._fed) + 1) % 0x10000
            await self.gate.beat((self._register(protocol.watchdog), self._fed), self._time())

    async def command(self, address: str, key: str) -> None:
        if not (self.linked and self._protocol):
            raise BatteryBusError("not_connected")
        if address != MAIN or key not in self._protocol.commands:
            raise BatteryBusError("unknown_command", command=key)
        point, value = self._protocol.commands[key]
        await self.gate.command((self._register(point), value))

    def diagnostics(self) -> dict[str, Any]:
        registers = {}
        for model in self._chain:
            data = bytearray(model.header)
            if model in self._models.values():
                data = self._image[2 * model.address : 2 * model.end]
            for field in COMMON.fields:
                if model.id == COMMON.number and field.key == "serial_number" and len(data) > field.at:
                    data[field.at : field.at + field.size] = b"X" * len(
                        data[field.at : field.at + field.size]
                    )
            registers[str(model.address)] = data.hex().upper()
        return {"requests": self._link.requests, "registers": registers}
