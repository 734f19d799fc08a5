"""The link through a SocketCAN interface of Linux, such as `can0`."""

import asyncio
import errno
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from typing import Final, cast

from can.interfaces.socketcan import SocketcanBus

from ..errors import BatteryBusError
from ..frames import ERROR, MAX_DATA, REMOTE, Frame
from .can_interface import CanInterface
from .link import Connection, Silence
from .python_can import BusLink

_CAN_FRAME: Final = struct.Struct("=IB3x8s")  # the kernel's `struct can_frame`: ID, length, padding, data

# The bits in the ID of the error frames that matter here.
_BUS_OFF_ERROR: Final = ERROR | 0x40
_NO_ACK_ERROR: Final = ERROR | 0x20

_MAX_FRAMES_PER_READ: Final = 500  # so that a flood cannot hold up the event loop
_RECEIVE_BUFFER_SIZE: Final = 1 << 20  # bytes; the default holds under a tenth of a second of a full bus

_CONFIRMATION_TIMEOUT: Final = 0.25  # seconds to wait for the kernel to confirm that a frame was sent
_NO_ACK_DELAY: Final = 0.005  # seconds after a confirmation in which a no-ACK error may still follow
_RETRANSMISSION_WINDOW: Final = 1.0  # seconds after a no-ACK error in which the controller counts as retrying
_NEVER: Final = float("-inf")


