"""Every kind of link over a real socket or pseudo-terminal, which is cut, restored and fed garbage."""

import asyncio
import logging
import os
import random
import socket
import termios
import tty
from dataclasses import replace

import can
import pytest
from can.interfaces.virtual import VirtualBus

from custom_components.battery_bus.batterybus import BatteryBusError, Connection, Settings, detect
from tests.library.transports.reading import running
from tests.terminal import cable
from tests.traffic import PYLONTECH_LV, assert_values
from tests.wire import CANNELLONI_PACKET, FRAMES, WIRES

GARBAGE = random.Random(3).randbytes(500)


class Adapter:
    """An adapter that sends `round` every second, and records the bytes it receives.

    A subclass opens and closes the port in `_plug` and `_unplug`, and sets `connection` and `write`.
    """

    def __init__(self, wire, folder):
        self.wire = wire
        self.folder = folder
        self.round = wire.round
        self.received = b""
        self.port = 0
        self.write = None

    async def plug(self):
        """Make the adapter available, at the same address each time."""
        self._sending = asyncio.create_task(self._send_rounds())
        await self._plug()

    async def unplug(self):
        """Remove the adapter without warning."""
        self._sending.cancel()
        self.write = None
        self._unplug()

    async def _send_rounds(self):
        while True:
            await asyncio.sleep(1)
            if self.write and self.round:
                self.write(self.round)

    def data_received(self, data):
        self.received += data


class TcpAdapter(Adapter, asyncio.Protocol):
    """A gateway on a loopback TCP port."""

    async def _plug(self):
        self._transports = []
        self._server = await asyncio.get_running_loop().create_server(lambda: self, "127.0.0.1", self.port)
        self.port = self._server.sockets[0].getsockname()[1]
        self.connection = self.wire.connection(host="127.0.0.1", port=self.port)

    def connection_made(self, transport):
        self._transports.append(transport)
        self.write = self._write_to_latest_client
        self.write(self.wire.greeting)

    def _write_to_latest_client(self, data):
        transport = self._transports[-1]
        if not transport.is_closing():
            transport.write(data)

    def _unplug(self):
        self._server.close()
        for transport in self._transports:
            transport.abort()


class SerialAdapter(Adapter):
    """An adapter on a pseudo-terminal, reached through a symbolic link that disappears on unplugging."""

    async def _plug(self):
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        (self.folder / "adapter").symlink_to(os.ttyname(self._slave))
        self.connection = self.wire.connection(device=str(self.folder / "adapter"))
        asyncio.get_running_loop().add_reader(self._master, self._read)

    def _read(self):
        """Record the product's bytes. The first ones show that the port is open, and get the greeting."""
        self.data_received(os.read(self._master, 4096))
        if not self.write:
            self.write = lambda data: os.write(self._master, data)
            self.write(self.wire.greeting)

    def _unplug(self):
        asyncio.get_running_loop().remove_reader(self._master)
        (self.folder / "adapter").unlink()
        os.close(self._master)
        os.close(self._slave)


class UdpAdapter(Adapter, asyncio.DatagramProtocol):
    """A cannelloni peer on a loopback UDP port."""

    async def _plug(self):
        self.round = CANNELLONI_PACKET
        loop = asyncio.get_running_loop()
        self._transport, _ = await loop.create_datagram_endpoint(lambda: self, ("127.0.0.1", self.port))
        if not self.port:
            self.port = self._transport.get_extra_info("sockname")[1]
            with socket.socket(type=socket.SOCK_DGRAM) as free:
                free.bind(("127.0.0.1", 0))
                self.connection = self.wire.connection(
                    host="127.0.0.1", port=self.port, local_port=free.getsockname()[1]
                )
        self.write = lambda data: self._transport.sendto(data, ("127.0.0.1", self.connection.local_port))

    def datagram_received(self, data, address):
        self.data_received(data)

    def _unplug(self):
        self._transport.close()


@pytest.fixture(params=[*WIRES, "cannelloni, UDP"])
async def adapter(request, clock, tmp_path):
    """A plugged-in adapter of each kind in turn."""
    if request.param == "cannelloni, UDP":
        adapter = UdpAdapter(WIRES["cannelloni"], tmp_path)
    elif WIRES[request.param].kind == "serial":
        adapter = SerialAdapter(WIRES[request.param], tmp_path)
        clock.grace = 0.01
    else:
        adapter = TcpAdapter(WIRES[request.param], tmp_path)
    await adapter.plug()
    yield adapter
    await adapter.unplug()


