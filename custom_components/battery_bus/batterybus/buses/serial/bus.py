"""RS-485 and console ports, as the forms and the command line see them.

`answers` are what the owner has entered in the connection form. `share` concerns only Modbus TCP, and is
ignored here. A master is a device that asks the packs, such as an inverter, and its round is one pass over
all of them.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import ClassVar, Final

from ...protocols import SERIAL_PROTOCOLS
from ...settings import Settings
from ...transports.link import host_and_port
from ..bus import Answers, Bus, DetectionResult, FormField, ShareUnit, port_identity
from ..detection_log import log_outcome
from .monitor import BAUDRATES, SerialMonitor
from .read_gate import QUIET_TIME

_LOGGER: Final = logging.getLogger(__name__)

# How long detection may take, in seconds.
_LONGEST_ROUND: Final = 17.0  # of another master; JK's can take 15 s
_LONGEST_LISTENING: Final = 55.0
_LONGEST_POLLING: Final = 180.0
_CHECK_INTERVAL: Final = 0.5


class SerialBus(Bus):
    """A battery's own serial port, reached through an adapter or through a gateway's TCP port."""

    connections: ClassVar = {
        "bms_serial": (FormField("device"), FormField("baudrate", required=False, advanced=True)),
        "bms_tcp": (FormField("host"), FormField("port", default=8899)),
    }
    protocols = SERIAL_PROTOCOLS
    sending_settings = ("mode",)
    progress = "detect_packs"

    def identity(self, answers: Answers) -> str:
        return port_identity(answers)

    def may_feed_watchdog(self, settings: Settings) -> bool:
        """Return False, because we send a serial battery nothing but read requests."""
        return False

    @asynccontextmanager
    async def open(
        self, answers: Answers, settings: Settings, share: ShareUnit | None = None
    ) -> AsyncIterator[SerialMonitor]:
        """Yield a monitor for the given speed, or for all usual speeds if none is given."""
        baudrates = [answers["baudrate"]] if answers.get("baudrate") else BAUDRATES
        yield _new_monitor(answers, settings, baudrates)

    async def detect(
        self, answers: Answers, settings: Settings, share: ShareUnit | None = None
    ) -> DetectionResult:
        """Run a monitor until it has found the packs. It tries the usual speeds, and the given one too."""
        baudrates = list(BAUDRATES)
        if answers.get("baudrate") and answers["baudrate"] not in baudrates:
            baudrates.append(answers["baudrate"])
        monitor = _new_monitor(answers, settings, baudrates)
        reading = asyncio.create_task(monitor.run())
        try:
            return await self.detect_with_running_monitor(monitor, settings)
        finally:
            reading.cancel()
            await asyncio.wait([reading])

    async def detect_with_running_monitor(
        self, monitor: SerialMonitor, settings: Settings
    ) -> DetectionResult:
        """Wait until a running monitor has found the packs, or raise the reason why it has found none."""
        return await log_outcome(_find_packs(monitor), monitor.name)


async def _find_packs(monitor: SerialMonitor) -> DetectionResult:
    """Wait for the monitor to find the packs and return them, or raise the reason why it has found none."""
    await _wait_for_packs(monitor)
    _LOGGER.debug(
        "Detection has sent %d requests, and has heard %d replies and %d requests of others",
        monitor.gate.sent,
        monitor.reader.replies,
        monitor.reader.requests,
    )
    protocol, values = monitor.protocol, monitor.values()
    if protocol is None or not values:
        raise monitor.why_no_battery()
    return DetectionResult(protocol.id, values, monitor.line.heard_master, baudrate=monitor.baudrate)


async def _wait_for_packs(monitor: SerialMonitor) -> None:
    """Wait until we have asked every pack, another master has had a full round, or the time is up."""
    await monitor.attempted.wait()
    waited = 0.0
    overheard_for = 0.0  # seconds for which replies to another master have been giving values
    while not monitor.error and not monitor.has_searched and overheard_for < _LONGEST_ROUND:
        # Once replies to another master give values, its round is heard out even past the time limit.
        if waited >= _time_limit(monitor) and not overheard_for:
            return
        await asyncio.sleep(_CHECK_INTERVAL)
        waited += _CHECK_INTERVAL
        if not monitor.line.is_polling and monitor.values():
            overheard_for += _CHECK_INTERVAL


def _time_limit(monitor: SerialMonitor) -> float:
    """Return how long detection may take in all, given what the monitor is doing now."""
    if monitor.line.is_polling:
        return _LONGEST_POLLING
    # A silent line is given up after `QUIET_TIME`, which outlasts the pauses of any known master.
    has_heard_traffic = monitor.line.last_foreign_traffic > 0
    may_poll_later = monitor.gate.heartbeats  # the mode is Poll, but the line has not been quiet for long
    return _LONGEST_LISTENING if has_heard_traffic or may_poll_later else QUIET_TIME


def _new_monitor(answers: Answers, settings: Settings, baudrates: Sequence[int]) -> SerialMonitor:
    """Return a monitor for a device, or for a host and port."""
    if device := answers.get("device"):
        url = name = device
    else:
        name = host_and_port(answers["host"], answers["port"])
        url = f"socket://{name}"
    if url.startswith(("socket://", "tcp://")):  # a gateway has a speed of its own
        baudrates = baudrates[:1]
    return SerialMonitor(url, name, baudrates, settings)
