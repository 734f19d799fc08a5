"""RS-485 and console ports, as the forms and the command line see them."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import ClassVar, Final

from ...protocols import SERIAL_PROTOCOLS
from ...settings import Settings
from ...transports.link import host_and_port
from ..bus import Answers, Bus, DetectionResult, Question, Share, port_identity
from .line import QUIET_TIME
from .monitor import BAUDRATES, SerialMonitor

_LONGEST_ROUND: Final = 17.0  # JK's can take 15 s
_LONGEST_LISTENING: Final = 55.0
_LONGEST_ASKING: Final = 180.0


class SerialBus(Bus):
    """The ports that give every cell."""

    connections: ClassVar = {
        "bms_serial": (Question("device"), Question("baudrate", required=False, advanced=True)),
        "bms_tcp": (Question("host"), Question("port", 8899)),
    }
    protocols = SERIAL_PROTOCOLS
    sending = ("mode",)
    progress = "detect_packs"

    def identity(self, answers: Answers) -> str:
        return port_identity(answers)

    def may_feed_watchdog(self, settings: Settings) -> bool:
        return False

    @asynccontextmanager
    async def open(
        self, answers: Answers, settings: Settings, share: Share | None = None
    ) -> AsyncIterator[SerialMonitor]:
        yield _monitor(answers, settings, [answers["baudrate"]] if answers.get("baudrate") else BAUDRATES)

    async def detect(
        self, answers: Answers, settings: Settings, share: Share | None = None
    ) -> DetectionResult:
        rates = dict.fromkeys((*BAUDRATES, answers.get("baudrate") or BAUDRATES[0]))
        monitor = _monitor(answers, settings, list(rates))
        reading = asyncio.create_task(monitor.run())
        try:
            return await self.overhear(monitor, settings)
        finally:
            reading.cancel()
            await asyncio.wait([reading])

    async def overhear(self, monitor: SerialMonitor, settings: Settings) -> DetectionResult:
        await _settle(monitor)
        if not (monitor.protocol and (values := monitor.values())):
            raise monitor.why_no_battery()
        return DetectionResult(
            monitor.protocol.id, values, monitor.line.heard_master, baudrate=monitor.baudrate
        )


async def _settle(monitor: SerialMonitor) -> None:
    """Wait until every pack has been asked, or has had its turn with another master."""
    await monitor.attempted.wait()
    waited = since_first = 0.0
    while not (monitor.error or monitor.has_asked or since_first >= _LONGEST_ROUND):
        line, may_ask = monitor.line, monitor.gate.heartbeats
        is_busy = line.last_traffic > 0
        limit = (
            _LONGEST_ASKING if line.is_asking else _LONGEST_LISTENING if is_busy or may_ask else QUIET_TIME
        )
        if waited >= limit and not since_first:
            return
        await asyncio.sleep(0.5)
        waited += 0.5
        since_first += 0.5 * bool(not line.is_asking and monitor.values())


def _monitor(answers: Answers, settings: Settings, baudrates: Sequence[int]) -> SerialMonitor:
    name = answers.get("device") or host_and_port(answers["host"], answers["port"])
    url = answers.get("device") or f"socket://{name}"
    is_gateway = url.startswith(("socket://", "tcp://"))  # it has a speed of its own
    return SerialMonitor(url, name, baudrates[:1] if is_gateway else baudrates, settings)
