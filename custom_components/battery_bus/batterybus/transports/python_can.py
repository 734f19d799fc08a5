"""The link through any python-can interface, and conversion between its messages and our frames."""

import asyncio
import importlib
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Final

import can

from ..errors import BatteryBusError
from ..frames import ERROR, EXTENDED, EXTENDED_MASK, MAX_DATA, REMOTE, Frame
from .link import Connection, Link, Silence
from .tty import echo_off

UNSUITED_INTERFACES: Final = frozenset({"seeedstudio", "socketcand"})
"""The python-can interfaces that are refused.

When their connection breaks, they loop at full speed and report nothing. Both formats have codecs here.
"""

_INTERFACES_NEEDING_PYSERIAL: Final = frozenset({"robotell", "serial", "slcan"})
_RECEIVE_TIMEOUT: Final = 0.25  # seconds that the reader thread blocks before it checks whether to stop
_READER_STOP_TIMEOUT: Final = 2 * _RECEIVE_TIMEOUT
_SEND_TIMEOUT: Final = 0.5  # seconds that the driver is given to send a frame
_BLOCKED_SEND_TIMEOUT: Final = 2 * _SEND_TIMEOUT  # some drivers ignore their timeout and block
_MAX_BACKLOG: Final = 20_000  # frames that wait for the event loop; beyond that the oldest are dropped


def to_frame(message: can.Message) -> Frame:
    """Convert a python-can message to a frame, whose ID carries the message's flags."""
    can_id = message.arbitration_id & EXTENDED_MASK
    if message.is_error_frame:
        return can_id | ERROR, bytes(message.data)
    if message.is_extended_id:
        can_id |= EXTENDED
    if message.is_remote_frame:
        can_id |= REMOTE
    return can_id, bytes(message.data)


def to_message(frame: Frame) -> can.Message:
    """Convert a frame to a python-can message."""
    can_id, data = frame
    return can.Message(
        arbitration_id=can_id & EXTENDED_MASK,
        is_extended_id=bool(can_id & EXTENDED),
        is_remote_frame=bool(can_id & REMOTE),
        data=data,
    )


def is_classic(message: can.Message) -> bool:
    """Return whether a message is a classic CAN frame of at most 8 bytes, and not CAN FD."""
    return not message.is_fd and len(message.data) <= MAX_DATA


def _require_pyserial(target: str) -> None:
    """Raise an error that says what to do, if pyserial is not installed.

    Home Assistant 2026.10 has pyserial only if python-can was installed as our requirement.
    """
    try:
        importlib.import_module("serial")
    except ImportError:
        detail = (
            "the Python package pyserial is missing; update Home Assistant to 2026.12 or later, "
            "or connect an slcan stick as a serial adapter"
        )
        raise BatteryBusError("cannot_connect", target=target, detail=detail) from None


class BusLink(Link):
    """The base class of links that own a python-can bus.

    Opening and closing a bus both block, so they run in the executor.
    """

    def __init__(
        self, connection: Connection, silence: Silence, on_frames: Callable[[list[Frame]], None]
    ) -> None:
        super().__init__(connection, silence, on_frames)
        self._opening: asyncio.Future[can.BusABC] | None = None
        """The executor job that opens the bus, and whose result is the bus. None until opening begins."""

    async def _open_bus(self, interface: str) -> can.BusABC:
        """Open and return the bus. Even if this call is cancelled, `close` will shut the bus down."""
        self._opening = self._loop.run_in_executor(None, self._create_bus, interface)
        return await asyncio.shield(self._opening)

    def _create_bus(self, interface: str) -> can.BusABC:
        """Create the bus, without reading python-can's configuration files or variables. This blocks."""
        connection = self.connection
        if interface in _INTERFACES_NEEDING_PYSERIAL:
            _require_pyserial(connection.target)
        return can.Bus(connection.channel, interface, ignore_config=True, bitrate=connection.bitrate)

    async def close(self) -> None:
        """Stop reading and shut the bus down."""
        self._mark_closed()
        await self._close_bus()

    async def _close_bus(self) -> None:
        """Shut the bus down, after waiting for it if it is still being opened."""
        if self._opening:
            with suppress(Exception):  # the bus never opened, or its device is gone
                bus = await self._opening
                await self._loop.run_in_executor(None, self._shut_down, bus)

    def _shut_down(self, bus: can.BusABC) -> None:
        """Shut the bus down. This blocks."""
        bus.shutdown()