def levels_above_debug(caplog):
    """Return the level of each log record that an owner sees without debug logging."""
    return [record.levelname for record in caplog.records if record.levelno >= logging.INFO]


async def test_reading_resumes_after_an_unplug_and_after_garbage(adapter, caplog):
    async with running(adapter.connection) as monitor:
        await asyncio.sleep(5)
        assert_values(monitor.values()["0"], voltage=50, state_of_charge=55, problem=False)
        await adapter.unplug()
        await asyncio.sleep(120)
        assert (monitor.linked, monitor.values()) == (False, {})
        await adapter.plug()
        await asyncio.sleep(15)
        assert_values(monitor.values()["0"], voltage=50)
        adapter.write(GARBAGE)
        # The state of charge goes from 55 to 56 %, in the text formats and in the binary ones.
        adapter.round = adapter.round.replace(b"37006300", b"38006300")
        adapter.round = adapter.round.replace(b"\x37\x00\x63", b"\x38\x00\x63")
        await asyncio.sleep(4)
        assert_values(monitor.values()["0"], voltage=50, state_of_charge=56, problem=False)
    beyond_handshakes = adapter.received.replace(adapter.wire.set_up, b"")
    slcan_close = b"C\r"
    assert beyond_handshakes.replace(slcan_close, b"") == b""
    assert levels_above_debug(caplog) == ["WARNING", "INFO"]


async def test_polling_sends_a_heartbeat_each_second(adapter):
    async with running(adapter.connection, mode="poll"):
        await asyncio.sleep(7.5)
    assert adapter.received.count(adapter.wire.keep_alive) == 5


async def test_a_half_open_connection_is_reopened_without_a_warning(gateway, caplog):
    gateway.frames = PYLONTECH_LV
    async with running(Connection(kind="network", host="127.0.0.1", port=gateway.port)) as monitor:
        await asyncio.sleep(5)
        for state in gateway.clients.values():
            state["open"] = False  # the gateway has rebooted, and forgotten the connection without closing it
        gateway.frames = PYLONTECH_LV | {"355": "38006300"}
        await asyncio.sleep(10)
        assert_values(monitor.values()["0"], state_of_charge=56)
    assert (monitor.losses, levels_above_debug(caplog)) == (0, [])


async def test_a_blocked_port_drops_heartbeats(clock, tmp_path):
    clock.grace = 0.01
    adapter = SerialAdapter(WIRES["slcan, serial"], tmp_path)
    await adapter.plug()
    async with running(adapter.connection, mode="poll") as monitor:
        await asyncio.sleep(5)
        termios.tcflow(adapter._slave, termios.TCOOFF)
        await asyncio.sleep(60)
        adapter.received = b""
        termios.tcflow(adapter._slave, termios.TCOON)
        await asyncio.sleep(0.1)
        assert adapter.received.count(adapter.wire.keep_alive) <= 2
        assert monitor.gate.dropped >= 58
        assert_values(monitor.values()["0"], voltage=50)
    await adapter.unplug()


async def test_a_server_of_another_format_is_refused(gateway):
    with pytest.raises(BatteryBusError, match="chosen gateway format"):
        await detect(
            Connection(kind="network", gateway="socketcand", host="127.0.0.1", port=gateway.port), Settings()
        )


def python_can_messages():
    """Return `FRAMES` as python-can's messages."""
    return [
        can.Message(arbitration_id=can_id & 0x1FFF_FFFF, is_extended_id=can_id > 0x7FF, data=data)
        for can_id, data in FRAMES
    ]


