"""CAN, as the forms and the command line see it."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import fields
from typing import Any, ClassVar, Final

from can.interfaces import VALID_INTERFACES

from ...protocols import can_protocols
from ...settings import POLL, Settings
from ...transports import ADAPTERS, GATEWAYS, gateways
from ...transports.link import DEFAULT_BITRATE, Connection
from ...transports.netlink import list_interfaces
from ...transports.python_can import UNSUITED
from ..bus import Answers, Bus, DetectionResult, Question, Share, port_identity
from . import detection
from .monitor import CanMonitor

_BITRATE: Final = Question("bitrate", DEFAULT_BITRATE)


class CanBus(Bus):
    """Batteries that broadcast, or answer a broadcast."""

    connections: ClassVar = {
        "socketcan": (Question("channel", "can0", suggest=list_interfaces), _BITRATE),
        "serial": (
            Question("device"),
            Question("adapter", "slcan", choices=ADAPTERS),
            _BITRATE,
            Question("baudrate", required=False, advanced=True),
        ),
        "network": (
            Question("host"),
            Question("gateway", gateways.AUTO, choices=(gateways.AUTO, *GATEWAYS)),
            Question("port", required=False),
            _BITRATE,
            Question("channel", "can0", required=False),
            Question("local_port", required=False, advanced=True),
        ),
        "python_can": (
            Question("interface", suggest=lambda: sorted(VALID_INTERFACES - UNSUITED)),
            Question("channel"),
            _BITRATE,
        ),
    }
    protocols = can_protocols(Settings())
    sending = ("mode", "acknowledge", "commands")
    dialect = ("voltage_scale", "base_id", "slot_map")

    def complete(self, answers: Answers) -> dict[str, Any]:
        answers = super().complete(answers)
        if "gateway" in answers:
            answers.setdefault(
                "port", GATEWAYS[answers["gateway"]].port if answers["gateway"] in GATEWAYS else 0
            )
        return answers

    async def identify(self, answers: Answers) -> dict[str, Any]:
        if "gateway" not in answers:
            return dict(answers)
        connection = await gateways.identify(_connection(answers))
        return {**answers, "gateway": connection.gateway, "port": connection.port}

    def identity(self, answers: Answers) -> str:
        channel = answers.get("channel", "")
        if "host" in answers or "device" in answers:
            return port_identity(answers) + (f"/{channel}" if answers.get("gateway") == "socketcand" else "")
        if channel.startswith("/"):
            return port_identity({"device": channel})
        return f"{answers.get('interface', 'socketcan')}/{channel}".replace("localhost:", "127.0.0.1:")

    def may_feed_watchdog(self, settings: Settings) -> bool:
        return settings.commands and settings.mode == POLL

    @asynccontextmanager
    async def open(
        self, answers: Answers, settings: Settings, share: Share | None = None
    ) -> AsyncIterator[CanMonitor]:
        yield CanMonitor(_connection(answers), settings)

    async def detect(
        self, answers: Answers, settings: Settings, share: Share | None = None
    ) -> DetectionResult:
        return await detection.detect_through(_connection(answers), settings)

    async def overhear(self, monitor: CanMonitor, settings: Settings) -> DetectionResult:
        return await detection.overhear(monitor, settings)


def _connection(answers: Answers) -> Connection:
    given = {field.name: answers[field.name] for field in fields(Connection) if field.name in answers}
    return Connection(kind=answers["connection"], **given)
