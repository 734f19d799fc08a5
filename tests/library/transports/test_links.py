"""Every transport over a real socket or pseudo-terminal: cut, restored, and fed garbage."""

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
from tests.traffic import PYLONTECH_LV, holds
from tests.wire import CANNELLONI_PACKET, FRAMES, WIRES

GARBAGE = random.Random(3).randbytes(500)


class Adapter:
    """Repeats a round every second, and records what it is told."""

    def __init__(self, wire, folder):
        self.wire, self.folder = wire, folder
        self.round, self.received, self.port = wire.round, b"", 0
        self.write = None

    async def plug(self):
        self._talking = asyncio.create_task(self._talk())
        await self._plug()

    async def unplug(self):
        self._talking.cancel()
        self.write = None
        self._unplug()

    async def _talk(self):
        while True:
            await asyncio.sleep(1)
            if self.write and self.round:
                self.write(self.round)

    def data_received(self, data):
        self.received += data


class Tcp(Adapter, asyncio.Protocol):
    async def _plug(self):
        self._transports = []
        self._server = await asyncio.get_running_loop().create_server(lambda: self, "127.0.0.1", self.port)
        self.port = self._server.sockets[0].getsockname()[1]
        self.connection = self.wire.connection(host="127.0.0.1", port=self.port)

    def connection_made(self, transport):
        self._transports.append(transport)
        self.write = lambda data: transport.is_closing() or transport.write(data)
        self.write(self.wire.greeting)

    def _unplug(self):
        self._server.close()
        for transport in self._transports:
            transport.abort()


class Serial(Adapter):
    async def _plug(self):
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        (self.folder / "adapter").symlink_to(os.ttyname(self._slave))
        self.connection = self.wire.connection(device=str(self.folder / "adapter"))
        asyncio.get_running_loop().add_reader(self._master, self._read)

    def _read(self):
        self.data_received(os.read(self._master, 4096))
        if not self.write:
            self.write = lambda data: os.write(self._master, data)
            self.write(self.wire.greeting)

    def _unplug(self):
        asyncio.get_running_loop().remove_reader(self._master)
        (self.folder / "adapter").unlink()
        os.close(self._master)
        os.close(self._slave)


class Udp(Adapter, asyncio.DatagramProtocol):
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
    wire = WIRES.get(request.param, WIRES["cannelloni"])
    kind = Udp if request.param not in WIRES else Serial if wire.kind == "serial" else Tcp
    clock.grace = 0.01 * (kind is Serial)
    adapter = kind(wire, tmp_path)
    await adapter.plug()
    yield adapter
    await adapter.unplug()


def log_of(caplog):
    return [record.levelname for record in caplog.records if record.levelno >= logging.INFO]


async def test_a_cut_a_return_and_garbage(adapter, caplog):
    async with running(adapter.connection) as monitor:
        await asyncio.sleep(5)
        holds(monitor.values()["0"], voltage=50, state_of_charge=55, problem=False)
        await adapter.unplug()
        await asyncio.sleep(120)
        assert (monitor.linked, monitor.values()) == (False, {})
        await adapter.plug()
        await asyncio.sleep(15)
        holds(monitor.values()["0"], voltage=50)
        adapter.write(GARBAGE)
        adapter.round = adapter.round.replace(b"37006300", b"38006300").replace(
            b"\x37\x00\x63", b"\x38\x00\x63"
        )
        await asyncio.sleep(4)
        holds(monitor.values()["0"], voltage=50, state_of_charge=56, problem=False)
    assert adapter.received.replace(adapter.wire.set_up, b"").replace(b"C\r", b"") == b""
    assert log_of(caplog) == ["WARNING", "INFO"]


async def test_polling(adapter):
    async with running(adapter.connection, mode="poll"):
        await asyncio.sleep(7.5)
    assert adapter.received.count(adapter.wire.keep_alive) == 5


async def test_a_half_open_connection(gateway, caplog):
    gateway.frames = PYLONTECH_LV
    async with running(Connection(kind="network", host="127.0.0.1", port=gateway.port)) as monitor:
        await asyncio.sleep(5)
        for state in gateway.clients.values():
            state["open"] = False  # it has rebooted, and forgotten the connection without a word
        gateway.frames = PYLONTECH_LV | {"355": "38006300"}
        await asyncio.sleep(10)
        holds(monitor.values()["0"], state_of_charge=56)
    assert (monitor.losses, log_of(caplog)) == (0, [])


async def test_a_blocked_port_drops_heartbeats(clock, tmp_path):
    clock.grace = 0.01
    adapter = Serial(WIRES["slcan, serial"], tmp_path)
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
        holds(monitor.values()["0"], voltage=50)
    await adapter.unplug()


