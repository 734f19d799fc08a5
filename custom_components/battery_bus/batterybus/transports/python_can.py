"""Any python-can interface, read by a thread of its own."""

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

UNSUITED: Final = frozenset({"seeedstudio", "socketcand"})
"""These spin without a word when their link goes. Both formats have codecs here."""

_NEED_PYSERIAL: Final = frozenset({"robotell", "serial", "slcan"})
_POLL: Final = 0.25
_SEND_TIME: Final = 0.5
_MAX_BACKLOG: Final = 20_000


def to_frame(message: can.Message) -> Frame:
    if message.is_error_frame:
        return message.arbitration_id & EXTENDED_MASK | ERROR, bytes(message.data)
    flags = EXTENDED * message.is_extended_id | REMOTE * message.is_remote_frame
    return message.arbitration_id & EXTENDED_MASK | flags, bytes(message.data)


def to_message(frame: Frame) -> can.Message:
    can_id, data = frame
    return can.Message(
        arbitration_id=can_id & EXTENDED_MASK,
        is_extended_id=bool(can_id & EXTENDED),
        is_remote_frame=bool(can_id & REMOTE),
        data=data,
    )


def is_classic(message: can.Message) -> bool:
    return not message.is_fd and len(message.data) <= MAX_DATA


def _require_pyserial(target: str) -> None:
    """Say what to do without pyserial, which Home Assistant 2026.10 lacks unless we installed python-can."""
    try:
        importlib.import_module("serial")
    except ImportError:
        detail = (
            "the Python package pyserial is missing; update Home Assistant to 2026.12 or later, "
            "or connect an slcan stick as a serial adapter"
        )
        raise BatteryBusError("cannot_connect", target=target, detail=detail) from None


class BusLink(Link):
    """A link that holds a python-can bus. Opening and closing one block, so both run in the executor."""

    def __init__(
        self, connection: Connection, silence: Silence, on_frames: Callable[[list[Frame]], None]
    ) -> None:
        super().__init__(connection, silence, on_frames)
        self._opening: asyncio.Future[can.BusABC] | None = None

    async def _open_bus(self, interface: str) -> can.BusABC:
        def make() -> can.BusABC:
            connection = self.connection
            if interface in _NEED_PYSERIAL:
                _require_pyserial(connection.target)
            return can.Bus(connection.channel, interface, ignore_config=True, bitrate=connection.bitrate)

        self._opening = self._loop.run_in_executor(None, make)
        return await asyncio.shield(self._opening)

    async def close(self) -> None:
        self._lose("closed")
        if self._opening:
            with suppress(Exception):  # it never opened, or its device is gone
                await self._loop.run_in_executor(None, self._shut_down, await self._opening)

    def _shut_down(self, bus: can.BusABC) -> None:
        bus.shutdown()


class PythonCanLink(BusLink):
    """python-can's Notifier spins on a dead descriptor and hides errors, so this reads for itself."""

    def __init__(
        self, connection: Connection, silence: Silence, on_frames: Callable[[list[Frame]], None]
    ) -> None:
        super().__init__(connection, silence, on_frames)
        self._bus: can.BusABC | None = None
        self._reader: threading.Thread | None = None
        self._sending: asyncio.Future[None] | None = None
        self._backlog: deque[Frame] = deque(maxlen=_MAX_BACKLOG)
        self._drain_due = False
        self._pause = 0.0

    async def _open(self) -> None:
        if self.connection.interface in UNSUITED:
            raise BatteryBusError("unsuited_interface", target=self.connection.interface)
        async with echo_off(str(self.connection.channel).partition("@")[0]):
            self._bus = await self._open_bus(self.connection.interface)
        self._reader = threading.Thread(target=self._read, args=(self._bus,), name="batterybus", daemon=True)
        self._reader.start()

    def _read(self, bus: can.BusABC) -> None:
        try:
            while not self._lost.done():
                if (message := bus.recv(0)) is None:
                    time.sleep(self._pause)
                    message = bus.recv(_POLL)
                if message is not None and is_classic(message):
                    self._backlog.append(to_frame(message))
                    if not self._drain_due:
                        self._drain_due = True
                        self._loop.call_soon_threadsafe(self._drain)
        except Exception as error:  # on bad bytes backends raise IndexError, struct.error and more
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._lose, error)

    def _drain(self) -> None:
        self._drain_due = False
        frames = [self._backlog.popleft() for _ in range(len(self._backlog))]
        if not self._lost.done():
            self._pause = self._deliver(frames)

    async def send(self, frame: Frame) -> None:
        if self._bus is None or self._lost.done():
            raise BatteryBusError("not_connected")
        if self._sending and not self._sending.done():
            raise BatteryBusError("send_failed", detail="it has not taken the last one yet")
        self._sending = self._loop.run_in_executor(None, self._bus.send, to_message(frame), _SEND_TIME)
        try:
            await asyncio.wait_for(asyncio.shield(self._sending), 2 * _SEND_TIME)
        except Exception as error:
            raise BatteryBusError("send_failed", detail=str(error) or "it is blocked") from error

    def _shut_down(self, bus: can.BusABC) -> None:
        if self._reader:
            self._reader.join(2 * _POLL)
        try:
            bus.shutdown()
        finally:
            # After an unplug slcan's shutdown raises before it closes its port.
            if port := getattr(bus, "serialPortOrig", None):
                port.close()
            if self._reader:
                self._reader.join(2 * _POLL)
