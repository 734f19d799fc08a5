"""The seam between a kind of bus and everything above it."""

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
"""How to reach a bus: the kind under `connection`, and an answer to each of that kind's questions."""
Share = Callable[[Any, int], AbstractAsyncContextManager[Any]]
"""Lends a unit of a Modbus connection that others may be using too, given its parameters and unit ID.

It gives None where the port is open with other line settings.
"""


@dataclass(frozen=True)
class Question:
    """One field of a kind of connection."""

    name: str
    default: Any = None
    required: bool = True
    advanced: bool = False
    choices: Iterable[str] = ()
    suggest: Callable[[], list[str]] | None = None
    """Lists likely answers, and may block. The first of them takes the place of a default."""


@dataclass(frozen=True)
class DetectionResult:
    """What was found. `bitrate` is where it was heard; it and `silent` are None except on CAN."""

    protocol: str
    batteries: dict[str, Values]
    other_host: bool = False
    bitrate: int | None = None
    silent: bool | None = None
    baudrate: int | None = None
    """Where it was heard on an RS-485 or console port."""


class Bus(ABC):
    """A bus brings its connections, its protocols, its detection and its monitor."""

    connections: ClassVar[Mapping[str, tuple[Question, ...]]]
    protocols: ClassVar[Mapping[str, Protocol]]
    sending: ClassVar[tuple[str, ...]]
    """Its settings on what may be sent."""
    dialect: ClassVar[tuple[str, ...]] = ()
    """Its settings without which a battery may not be found."""
    progress: ClassVar = "detect"
    """Names the text that is shown while it detects."""

    def complete(self, answers: Answers) -> dict[str, Any]:
        """Fill in what follows from the other answers."""
        return {**answers, **(_split_address(answers["host"]) if "host" in answers else {})}

    async def identify(self, answers: Answers) -> dict[str, Any]:
        """Settle or check what the adapter shows of itself, without writing to it."""
        return dict(answers)

    @abstractmethod
    def identity(self, answers: Answers) -> str:
        """The same string for every way of naming one bus. This blocks."""

    @abstractmethod
    def may_feed_watchdog(self, settings: Settings) -> bool: ...

    @abstractmethod
    def open(
        self, answers: Answers, settings: Settings, share: Share | None = None
    ) -> AbstractAsyncContextManager[Monitor]:
        """A monitor that is ready to run."""

    @abstractmethod
    async def detect(
        self, answers: Answers, settings: Settings, share: Share | None = None
    ) -> DetectionResult:
        """Find the battery, or raise an error that says what was heard instead."""

    @abstractmethod
    async def overhear(self, monitor: Any, settings: Settings) -> DetectionResult:
        """As `detect`, through a running monitor of this bus, whose link and heartbeat go on."""


def _split_address(text: str) -> dict[str, Any]:
    """A host, and its port where one was pasted with it."""
    if text.count(":") > 1 and not {"[", "/"} & set(text):  # a bare IPv6 address
        return {"host": text}
    try:
        address = urlsplit(text if "://" in text else f"//{text}")
        host, port = address.hostname, address.port
    except ValueError:
        host = None
    if not host:
        raise BatteryBusError("invalid_setting", detail=f"{text} is no host, or host and port")
    return {"host": text if host == text.lower() else host} | ({"port": port} if port else {})


def port_identity(answers: Answers) -> str:
    """The same string for every way of naming one serial or network port. This blocks."""
    scheme, _, address = answers.get("device", "").partition("://")
    if "host" in answers:
        address = f"{answers['host']}:{answers['port']}"
    elif not address:
        return os.path.realpath(str(answers["device"]))
    elif scheme not in ("socket", "tcp"):
        return str(answers["device"])
    return str(address).lower().replace("localhost:", "127.0.0.1:")