async def test_a_server_of_another_kind(gateway):
    with pytest.raises(BatteryBusError, match="chosen gateway format"):
        await detect(
            Connection(kind="network", gateway="socketcand", host="127.0.0.1", port=gateway.port), Settings()
        )


def messages():
    return [
        can.Message(arbitration_id=i & 0x1FFF_FFFF, is_extended_id=i > 0x7FF, data=data) for i, data in FRAMES
    ]


@pytest.mark.parametrize(
    ("adapter_name", "options"),
    [
        ("slcan", {"interface": "slcan", "sleep_after_open": 0}),
        ("seeed", {"interface": "seeedstudio", "frame_type": "EXT"}),
    ],
)
async def test_against_python_cans_end_of_the_same_format(clock, adapter_name, options):
    clock.grace = 0.01
    with cable() as (ours, theirs):
        peer = await asyncio.to_thread(can.Bus, theirs, ignore_config=True, bitrate=500_000, **options)
        async with running(
            Connection(kind="serial", adapter=adapter_name, device=ours), mode="poll"
        ) as monitor:
            await asyncio.sleep(2.5)
            await asyncio.to_thread(getattr(peer, "flush_buffer", None) or peer.flush)
            for _ in range(4):
                for message in messages():
                    peer.send(message)
                await asyncio.sleep(1)
            holds(monitor.values()["0"], voltage=50, current=-20)
            assert monitor.decoder.unknown_ids == ["18FF50E5"]
            heard = await asyncio.to_thread(peer.recv, 1)
        await asyncio.to_thread(peer.shutdown)
    assert (heard.arbitration_id, heard.is_extended_id, heard.data) == (0x305, False, bytes(8))


async def test_python_cans_socketcand_client_says_and_hears_the_same(clock, tmp_path):
    class Server(Tcp):
        def connection_made(self, transport):
            self._transports.append(transport)
            self.transport = transport
            transport.write(b"< hi >")

        def data_received(self, data):
            super().data_received(data)
            self.transport.write(self.wire.round.replace(b"< echo >", b"") if b"send" in data else b"< ok >")

    server = Server(WIRES["socketcand"], tmp_path)
    await server.plug()

    def client():
        with can.Bus("can0", "socketcand", host="127.0.0.1", port=server.port, ignore_config=True) as bus:
            bus.send(can.Message(arbitration_id=0x305, is_extended_id=False, data=bytes(8)))
            return [bus.recv(2) for _ in FRAMES]

    heard = await asyncio.to_thread(client)
    await server.unplug()
    assert [(message.arbitration_id, message.data) for message in heard] == [
        (m.arbitration_id, m.data) for m in messages()
    ]
    assert server.received == server.wire.set_up + server.wire.keep_alive.replace(b" 00", b" 0")


async def test_a_python_can_bus_that_fails_and_returns(clock, monkeypatch, caplog):
    clock.grace = 0.02

    def fail(*_):
        raise IndexError("bad bytes")

    async def play(seconds):
        for _ in range(seconds):
            for message in [
                *messages(),
                can.Message(is_error_frame=True),
                can.Message(is_fd=True, data=bytes(64)),
            ]:
                battery.send(message)
            await asyncio.sleep(1)

    with can.Bus("failing", "virtual") as battery:
        async with running(Connection(kind="python_can", interface="virtual", channel="failing")) as monitor:
            await play(4)
            with monkeypatch.context() as patch:
                patch.setattr(VirtualBus, "_recv_internal", fail)
                await play(30)
            assert not monitor.values()
            await play(10)
            holds(monitor.values()["0"], voltage=50)
        assert battery.recv(0) is None
    assert log_of(caplog) == ["WARNING", "INFO"]


async def test_polling_through_python_can_with_a_full_queue(clock):
    clock.grace = 0.02
    with can.Bus("full", "virtual", rx_queue_size=2) as battery:
        async with running(
            Connection(kind="python_can", interface="virtual", channel="full"), mode="poll"
        ) as monitor:
            await asyncio.sleep(6.5)
        assert (monitor.gate.sent, monitor.gate.dropped) == (2, 2)
        assert battery.recv(0).arbitration_id == 0x305


async def test_a_board_that_restarts_with_its_port_gets_the_whole_quiet_check(clock, tmp_path):
    clock.grace = 0.01
    adapter = Serial(replace(WIRES["slcan, serial"], greeting=b"", round=b""), tmp_path)
    await adapter.plug()
    async with running(adapter.connection, mode="poll"):
        await asyncio.sleep(4.9)
        assert adapter.received == b"C\rS6\rO\r" * 2
        await asyncio.sleep(0.2)
        assert adapter.received.endswith(adapter.wire.keep_alive)
    await adapter.unplug()
