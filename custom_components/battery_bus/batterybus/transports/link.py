"""The base class of all transports, and the settings with which a transport is opened."""

import asyncio
import errno
import logging
import socket
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Final

from ..errors import BatteryBusError, redact
from ..frames import Frame

_LOGGER: Final = logging.getLogger(__name__)

BITRATES: Final = (125_000, 250_000, 500_000, 1_000_000)
DEFAULT_BITRATE: Final = 500_000

_CLOSED: Final = "closed"  # the cause that `wait_lost` gives for a link that its owner has closed

_ERROR_CODE_BY_ERRNO: Final = {
    errno.ENOENT: "no_such_device",
    errno.ENODEV: "no_such_device",
    errno.ENXIO: "no_such_device",
    errno.EACCES: "no_permission",
    errno.EPERM: "no_permission",
    errno.EBUSY: "busy",
    errno.EADDRINUSE: "busy",
    errno.EHOSTUNREACH: "unreachable",
    errno.ENETUNREACH: "unreachable",
    errno.ECONNREFUSED: "refused",
}

# Waking up to read costs more than decoding a frame, so a busy bus is read in batches.
_BUSY_FRAME_RATE: Final = 500  # frames a second above which a bus counts as busy
_BUSY_READ_PAUSE: Final = 0.025  # seconds between two reads of a busy bus


@dataclass(frozen=True, kw_only=True)
class Connection:
    """The settings that say how to reach a CAN bus. `kind` decides which of the other fields are used.

    socketcan: `channel`.
    serial: `device`, `adapter` and `baudrate`.
    python_can: `interface` and `channel`.
    network: `host`, `port` and `gateway`; `channel` for socketcand; `local_port` for cannelloni over UDP.
    """

    kind: str
    channel: str = "can0"
    interface: str = ""
    device: str = ""
    adapter: str = "slcan"
    baudrate: int = 0
    """The speed of the serial port. 0 selects the adapter's usual speed."""
    host: str = ""
    port: int = 0
    gateway: str = "slcan"
    """The gateway's wire format. With `auto`, the format is recognised from what the gateway sends."""
    local_port: int = 0
    """The UDP port on which packets are received. 0 selects the same number as `port`."""
    bitrate: int = DEFAULT_BITRATE

    @property
    def target(self) -> str:
        """The name of this connection in messages, such as `can0` or `192.168.1.5:3333`."""
        if self.kind == "serial":
            return self.device
        if self.kind == "network":
            return host_and_port(self.host, self.port)
        if self.kind == "python_can":
            return f"{self.interface} {self.channel}"
        return self.channel

    @property
    def log_name(self) -> str:
        """The name of this connection in the log, without a password or a serial number."""
        return redact(self.target)


def host_and_port(host: str, port: int) -> str:
    """Return `host:port`, with an IPv6 address in brackets."""
    if ":" in host:
        return f"[{host}]:{port}"
    return f"{host}:{port}"


class Silence(Enum):
    """Whether to put the adapter in listen-only mode, in which it does not even acknowledge frames."""

    NO = auto()
    """The adapter acknowledges frames, and can send."""
    PREFERRED = auto()
    """Listen-only if the adapter has that mode, and otherwise the normal mode."""
    REQUIRED = auto()
    """Listen-only, or else the adapter stays closed. This is for trying a bit rate that may be wrong."""


