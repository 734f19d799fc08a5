"""A fake of Linux's SocketCAN, with one interface named can0. It follows the kernel's source."""

import asyncio
import errno
import os
import socket
import struct
from contextlib import nullcontext, suppress
from types import SimpleNamespace

import can
import pyroute2

from custom_components.battery_bus.batterybus import Connection
from tests.library.transports.reading import open_link

CAN0 = Connection(kind="socketcan", channel="can0")

# The keys under which pyroute2 reports an interface's CAN settings.
MODE = ("linkinfo", "data", "can_ctrlmode")
TIMING = ("linkinfo", "data", "can_bittiming")
SUPPORTED_BITRATES = ("linkinfo", "data", "can_bitrate_const")

NO_ACK_FRAME = bytes.fromhex("20000020 08000000 0000000000008000")

# A socket pair carries only bytes, so these stand for what a CAN socket reports in other ways.
_NETWORK_DOWN = b"down"  # a message of its own, for the error ENETDOWN
_OWN_FRAME = b"!"  # after a frame, for the flags that mark the confirmation of a sent frame

_SOL_CAN_RAW = 101
_CAN_RAW_RECV_OWN_MSGS = 4
_QUEUE_LENGTH = 10  # txqueuelen; one more frame fits in the controller


class RawSocket(socket.socket):
    """One end of a socket pair, made to behave like a raw CAN socket (net/can/raw.c)."""

    kernel = None
    receives_own_frames = False

    def setsockopt(self, level, option, value):
        if (level, option) == (_SOL_CAN_RAW, _CAN_RAW_RECV_OWN_MSGS):
            self.receives_own_frames = bool(value)

    def send(self, data):
        if len(self.kernel.queue) > _QUEUE_LENGTH:
            raise OSError(errno.ENOBUFS, "No buffer space available")
        self.kernel.transmit(data)

    def recvmsg(self, size):
        data = self.recv(size + len(_OWN_FRAME))
        if data == _NETWORK_DOWN:
            raise OSError(errno.ENETDOWN, "Network is down")
        is_own_frame = len(data) > size
        flags = socket.MSG_CONFIRM | socket.MSG_DONTROUTE if is_own_frame else 0
        return data[:size], [], flags, None


class Kernel:
    """The kernel's netlink API for CAN (drivers/net/can/dev/netlink.c), and the controller behind it.

    The controller repeats a frame until it is acknowledged.
    """

    def __init__(self):
        self.interface = {
            "ifname": "can0",
            "ifi_type": 280,
            "index": os.getpid(),  # the product's lock on an index is shared by all processes on the machine
            "flags": 0,  # 1 while the interface is up
            ("linkinfo", "kind"): "can",
        }
        self.refusals = {}
        """The error number with which a request is refused, by the name of the setting."""
        self.requests = []
        """The requests that were carried out, except those for the alias."""
        self.socket = None
        """The product's end of the socket pair."""
        self.bus = None
        """The other end. What is sent here, the product receives."""
        self.is_plugged_in = True
        """Whether the cable is in, so that another node acknowledges frames."""
        self.confirms_early = False
        """Whether a frame is confirmed as soon as it is in a mailbox, as candleLight does."""
        self.no_ack_delay = 0.002
        """Seconds after which such a controller reports that the frame was not acknowledged."""
        self.queue = []
        """The frames that wait for an acknowledgement."""
        self.sent = []
        """The frames that have reached the bus."""

    def install(self, monkeypatch):
        """Make pyroute2 and python-can use this fake."""
        monkeypatch.setattr(pyroute2, "IPRoute", lambda: nullcontext(self))
        monkeypatch.setattr(can, "Bus", self._open_bus)

    def link(self, command, index=None, kind=None, **setting):
        """Stand in for pyroute2's `link`: list the interfaces, or change exactly one setting."""
        if command == "dump":
            return [{"ifname": "eth0", "ifi_type": 1}, dict(self.interface)]
        ((name, value),) = setting.items()
        is_can_setting = kind is not None
        if name in self.refusals:
            raise pyroute2.NetlinkError(self.refusals[name])
        if is_can_setting and self.interface["flags"]:
            raise pyroute2.NetlinkError(errno.EBUSY)
        if name == "state":
            self._set_state(value)
        elif is_can_setting:
            self.interface["linkinfo", "data", name] = value
        else:
            self.interface[name] = value
        if name != "ifalias":
            self.requests.append(setting)
        return None

    def _set_state(self, state):
        """Bring the interface up, or take it down, which drops waiting frames and notifies the socket."""
        if state == "up":
            self.interface["flags"] = 1
            return
        self.interface["flags"] = 0
        self.queue.clear()
        if self.bus:
            with suppress(OSError):
                self.bus.send(_NETWORK_DOWN)

    def _open_bus(self, *_, **__):
        """Stand in for `can.Bus`: return an object with a new socket and a `shutdown` method."""
        product_end, bus_end = socket.socketpair(type=socket.SOCK_SEQPACKET)
        raw_socket = RawSocket(fileno=product_end.detach())
        raw_socket.kernel = self
        self.socket = raw_socket
        self.bus = bus_end

        def shutdown():
            raw_socket.close()
            bus_end.close()

        return SimpleNamespace(socket=raw_socket, shutdown=shutdown)

    def receive(self, can_id, data=bytes(8)):
        """Pass the product a frame of eight bytes from the bus."""
        self.bus.send(struct.pack("=IB3x8s", can_id, 8, data))

    def transmit(self, data):
        """Take a frame from the product. It reaches the bus at once if the cable is in."""
        self.queue.append(data)
        if self.confirms_early:
            self._confirm(data)
        if self.is_plugged_in:
            self._send_queue()
        elif self.interface.get(MODE, {}).get("one_shot") == "on":
            self.queue.clear()
        elif self.confirms_early:
            asyncio.get_running_loop().call_later(self.no_ack_delay, self._report_no_ack)

    def _report_no_ack(self):
        """Send no-ACK error frames for as long as a frame is waiting."""
        if self.queue:
            self.bus.send(NO_ACK_FRAME)
            asyncio.get_running_loop().call_later(0.05, self._report_no_ack)

    def _confirm(self, data):
        """Give the socket a copy of its own frame, if it has asked for those."""
        if self.socket.receives_own_frames:
            self.bus.send(data + _OWN_FRAME)

    def plug_in(self):
        """Connect the cable, so that all waiting frames reach the bus."""
        self.is_plugged_in = True
        self._send_queue()

    def _send_queue(self):
        while self.queue:
            data = self.queue.pop(0)
            self.sent.append(data)
            if not self.confirms_early:
                self._confirm(data)

    async def crash(self, silence):
        """Leave the interface as it would be if the product were killed while it had the interface open."""
        async with open_link(CAN0, silence):
            interface_in_use = dict(self.interface)
        self.interface = interface_in_use
        self.requests = []
