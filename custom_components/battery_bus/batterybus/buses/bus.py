"""The interface through which the set-up forms and the command line use any kind of bus.

`answers` is a filled-in connection form. A monitor is the object that keeps reading the batteries of one
connection. `share`, where it is given, lends a Modbus connection that other integrations may use too.
"""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from typing import Any, ClassVar
from urllib.parse import urlsplit

from ..errors import BatteryBusError
from ..settings import Settings
from ..tables.protocol import Protocol
from ..vocabulary import Values
from .monitor import Monitor

Answers = Mapping[str, Any]
"""A filled-in connection form: the kind of connection under `connection`, and a value for each field."""

ShareUnit = Callable[[Any, int], AbstractAsyncContextManager[Any]]
"""A function that lends a unit of a Modbus connection which other integrations may be using too.

The function takes the connection's parameters and the unit ID. Its context manager yields the unit, or None
if the port is already open with other line settings.
"""


@dataclass(frozen=True)
class FormField:
    """One field of a connection form, such as the host or the bit rate."""

    name: str
    default: Any = None
    required: bool = True
    advanced: bool = False
    choices: Iterable[str] = ()
    suggest: Callable[[], list[str]] | None = None
    """A function that lists likely answers, and may block. Its first answer replaces the default."""


@dataclass(frozen=True)
class DetectionResult:
    """What a successful detection has found."""

    protocol: str
    """The ID of the protocol."""
    batteries: dict[str, Values]
    """The values of each battery, by address."""
    other_host: bool = False
    """Whether an inverter or another master was heard."""
    bitrate: int | None = None
    """The bit rate at which the battery was heard. None except on CAN."""
    silent: bool | None = None
    """Whether the adapter is known not even to acknowledge frames. None except on CAN."""
    baudrate: int | None = None
    """The speed at which the battery was heard. None except on an RS-485 or console port."""


class Bus(ABC):
    """A kind of bus. It lists its connections and protocols, detects batteries and creates monitors."""

    connections: ClassVar[Mapping[str, tuple[FormField, ...]]]
    """The fields of the form for each kind of connection."""
    protocols: ClassVar[Mapping[str, Protocol]]
    """The protocols that can be read on this bus, by ID."""
    sending_settings: ClassVar[tuple[str, ...]]
    """The names of the settings that control what may be sent on this bus."""
    detection_settings: ClassVar[tuple[str, ...]] = ()
    """The names of the settings that detection may need in order to find a battery."""
    progress: ClassVar = "detect"
    """The translation key of the text that is shown during detection."""

    def complete(self, answers: Answers) -> dict[str, Any]:
        """Return the answers with what follows from them, such as a port that was pasted with the host."""
        completed = dict(answers)
        if "host" in answers:
            completed.update(_parse_host(answers["host"]))
        return completed

    async def identify(self, answers: Answers) -> dict[str, Any]:
        """Return the answers, completed or checked by listening to the adapter. Nothing goes onto the bus.

        By default there is nothing to find out, and the answers are returned unchanged.
        """
        return dict(answers)

    @abstractmethod
    def identity(self, answers: Answers) -> str:
        """Return a string that is equal for all ways of naming one bus, to find duplicates. This blocks."""

    @abstractmethod
    def may_feed_watchdog(self, settings: Settings) -> bool:
        """Return whether the settings allow the sending that a battery's watchdog needs on this bus."""

    @abstractmethod
    def open(
        self, answers: Answers, settings: Settings, share: ShareUnit | None = None
    ) -> AbstractAsyncContextManager[Monitor]:
        """Return a context manager that yields a monitor, which the caller still has to run."""

    @abstractmethod
    async def detect(
        self, answers: Answers, settings: Settings, share: ShareUnit | None = None
    ) -> DetectionResult:
        """Connect and find the battery, or raise a BatteryBusError that says what was heard instead."""

    @abstractmethod
    async def detect_with_running_monitor(self, monitor: Any, settings: Settings) -> DetectionResult:
        """Detect through a running monitor of this bus, without interrupting its link or its heartbeat."""


def _parse_host(text: str) -> dict[str, Any]:
    """Parse a host, `host:port` or a URL. Return the answer `host`, and `port` too if the text has one."""
    is_bare_ipv6_address = text.count(":") > 1 and "[" not in text and "/" not in text
    if is_bare_ipv6_address:
        return {"host": text}

    url = text if "://" in text else f"//{text}"
    try:
        parts = urlsplit(url)
        host = parts.hostname
        port = parts.port
    except ValueError:
        host = None
    if not host:
        raise BatteryBusError("invalid_setting", detail=f"{text} is no host, or host and port")

    if host == text.lower():
        host = text  # urlsplit has changed it to lower case, so restore the owner's spelling
    if port:
        return {"host": host, "port": port}
    return {"host": host}


def port_identity(answers: Answers) -> str:
    """Return a string that is equal for all ways of naming one serial or network port.

    This blocks, because it follows the symbolic links in a device's path.
    """
    if "host" in answers:
        return _normalise_address(f"{answers['host']}:{answers['port']}")
    device = str(answers["device"])
    scheme, _, address = device.partition("://")
    if not address:
        return os.path.realpath(device)
    if scheme in ("socket", "tcp"):
        return _normalise_address(address)
    return device


def _normalise_address(host_and_port: str) -> str:
    return host_and_port.lower().replace("localhost:", "127.0.0.1:")