@pytest.mark.parametrize(
    ("adapter_name", "options"),
    [
        ("slcan", {"interface": "slcan", "sleep_after_open": 0}),
        ("seeed", {"interface": "seeedstudio", "frame_type": "EXT"}),
    ],
)
async def test_frames_pass_both_ways_with_python_can_as_the_adapter(clock, adapter_name, options):
    clock.grace = 0.01
    with cable() as (ours, theirs):
        peer = await asyncio.to_thread(can.Bus, theirs, ignore_config=True, bitrate=500_000, **options)
        async with running(
            Connection(kind="serial", adapter=adapter_name, device=ours), mode="poll"
        ) as monitor:
            await asyncio.sleep(2.5)
            discard_handshake = getattr(peer, "flush_buffer", None) or peer.flush
            await asyncio.to_thread(discard_handshake)
            for _ in range(4):
                for message in python_can_messages():
                    peer.send(message)
                await asyncio.sleep(1)
            assert_values(monitor.values()["0"], voltage=50, current=-20)
            assert monitor.decoder.unknown_ids == ["18FF50E5"]
            received = await asyncio.to_thread(peer.recv, 1)
        await asyncio.to_thread(peer.shutdown)
    assert (received.arbitration_id, received.is_extended_id, received.data) == (0x305, False, bytes(8))


async def test_the_socketcand_samples_agree_with_the_client_of_python_can(clock, tmp_path):
    class Server(TcpAdapter):
        """A socketcand server that answers one step at a time, and sends a round for each frame."""

        def connection_made(self, transport):
            self._transports.append(transport)
            self.transport = transport
            transport.write(b"< hi >")

        def data_received(self, data):
            super().data_received(data)
            if b"send" in data:
                self.transport.write(self.wire.round.replace(b"< echo >", b""))
            else:
                self.transport.write(b"< ok >")

    server = Server(WIRES["socketcand"], tmp_path)
    await server.plug()

    def client():
        """Send a heartbeat with python-can, and return the messages that come back."""
        with can.Bus("can0", "socketcand", host="127.0.0.1", port=server.port, ignore_config=True) as bus:
            bus.send(can.Message(arbitration_id=0x305, is_extended_id=False, data=bytes(8)))
            return [bus.recv(2) for _ in FRAMES]

    received = await asyncio.to_thread(client)
    await server.unplug()
    expected = [(message.arbitration_id, message.data) for message in python_can_messages()]
    assert [(message.arbitration_id, message.data) for message in received] == expected
    # python-can writes a zero byte with one digit.
    assert server.received == server.wire.set_up + server.wire.keep_alive.replace(b" 00", b" 0")


async def test_a_python_can_bus_that_fails_and_returns(clock, monkeypatch, caplog):
    clock.grace = 0.02

    def fail(*_):
        raise IndexError("bad bytes")

    async def play(seconds):
        """Send a round each second, followed by an error frame and a CAN FD frame."""
        for _ in range(seconds):
            for message in python_can_messages():
                battery.send(message)
            battery.send(can.Message(is_error_frame=True))
            battery.send(can.Message(is_fd=True, data=bytes(64)))
            await asyncio.sleep(1)

    with can.Bus("failing", "virtual") as battery:
        async with running(Connection(kind="python_can", interface="virtual", channel="failing")) as monitor:
            await play(4)
            with monkeypatch.context() as patch:
                patch.setattr(VirtualBus, "_recv_internal", fail)
                await play(30)
            assert not monitor.values()
            await play(10)
            assert_values(monitor.values()["0"], voltage=50)
        assert battery.recv(0) is None
    assert levels_above_debug(caplog) == ["WARNING", "INFO"]


async def test_polling_through_python_can_with_a_full_queue(clock):
    clock.grace = 0.02
    with can.Bus("full", "virtual", rx_queue_size=2) as battery:
        async with running(
            Connection(kind="python_can", interface="virtual", channel="full"), mode="poll"
        ) as monitor:
            await asyncio.sleep(6.5)
        assert (monitor.gate.sent, monitor.gate.dropped) == (2, 2)
        assert battery.recv(0).arbitration_id == 0x305


async def test_the_quiet_check_starts_over_for_a_board_that_restarts_with_its_port(clock, tmp_path):
    clock.grace = 0.01
    adapter = SerialAdapter(replace(WIRES["slcan, serial"], greeting=b"", round=b""), tmp_path)
    await adapter.plug()
    async with running(adapter.connection, mode="poll"):
        await asyncio.sleep(4.9)
        assert adapter.received == b"C\rS6\rO\r" * 2
        await asyncio.sleep(0.2)
        assert adapter.received.endswith(adapter.wire.keep_alive)
    await adapter.unplug()
