"""The CAN implementation of the `Bus` interface.

`answers` is a filled-in connection form. A gateway is a CAN adapter that is reached over the network, and its
format is the way in which it wraps frames. `share` is for Modbus only, and is ignored here.
"""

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
from ...transports.python_can import UNSUITED_INTERFACES
from ..bus import Answers, Bus, DetectionResult, FormField, ShareUnit, port_identity
from ..detection_log import log_outcome
from . import detection
from .gateway_format import identify_gateway
from .monitor import CanMonitor

_BITRATE: Final = FormField("bitrate", DEFAULT_BITRATE)


class CanBus(Bus):
    """The bus for batteries that broadcast CAN frames, by themselves or in answer to a query."""

    connections: ClassVar = {
        "socketcan": (FormField("channel", "can0", suggest=list_interfaces), _BITRATE),
        "serial": (
            FormField("device"),
            FormField("adapter", "slcan", choices=ADAPTERS),
            _BITRATE,
            FormField("baudrate", required=False, advanced=True),
        ),
        "network": (
            FormField("host"),
            FormField("gateway", gateways.AUTO, choices=(gateways.AUTO, *GATEWAYS)),
            FormField("port", required=False),
            _BITRATE,
            FormField("channel", "can0", required=False),
            FormField("local_port", required=False, advanced=True),
        ),
        "python_can": (
            FormField("interface", suggest=lambda: sorted(VALID_INTERFACES - UNSUITED_INTERFACES)),
            FormField("channel"),
            _BITRATE,
        ),
    }
    protocols = can_protocols(Settings())
    sending_settings = ("mode", "acknowledge", "commands")
    detection_settings = ("voltage_scale", "base_id", "slot_map")

    def complete(self, answers: Answers) -> dict[str, Any]:
        """Return the answers, with a port that was pasted with the host moved to its own field.

        A gateway without a port gets the usual one of its format, or 0 to have the port searched for.
        """
        completed = super().complete(answers)
        if "gateway" in completed and "port" not in completed:
            codec = GATEWAYS.get(completed["gateway"])
            completed["port"] = codec.port if codec else 0
        return completed

    async def identify(self, answers: Answers) -> dict[str, Any]:
        """Find or check the format and the port of a network gateway. Other adapters need nothing."""
        if "gateway" not in answers:
            return dict(answers)
        connection = await identify_gateway(_connection_from(answers))
        return {**answers, "gateway": connection.gateway, "port": connection.port}

    def identity(self, answers: Answers) -> str:
        """Return a string that is equal for all ways of naming one bus, to find duplicates.

        It is made from the serial or network port, or else from the interface and the channel.
        """
        channel = answers.get("channel", "")
        if "host" in answers or "device" in answers:
            if answers.get("gateway") == "socketcand":  # it serves several buses on one port
                return f"{port_identity(answers)}/{channel}"
            return port_identity(answers)
        if channel.startswith("/"):  # some of python-can's interfaces take a serial port as their channel
            return port_identity({"device": channel})
        interface = answers.get("interface", "socketcan")
        return f"{interface}/{channel}".replace("localhost:", "127.0.0.1:")

    def may_feed_watchdog(self, settings: Settings) -> bool:
        """Return whether the settings allow feeding a watchdog. On CAN, that needs commands and poll mode."""
        return settings.commands and settings.mode == POLL

    @asynccontextmanager
    async def open(
        self, answers: Answers, settings: Settings, share: ShareUnit | None = None
    ) -> AsyncIterator[CanMonitor]:
        """Yield a new monitor. The monitor opens and closes its own link while it runs."""
        yield CanMonitor(_connection_from(answers), settings)

    async def detect(
        self, answers: Answers, settings: Settings, share: ShareUnit | None = None
    ) -> DetectionResult:
        """Find the battery. A gateway's format must already have been settled by `identify`."""
        return await detection.detect_on_known_adapter(_connection_from(answers), settings)

    async def detect_with_running_monitor(self, monitor: CanMonitor, settings: Settings) -> DetectionResult:
        """Find the battery in the frames that a running monitor receives."""
        return await log_outcome(detection.detect_on_running_monitor(monitor, settings), monitor.name)


def _connection_from(answers: Answers) -> Connection:
    """Build a Connection from those answers that are among its fields."""
    given = {field.name: answers[field.name] for field in fields(Connection) if field.name in answers}
    return Connection(kind=answers["connection"], **given)