class SocketCanLink(BusLink):
    """A link that reads and writes a raw CAN socket in the event loop.

    python-can only opens the socket, because its own reading uses select(), which fails on descriptors
    above 1023.

    A controller repeats a frame until another node acknowledges it, so a frame sent on a broken cable could
    arrive much later. This link therefore sends one frame at a time and waits for the kernel's confirmation,
    which is a copy of the frame on our own socket.

    An unconfirmed frame is withdrawn by restarting the interface, but only if this link has configured the
    interface. Otherwise the frame is "stuck": it probably still waits in the controller. A no-ACK error is
    the controller's report, in an error frame, that no node has acknowledged a frame.
    """

    def __init__(
        self, connection: Connection, silence: Silence, on_frames: Callable[[list[Frame]], None]
    ) -> None:
        super().__init__(connection, silence, on_frames)
        self._interface = CanInterface(connection.channel)
        self._socket: socket.socket | None = None
        """The raw CAN socket, or None until the link is open."""
        self._resume_timer: asyncio.TimerHandle | None = None
        """The timer that resumes reading after a pause, in which a busy bus's frames collect."""
        self._send_check: asyncio.Task[object] | None = None
        """The task that runs `_confirm_or_withdraw` for the latest frame."""
        self._confirmed = asyncio.Event()
        """Set once the kernel has confirmed the latest frame."""
        self._has_stuck_frame = False
        """Whether an unconfirmed frame is probably still waiting in the controller."""
        self._is_restarting = False
        """Whether we are restarting the interface, in which case "network is down" is expected."""
        self._last_no_ack_at = _NEVER
        """When a no-ACK error last arrived."""

    @property
    def sets_bitrate(self) -> bool:
        """Whether this link has configured the interface, as opposed to finding it up."""
        return self._interface.is_configured_by_us

    @property
    def truly_silent(self) -> bool:
        """Whether the interface is in listen-only mode, and its adapter can be trusted to obey."""
        return self._interface.truly_silent

    async def _open(self) -> None:
        """Bring the interface up if it is down, open a socket on it and start reading."""
        await self._interface.ensure_up(self.connection.bitrate, self.silence)
        bus = cast("SocketcanBus", await self._open_bus("socketcan"))
        self._socket = bus.socket
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_SIZE)
        self._socket.setsockopt(socket.SOL_CAN_RAW, socket.CAN_RAW_RECV_OWN_MSGS, 1)  # for the confirmations
        self._loop.add_reader(self._socket, self._read, self._socket)

    def _read(self, can_socket: socket.socket) -> None:
        """Deliver the frames that wait in the socket, and note what they show about our own last frame."""
        frames: list[Frame] = []
        try:
            while len(frames) < _MAX_FRAMES_PER_READ:
                raw_frame, _ancillary_data, flags, _address = can_socket.recvmsg(_CAN_FRAME.size)
                can_id, length, padded_data = _CAN_FRAME.unpack(raw_frame)
                if flags & socket.MSG_CONFIRM:  # the copy of our own frame, which has been sent
                    self._confirmed.set()
                    self._has_stuck_frame = False
                    continue
                data = b"" if can_id & REMOTE else padded_data[: min(length, MAX_DATA)]
                frames.append((can_id, data))
                if can_id & ERROR:
                    if can_id & _BUS_OFF_ERROR == _BUS_OFF_ERROR:
                        self._mark_lost("bus-off")
                    elif can_id & _NO_ACK_ERROR == _NO_ACK_ERROR:
                        self._handle_no_ack(can_socket)
                elif not flags & socket.MSG_DONTROUTE:  # that flag marks frames from programs on this host
                    # Another node is on the bus, so a stuck frame has been sent or dropped by the driver.
                    self._has_stuck_frame = False
                    self._last_no_ack_at = _NEVER
        except BlockingIOError:
            pass  # the socket is empty
        except (OSError, struct.error) as error:
            is_network_down = getattr(error, "errno", None) == errno.ENETDOWN
            if not (is_network_down and self._is_restarting):
                self._mark_lost(error)
        pause = self._deliver(frames)
        if self._lost.done():
            self._loop.remove_reader(can_socket)
        elif pause:  # the bus is busy, so let frames collect in the socket and read them as one batch
            self._loop.remove_reader(can_socket)
            if self._resume_timer:
                self._resume_timer.cancel()
            self._resume_timer = self._loop.call_later(
                pause, self._loop.add_reader, can_socket, self._read, can_socket
            )

    async def send(self, frame: Frame) -> None:
        """Send a frame and wait for its confirmation. Raises `send_failed` if no node acknowledges it.

        No frame is sent while an earlier one is pending, because it would queue up behind that one.
        """
        while self._send_check and not self._send_check.done():
            await asyncio.wait([self._send_check])
        if self._socket is None or self._lost.done():
            raise BatteryBusError("not_connected")
        if self._interface.is_listen_only:
            raise BatteryBusError("send_failed", detail=f"{self.connection.channel} is set to listen-only")
        if self._has_stuck_frame or self._is_retransmitting():
            raise BatteryBusError("send_failed", detail="nothing has acknowledged the last one yet")
        can_id, data = frame
        self._confirmed.clear()
        try:
            self._socket.send(_CAN_FRAME.pack(can_id, len(data), data))
        except OSError as error:
            raise BatteryBusError("send_failed", detail=error) from error
        # The check is a shielded task, so that the frame is withdrawn even if the caller stops waiting.
        self._send_check = self._loop.create_task(self._confirm_or_withdraw(self._socket))
        failure = await asyncio.shield(self._send_check)
        if failure:
            raise BatteryBusError("send_failed", detail=failure)

    def _handle_no_ack(self, can_socket: socket.socket) -> None:
        """Record the controller's report that no node has acknowledged our frame.

        If that frame already counted as sent, it is checked again, so that it is withdrawn after all.
        """
        self._last_no_ack_at = self._loop.time()
        is_check_finished = self._send_check is not None and self._send_check.done()
        # Only an interface that we have configured may be restarted, and a running check sees the error
        # itself.
        if self._interface.is_configured_by_us and is_check_finished and self._confirmed.is_set():
            self._send_check = self._loop.create_task(self._confirm_or_withdraw(can_socket))

    def _is_retransmitting(self) -> bool:
        """Return whether a recent no-ACK error shows that the controller is still repeating a frame."""
        return self._loop.time() - self._last_no_ack_at < _RETRANSMISSION_WINDOW

    async def _confirm_or_withdraw(self, can_socket: socket.socket) -> str | None:
        """Wait for the latest frame to be sent, and try to withdraw it if it is not.

        Returns None if the frame was sent, and otherwise a text for the user that says what became of it.
        """
        with suppress(TimeoutError):
            await asyncio.wait_for(self._confirmed.wait(), _CONFIRMATION_TIMEOUT)
            # candleLight confirms a frame as soon as it is in a mailbox, and reports a missing ACK later.
            await asyncio.sleep(_NO_ACK_DELAY)
        self._read_now(can_socket)  # reading may be paused while a confirmation or an error waits
        if self._confirmed.is_set() and not self._is_retransmitting():
            return None
        # A controller in one-shot mode drops an unacknowledged frame, so there none gets stuck.
        self._has_stuck_frame = not self._confirmed.is_set() and not self._interface.is_one_shot
        self._confirmed.clear()
        if not await self._withdraw_frame(can_socket):
            return "nothing acknowledged it, and it may still go out when the bus is back"
        if self._confirmed.is_set():  # the frame was sent just before the restart
            return None
        return "nothing acknowledged it, so it was withdrawn"

    async def _withdraw_frame(self, can_socket: socket.socket) -> bool:
        """Discard the pending frame by restarting the interface. Return False if that could not be done."""
        self._is_restarting = True
        try:
            if not await self._interface.discard_unsent_frames():
                return False
            self._read_now(can_socket)  # this read ends at the socket's error "network is down"
            self._read_now(can_socket)  # and this one gets the frames that were queued behind the error
        except OSError as error:
            self._mark_lost(error)
            return False
        finally:
            self._is_restarting = False
        self._has_stuck_frame = False
        self._last_no_ack_at = _NEVER
        return True

    def _read_now(self, can_socket: socket.socket) -> None:
        """Read the socket at once, even if reading is paused, unless the link is lost."""
        if not self._lost.done():
            self._read(can_socket)

    async def close(self) -> None:
        """Close the socket, and take the interface down if this link has configured it."""
        self._mark_closed()
        if self._resume_timer:
            self._resume_timer.cancel()
        if self._socket:
            self._loop.remove_reader(self._socket)
        try:
            if self._send_check:  # its restart could otherwise bring the interface up again afterwards
                await asyncio.wait([self._send_check])
            await self._close_bus()
        finally:
            await self._interface.restore()