class PythonCanLink(BusLink):
    """A link that reads a python-can bus in a thread of its own, and passes the frames to the event loop.

    The thread adds frames to a queue, the backlog, which the event loop empties in batches.
    python-can's Notifier is not used, because it loops at full speed on a dead descriptor and hides errors.
    """

    def __init__(
        self, connection: Connection, silence: Silence, on_frames: Callable[[list[Frame]], None]
    ) -> None:
        super().__init__(connection, silence, on_frames)
        self._bus: can.BusABC | None = None
        self._reader: threading.Thread | None = None
        """The thread that reads the bus, or None until the bus is open."""
        self._sending: asyncio.Future[None] | None = None
        """The executor job of the latest send. Until it is done, the driver takes no further frame."""
        self._backlog: deque[Frame] = deque(maxlen=_MAX_BACKLOG)
        """The frames that the reader thread has received and the event loop has yet to deliver."""
        self._is_delivery_scheduled = False
        """Whether the event loop has already been asked to empty the backlog."""
        self._reader_pause = 0.0
        """Seconds that the reader thread sleeps when it has caught up, to read a busy bus in batches."""

    async def _open(self) -> None:
        """Open the bus and start the reader thread."""
        if self.connection.interface in UNSUITED_INTERFACES:
            raise BatteryBusError("unsuited_interface", target=self.connection.interface)
        device = str(self.connection.channel).partition("@")[0]  # a serial channel may be `device@baudrate`
        async with echo_off(device):
            self._bus = await self._open_bus(self.connection.interface)
        self._reader = threading.Thread(target=self._read, args=(self._bus,), name="batterybus", daemon=True)
        self._reader.start()

    def _read(self, bus: can.BusABC) -> None:
        """Add received frames to the backlog until the link is lost. This runs in the reader thread."""
        try:
            while not self._lost.done():
                message = bus.recv(0)
                if message is None:
                    # Nothing is waiting. On a busy bus, let frames collect in the driver, because waking up
                    # for each one is costly. On a quiet bus the pause is 0.
                    time.sleep(self._reader_pause)
                    message = bus.recv(_RECEIVE_TIMEOUT)
                if message is None or not is_classic(message):
                    continue
                self._backlog.append(to_frame(message))
                if not self._is_delivery_scheduled:
                    self._is_delivery_scheduled = True
                    self._loop.call_soon_threadsafe(self._deliver_backlog)
        except Exception as error:  # on bad bytes, drivers raise IndexError, struct.error and others
            with suppress(RuntimeError):  # the event loop has closed
                self._loop.call_soon_threadsafe(self._mark_lost, error)

    def _deliver_backlog(self) -> None:
        """Deliver the frames that the reader thread has collected. This runs in the event loop."""
        self._is_delivery_scheduled = False
        # The reader thread may be adding frames meanwhile, so take only those that are there now.
        frames = [self._backlog.popleft() for _ in range(len(self._backlog))]
        if not self._lost.done():
            self._reader_pause = self._deliver(frames)

    async def send(self, frame: Frame) -> None:
        """Send a frame in the executor. Raises if the driver fails, blocks or is busy with the last frame."""
        if self._bus is None or self._lost.done():
            raise BatteryBusError("not_connected")
        if self._sending and not self._sending.done():
            raise BatteryBusError("send_failed", detail="it has not taken the last one yet")
        self._sending = self._loop.run_in_executor(None, self._bus.send, to_message(frame), _SEND_TIMEOUT)
        try:
            # Shielded, so that after a timeout `_sending` still shows whether the driver is blocked.
            await asyncio.wait_for(asyncio.shield(self._sending), _BLOCKED_SEND_TIMEOUT)
        except Exception as error:
            raise BatteryBusError("send_failed", detail=str(error) or "it is blocked") from error

    def _shut_down(self, bus: can.BusABC) -> None:
        """Wait for the reader thread to stop, and shut the bus down. This blocks."""
        self._wait_for_reader()
        try:
            bus.shutdown()
        finally:
            # Once the adapter is unplugged, the slcan driver's `shutdown` raises before it closes its port.
            if port := getattr(bus, "serialPortOrig", None):
                port.close()
            self._wait_for_reader()  # in case it was blocked in the driver until now

    def _wait_for_reader(self) -> None:
        """Wait a short time for the reader thread to end."""
        if self._reader:
            self._reader.join(_READER_STOP_TIMEOUT)
