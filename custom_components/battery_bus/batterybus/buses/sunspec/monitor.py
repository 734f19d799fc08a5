"""The monitor of a SunSpec battery, which polls its registers over Modbus.

A model is a block of registers with an ID, and a point is one value in it. A string is one stack of modules.
A layout decodes values from a model, and a source is a layout that is attached to a battery. The image is our
copy of the registers.

Some BMSs have a watchdog, which the controller feeds by writing a rising count. The gate, the only code that
may write, calls those writes heartbeats. It allows the first one only after the quiet check, a few seconds in
which we watch for another controller's writes.
"""

import asyncio
import logging
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Final

from ...errors import BatteryBusError
from ...protocols import REGISTER_PROTOCOLS
from ...settings import AUTO, Settings
from ...state.batteries import Batteries
from ...state.battery import Source
from ...tables.layout import Layout
from ...tables.registers import COMMON, STRINGS_MODEL, Point, RegisterProtocol
from ...vocabulary import MAIN
from ..gate import Gate
from ..monitor import Monitor
from . import sunspec_chain
from .counters import BmsHeartbeat, WatchdogCounter
from .diagnostics import dump_registers
from .link import ModbusLink, Write
from .register_image import RegisterImage
from .sunspec_chain import Model

if TYPE_CHECKING:
    from modbus_connection import ModbusUnit

_LOGGER: Final = logging.getLogger(__name__)

_POLL_INTERVAL: Final = 1.0  # seconds
_REPLY_TIMEOUT: Final = 3.0  # seconds
# While we feed the watchdog, a lost reply or two must fit into its period of 5 s.
_REPLY_TIMEOUT_WITH_WATCHDOG: Final = 1.0
_MODEL_HEADER_BYTES: Final = 2 * sunspec_chain.HEADER_REGISTERS

ModelData = dict[int, bytes]
"""The registers of each model, with its header, by model ID."""