class Link(ABC):
    """One connection to a CAN bus, which is opened once and closed once. Reconnecting takes a new link.

    Received frames go to `on_frames`. When the connection breaks, the link is "lost", and `wait_lost`
    returns the reason. `silence` says whether to put the adapter in listen-only mode.
    """

    def __init__(
        self, connection: Connection, silence: Silence, on_frames: Callable[[list[Frame]], None]
    ) -> None:
        self.connection = connection
        self.silence = silence
        self.listening_since = float("-inf")
        """The loop time before which the adapter may have missed frames, because it was still starting."""
        self.idle_timeout = float("inf")
        """Seconds without a frame after which the link counts as lost, if it has no better way to tell."""
        self.timed_out = False
        """Whether the link was lost because no frame arrived for `idle_timeout` seconds."""
        self._on_frames = on_frames
        self._loop = asyncio.get_running_loop()
        self._lost: asyncio.Future[BatteryBusError] = self._loop.create_future()
        self._current_second = 0
        """The whole second of loop time whose frames `_frames_this_second` counts."""
        self._frames_this_second = 0
        self._read_pause = 0.0
        """Seconds to wait between reads. The two counters above show when a busy bus needs that."""

    @property
    def sets_bitrate(self) -> bool:
        """Whether this link sets the adapter's bit rate. If not, the bit rate is configured elsewhere."""
        return False

    @property
    def truly_silent(self) -> bool:
        """Whether the adapter is known to be in listen-only mode, so that it acknowledges no frames."""
        return False

    async def open(self) -> None:
        """Connect to the adapter and start receiving. Every failure is raised as a `BatteryBusError`."""
        connection = self.connection
        _LOGGER.debug(
            "Opening %s (%s, %d bit/s, silence: %s)",
            connection.log_name,
            connection.kind,
            connection.bitrate,
            self.silence.name.lower(),
        )
        try:
            await self._open()
        except BatteryBusError as error:
            self._log_failure("Could not open", error)
            raise
        except Exception as error:  # drivers raise exceptions of any type
            explained = translate_open_error(error, connection.target)
            self._log_failure("Could not open", explained)
            raise explained from error
        _LOGGER.debug("Opened %s", connection.log_name)

    def _log_failure(self, event: str, error: BatteryBusError) -> None:
        _LOGGER.debug("%s %s: %s", event, self.connection.log_name, error.for_log)

    async def wait_lost(self) -> BatteryBusError:
        """Wait until the link is lost or closed, and return the reason."""
        return await asyncio.shield(self._lost)  # a cancelled caller must not cancel the shared future

    def end(self) -> None:
        """Make `wait_lost` return, so that the link's owner reconnects with changed settings."""
        self._mark_lost("its settings have changed")

    @abstractmethod
    async def _open(self) -> None:
        """Open this kind of link. `open` translates the exceptions."""

    @abstractmethod
    async def send(self, frame: Frame) -> None:
        """Pass a frame to the adapter now, or raise `BatteryBusError`. No frame is queued for later."""

    @abstractmethod
    async def close(self) -> None:
        """Release everything that `open` acquired, even if `open` failed or was cancelled."""

    def _mark_lost(self, cause: object) -> None:
        """Make `wait_lost` return an error for this cause. Only the first cause is kept."""
        if self._lost.done():
            return
        if isinstance(cause, BatteryBusError):
            error = cause
        else:
            error = BatteryBusError("link_lost", target=self.connection.target, detail=cause)
        if cause is not _CLOSED:
            self._log_failure("Lost", error)
        self._lost.set_result(error)

    def _mark_closed(self) -> None:
        """Log that the link is being closed, and make `wait_lost` return. Each `close` calls this."""
        _LOGGER.debug("Closing %s", self.connection.log_name)
        self._mark_lost(_CLOSED)

    def _deliver(self, frames: list[Frame]) -> float:
        """Pass received frames to `on_frames`, and return the seconds to wait before the next read.

        The wait is 0 unless the previous second had more than `_BUSY_FRAME_RATE` frames. Such a busy bus
        is read in batches, because waking up for each frame costs more than decoding it.
        """
        second = int(self._loop.time())
        if second != self._current_second:
            is_next_second = second == self._current_second + 1
            was_busy = is_next_second and self._frames_this_second > _BUSY_FRAME_RATE
            self._read_pause = _BUSY_READ_PAUSE if was_busy else 0.0
            self._current_second = second
            self._frames_this_second = 0
        self._frames_this_second += len(frames)
        if frames:
            self._on_frames(frames)
        return self._read_pause


def translate_open_error(error: BaseException, target: str) -> BatteryBusError:
    """Translate an exception from opening `target` into the `BatteryBusError` that names its cause.

    Libraries wrap the original exception, so the whole chain of causes is searched. If none is of a known
    kind, the result is `cannot_connect` with the text of the innermost exception.
    """
    innermost = error
    cause: BaseException | None = error
    while cause:
        if isinstance(cause, socket.gaierror | UnicodeError):  # the latter for a malformed host name
            return BatteryBusError("unknown_host", target=target)
        if isinstance(cause, TimeoutError):
            return BatteryBusError("unreachable", target=target)
        if isinstance(cause, OSError) and cause.errno in _ERROR_CODE_BY_ERRNO:
            return BatteryBusError(_ERROR_CODE_BY_ERRNO[cause.errno], target=target)
        innermost = cause
        cause = cause.__cause__ or cause.__context__
    detail = str(innermost) or type(innermost).__name__
    return BatteryBusError("cannot_connect", target=target, detail=detail)
