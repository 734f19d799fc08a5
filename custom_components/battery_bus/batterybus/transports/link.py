"""What every transport is: frames in, frames out, and word when it is lost."""

import asyncio
import errno
import socket
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Final

from ..errors import BatteryBusError
from ..frames import Frame

BITRATES: Final = (125_000, 250_000, 500_000, 1_000_000)
DEFAULT_BITRATE: Final = 500_000

_ERRNO_CODES: Final = {
    **dict.fromkeys((errno.ENOENT, errno.ENODEV, errno.ENXIO), "no_such_device"),
    **dict.fromkeys((errno.EACCES, errno.EPERM), "no_permission"),
    **dict.fromkeys((errno.EBUSY, errno.EADDRINUSE), "busy"),
    **dict.fromkeys((errno.EHOSTUNREACH, errno.ENETUNREACH), "unreachable"),
    errno.ECONNREFUSED: "refused",
}
_BUSY_RATE: Final = 500
_BUSY_PAUSE: Final = 0.025


@dataclass(frozen=True, kw_only=True)
class Connection:
    """The way to a CAN bus. `kind` says which of the other fields count.

    socketcan: channel. serial: device, adapter, baudrate. python_can: interface, channel.
    network: host, port, gateway; channel for socketcand; local_port for cannelloni over UDP.
    """

    kind: str
    channel: str = "can0"
    interface: str = ""
    device: str = ""
    adapter: str = "slcan"
    baudrate: int = 0
    """0 is the adapter's usual speed."""
    host: str = ""
    port: int = 0
    gateway: str = "slcan"
    """`auto` takes it from what the gateway sends."""
    local_port: int = 0
    """0 is the same as `port`."""
    bitrate: int = DEFAULT_BITRATE

    @property
    def target(self) -> str:
        """What a message calls it."""
        targets = {
            "serial": self.device,
            "network": host_and_port(self.host, self.port),
            "python_can": f"{self.interface} {self.channel}",
        }
        return targets.get(self.kind, self.channel)


def host_and_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


class Silence(Enum):
    """Whether the adapter is to keep off the bus altogether, acknowledgements included."""

    NO = auto()
    PREFERRED = auto()
    REQUIRED = auto()  # stay closed rather than acknowledge: the bit rate may be wrong


class Link(ABC):
    """One use of a connection: opened once, closed once."""

    def __init__(
        self, connection: Connection, silence: Silence, on_frames: Callable[[list[Frame]], None]
    ) -> None:
        self.connection = connection
        self.silence = silence
        self.deaf_until = float("-inf")
        """Until when the adapter may not have been listening yet."""
        self.lull = float("inf")
        """Seconds without a frame after which a link that cannot tell whether it is dead gives up."""
        self.gave_up = False
        self._on_frames = on_frames
        self._loop = asyncio.get_running_loop()
        self._lost: asyncio.Future[BatteryBusError] = self._loop.create_future()
        self._second = self._frames_this_second = 0
        self._busy = False

    @property
    def sets_bitrate(self) -> bool:
        return False

    @property
    def truly_silent(self) -> bool:
        """Whether the adapter is known not even to acknowledge."""
        return False

    async def open(self) -> None:
        try:
            await self._open()
        except BatteryBusError:
            raise
        except Exception as error:  # drivers raise whatever they like
            raise explain(error, self.connection.target) from error

    async def wait_lost(self) -> BatteryBusError:
        return await asyncio.shield(self._lost)

    def end(self) -> None:
        """Have `wait_lost` return, as the link is to be opened anew."""
        self._lose("its settings have changed")

    @abstractmethod
    async def _open(self) -> None: ...

    @abstractmethod
    async def send(self, frame: Frame) -> None:
        """Hand a frame to the adapter now, or raise. Nothing is kept for later."""

    @abstractmethod
    async def close(self) -> None:
        """Release whatever `open` got, even if it failed or was cancelled."""

    def _lose(self, cause: object) -> None:
        if not self._lost.done():
            error = BatteryBusError("link_lost", target=self.connection.target, detail=cause)
            self._lost.set_result(cause if isinstance(cause, BatteryBusError) else error)

    def _deliver(self, frames: list[Frame]) -> float:
        """Pass frames on, and say how long to pause: on a busy bus a wake-up costs more than a frame."""
        if (second := int(self._loop.time())) != self._second:
            self._busy = second == self._second + 1 and self._frames_this_second > _BUSY_RATE
            self._second, self._frames_this_second = second, 0
        self._frames_this_second += len(frames)
        if frames:
            self._on_frames(frames)
        return _BUSY_PAUSE if self._busy else 0


def explain(error: BaseException, target: str) -> BatteryBusError:
    """Name the cause of a failure to open, however deeply a library has wrapped it."""
    cause: BaseException | None = error
    while cause:
        if isinstance(cause, socket.gaierror | UnicodeError):
            return BatteryBusError("unknown_host", target=target)
        if isinstance(cause, TimeoutError):
            return BatteryBusError("unreachable", target=target)
        if isinstance(cause, OSError) and cause.errno in _ERRNO_CODES:
            return BatteryBusError(_ERRNO_CODES[cause.errno], target=target)
        error, cause = cause, cause.__cause__ or cause.__context__
    return BatteryBusError("cannot_connect", target=target, detail=str(error) or type(error).__name__)