class ModbusMonitor(Monitor):
    """Reads a Nuvation or another SunSpec battery through a `modbus_connection` unit.

    The monitor finds the device's models, and then reads them once a second. The system is the battery at the
    main address, and each installed string is a battery with its number as the address. Commands and the
    watchdog's counter are written through the gate, if the settings allow them.
    """

    gate: Gate[Write]

    def __init__(self, unit: "ModbusUnit", settings: Settings, name: str = "the Modbus device") -> None:
        super().__init__(name, Batteries(settings), Gate[Write](commands=False, heartbeats=False))
        self._link = ModbusLink(unit, name)
        self._protocol: RegisterProtocol | None = None
        """The chosen protocol. With `auto`, the first one that was detected, or None until then."""
        self._detected_protocol: RegisterProtocol | None = None
        """The protocol that the device's models showed in the latest search, or None before the first."""
        self._chain: list[Model] = []
        """All models of the device."""
        self._models: dict[int, Model] = {}
        """The models that the protocol reads, by ID."""
        self._image = RegisterImage()
        self._sources: dict[str, list[Source]] = {}
        """The layouts that are attached to each battery, by its address."""
        self._bms_heartbeat = BmsHeartbeat()
        self._watchdog = WatchdogCounter()
        self._is_feeding = False
        """Whether we are feeding the watchdog. It serves only to log each start and stop."""
        self._heard_other_controller = False
        """Whether another controller has ever fed the watchdog. It only keeps the log free of repeats."""
        self.apply(settings)

    def apply(self, settings: Settings) -> None:
        """Switch to other settings. Feeding the watchdog needs both its own option and commands."""
        if settings.protocol not in (AUTO, *REGISTER_PROTOCOLS):
            raise BatteryBusError("invalid_setting", detail=f"{settings.protocol} is no Modbus protocol")
        if settings.protocol != AUTO:
            self._protocol = REGISTER_PROTOCOLS[settings.protocol]
        if not self.gate.heartbeats:  # we are not feeding, so our earlier counts say nothing any more
            self._watchdog.reset()
        feeds_watchdog = settings.commands and settings.feed_watchdog
        self.gate.allow(commands=settings.commands, heartbeats=feeds_watchdog, now=self._time())
        self._link.require_timeout(_REPLY_TIMEOUT_WITH_WATCHDOG if feeds_watchdog else _REPLY_TIMEOUT)
        self.batteries.apply(settings)

    @property
    def protocol(self) -> RegisterProtocol | None:
        """The chosen protocol. With `auto`, the first one that was detected, or None until then."""
        return self._protocol

    @property
    def better_protocol(self) -> RegisterProtocol | None:
        """The protocol that the device's models show, if that is not the one in use."""
        if self._detected_protocol is self._protocol:
            return None
        return self._detected_protocol

    def forget(self, address: str) -> None:
        """Remove a battery. A later poll adds it again if it is installed."""
        super().forget(address)
        self._sources.pop(address, None)

    async def connect_once(self) -> None:
        """Find the models, and then poll them and feed the watchdog until a failed read raises."""
        # A watchdog that we were feeding cannot wait for a new search, so after a first failure we go on
        # with the models that we know.
        if self._detected_protocol and self._watchdog.has_been_fed and self._failures == 1:
            protocol = self._detected_protocol
            await self._poll(protocol, self._periodic_requests(protocol))
        else:
            protocol = await self._discover_and_read()

        # The quiet check is skipped if we were feeding the watchdog and nobody else has written to it.
        self.gate.open(self._link.write, self._time(), checked=self._watchdog_is_still_ours(protocol))
        try:
            await self._poll_forever(protocol)
        finally:
            self.gate.close()
            self._log_feeding(is_feeding=False)

    async def _poll_forever(self, protocol: RegisterProtocol) -> None:
        """Feed the watchdog and poll once a second. After a late poll, the missed ones are skipped."""
        requests = self._periodic_requests(protocol)
        next_poll_at = self._time()
        while True:
            await self._feed_watchdog(protocol)
            next_poll_at = max(next_poll_at + _POLL_INTERVAL, self._time())
            await asyncio.sleep(next_poll_at - self._time())
            await self._poll(protocol, requests)

    def _periodic_requests(self, protocol: RegisterProtocol) -> list[range]:
        """Return the register ranges of one poll. They leave out the common model, which names the device."""
        changing_models = [model for model in self._models.values() if model.id != COMMON.number]
        return sunspec_chain.plan_requests(protocol, changing_models)

    async def read_once(self) -> RegisterProtocol:
        """Find the models, read them once and return the protocol.

        A value that would normally wait for a second poll to confirm it is accepted at once.
        """
        protocol = await self._discover_and_read()
        self.batteries.finish()
        return protocol

    async def _discover_and_read(self) -> RegisterProtocol:
        """Find the models and their protocol, and read them all. Raise if another protocol was chosen."""
        chain = await sunspec_chain.read_chain(self._link.read, self._chain)
        detected, models = sunspec_chain.identify(chain)
        _LOGGER.debug("%s has the protocol %s, in models %s", self.log_name, detected.id, list(models))
        self._chain = chain
        self._detected_protocol = detected

        protocol = self._protocol or detected
        self._protocol = protocol
        self.batteries.topology = protocol.topology
        if protocol is not detected:
            raise BatteryBusError("wrong_protocol", heard=detected.name, chosen=protocol.name)

        if models != self._models:  # the attached layouts may not fit the new models
            self._models = models
            for address in list(self._sources):
                self._withdraw_battery(address)
        await self._poll(protocol, sunspec_chain.plan_requests(protocol, models.values()))
        self.attempted.set()
        return protocol

    async def _poll(self, protocol: RegisterProtocol, requests: list[range]) -> None:
        """Read these ranges of registers, and update the batteries unless the BMS's data is stale."""
        now = self._time()
        data = await self._read_models(requests)
        # The BMS increases this counter while it runs. If it stands still, the other registers are stale.
        count = self._value_of(protocol.heartbeat)
        self._bms_heartbeat.update(count, now, is_mandatory=protocol.heartbeat_is_certain)
        if self._bms_heartbeat.has_stopped(now):
            await self._withdraw_stale_data()
            return
        if not self.linked:
            self._came_up()
        self._update_system(protocol, data, now)
        if STRINGS_MODEL in data:
            await self._update_strings(protocol, data, now)

    async def _read_models(self, requests: list[range]) -> ModelData:
        """Read these ranges into the image, and return all models. Raise if a model is not where it was."""
        for request in requests:
            self._image.store(request.start, await self._link.read(request.start, len(request)))
        data: ModelData = {}
        for model in self._models.values():
            data[model.id] = self._image.between(model.address, model.end)
            if not data[model.id].startswith(model.header):
                _LOGGER.debug("Dropped a reply, because model %d is no longer at %d", model.id, model.address)
                raise BatteryBusError("link_lost", target=self.name, detail="its register map has moved")
        return data

    async def _withdraw_stale_data(self) -> None:
        """Report an outage and make every battery unavailable. Polling goes on, to see the BMS recover."""
        if self.linked:
            _LOGGER.debug("Dropping replies from %s while its heartbeat stands still", self.log_name)
        self._went_down(BatteryBusError("stale_data"))
        for address in list(self._sources):
            self._withdraw_battery(address)
            await asyncio.sleep(0)  # a system may have dozens of strings, so let other tasks run

    def _update_system(self, protocol: RegisterProtocol, data: ModelData, now: float) -> None:
        """Update the battery at the main address, which stands for the whole system."""
        self._decode(MAIN, protocol.layouts, data, now)
        self.batteries[MAIN].offer(protocol.command_keys)
        self.batteries[MAIN].announce()

    async def _update_strings(self, protocol: RegisterProtocol, data: ModelData, now: float) -> None:
        """Update the battery of each installed string, and withdraw that of a string that was taken out."""
        offsets = sunspec_chain.string_offsets(protocol, self._models[STRINGS_MODEL])
        for number, offset in enumerate(offsets, start=1):
            address = str(number)
            if protocol.is_installed(data[STRINGS_MODEL], offset):
                self._decode(address, protocol.string_layouts(offset, address), data, now)
                self.batteries[address].announce()
                await asyncio.sleep(0)  # let other tasks run between strings
            elif address in self._sources:
                _LOGGER.debug("String %s of %s is no longer installed", address, self.log_name)
                self._withdraw_battery(address)

    def _decode(self, address: str, layouts: Iterable[Layout], data: ModelData, now: float) -> None:
        """Decode the models into the battery at an address. The first time, add it and attach the layouts."""
        battery = self.batteries.add(address)
        if address not in self._sources:
            # Where several layouts give the same key, the lowest rank, which is the earliest layout, wins.
            self._sources[address] = [
                battery.attach(layout, rank) for rank, layout in enumerate(layouts) if layout.number in data
            ]
        for source in self._sources[address]:
            # A model begins with its ID and length, which the battery's check for all-zero data must skip.
            battery.receive(source, data[source.layout.number], now, header_size=_MODEL_HEADER_BYTES)

    def _withdraw_battery(self, address: str) -> None:
        """Detach a battery's layouts and make it unavailable. The battery itself stays known."""
        battery = self.batteries.get(address)
        if battery is None:
            return
        for source in self._sources.pop(address, ()):
            battery.detach(source)
        battery.withdraw()
        battery.announce()

    def _address_of(self, point: Point) -> int:
        """Return the register address of a point."""
        model_id, offset = point
        return self._models[model_id].address + offset

    def _value_of(self, point: Point) -> int:
        """Return the unsigned value that a point of one register had when it was last read."""
        return self._image.value_at(self._address_of(point))

    def _watchdog_is_still_ours(self, protocol: RegisterProtocol) -> bool:
        """Return whether we were feeding the watchdog, and no other controller has written to it since."""
        if protocol.watchdog is None:
            return False
        return self._watchdog.is_still_ours(self._value_of(protocol.watchdog))

    async def _feed_watchdog(self, protocol: RegisterProtocol) -> None:
        """Write the watchdog's next count if the gate allows it, unless another controller wrote one."""
        if protocol.watchdog is None:
            return
        count = self._value_of(protocol.watchdog)
        if self._watchdog.is_from_other_controller(count):
            self._report_other_controller()  # from now on the gate allows no heartbeat
        self._watchdog.record_read(count)

        may_feed = self.gate.may_send_heartbeat(self._time())
        self._log_feeding(is_feeding=may_feed)
        if may_feed:
            write = (self._address_of(protocol.watchdog), self._watchdog.advance(count))
            await self.gate.send_heartbeat(write, self._time())

    def _report_other_controller(self) -> None:
        """Record that another controller feeds the watchdog. If we were feeding it, the gate stops that."""
        if self.gate.heartbeats or not self._heard_other_controller:  # only a change is logged
            _LOGGER.debug("Heard another host on %s, which feeds the watchdog", self.log_name)
        self._heard_other_controller = True
        self._record_other_host()

    def _log_feeding(self, *, is_feeding: bool) -> None:
        """Log when we start or stop feeding the watchdog."""
        if is_feeding != self._is_feeding:
            self._is_feeding = is_feeding
            _LOGGER.debug(
                "%s feeding the watchdog of %s", "Started" if is_feeding else "Stopped", self.log_name
            )

    async def command(self, address: str, key: str) -> None:
        """Write a documented command once. Only the system has commands, and its strings have none."""
        if not (self.linked and self._protocol):
            raise BatteryBusError("not_connected")
        if address != MAIN or key not in self._protocol.commands:
            raise BatteryBusError("unknown_command", command=key)
        _LOGGER.debug("The command %s is requested for %s", key, self.log_name)
        point, value = self._protocol.commands[key]
        await self.gate.command((self._address_of(point), value))

    def diagnostics(self) -> dict[str, Any]:
        """Return the number of reads and the latest registers for a bug report, without the serial number."""
        registers = dump_registers(self._chain, self._models.values(), self._image)
        return {"requests": self._link.requests, "registers": registers}
