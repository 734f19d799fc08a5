"""A serial `Port` keeps the battery's bytes out of the log, and gives up on a server that does not answer."""

import asyncio
import logging
import os
from contextlib import suppress
from types import SimpleNamespace

import pytest
from serial.rfc2217 import PortManager
from serial.urlhandler.protocol_loop import Serial as LoopPort

from custom_components.battery_bus.batterybus.buses.serial.port import Port
from custom_components.battery_bus.batterybus.errors import BatteryBusError

PASSWORD = b"hunter2"
SPELLINGS = ("hunter2", PASSWORD.hex(), PASSWORD.hex(" "))
MASK_COMMANDS = (10, 11)
"""RFC 2217 requires a server to confirm these two commands, but pyserial's server does not."""
COMMAND_START = bytes([0xFF, 0xFA, 44])  # Telnet's IAC and SB, and the option for COM ports
COMMAND_END = bytes([0xFF, 0xF0])  # IAC and SE


class Server:
    """pyserial's RFC 2217 server, on a port whose battery is talking before the negotiation begins."""

    def __init__(self):
        self.port = LoopPort("loop://")
        self.answers = True
        self.negotiates = True
        """Without this, the server is a plain socket."""

    async def serve(self, reader, writer):
        """Send the password to a new client at once, and then answer its commands."""
        self.writer = writer
        writer.write(PASSWORD)
        manager = None
        if self.negotiates:
            manager = PortManager(self.port, SimpleNamespace(write=writer.write))
        with suppress(ConnectionError):
            while data := await reader.read(1000):
                if manager and self.answers:
                    list(manager.filter(data))  # the generator answers commands as it is consumed
                    self._confirm_masks(data, writer)
        writer.close()

    @staticmethod
    def _confirm_masks(data, writer):
        for command in MASK_COMMANDS:
            if COMMAND_START + bytes([command]) in data:
                writer.write(COMMAND_START + bytes([100 + command, 0]) + COMMAND_END)


@pytest.fixture
async def server(clock):
    """A running `Server` on loopback. Its `address` is its host and port."""
    server = Server()
    async with await asyncio.start_server(server.serve, "127.0.0.1", 0) as listening:
        server.address = f"127.0.0.1:{listening.sockets[0].getsockname()[1]}"
        yield server


async def test_no_byte_of_a_port_is_logged(caplog):
    caplog.set_level(logging.DEBUG)
    master, slave = os.openpty()
    received = asyncio.Queue()
    async with Port("the port", received.put_nowait).opened(os.ttyname(slave), 115_200):
        os.write(master, PASSWORD)
        assert await asyncio.wait_for(received.get(), 5) == PASSWORD
    os.close(master)
    os.close(slave)
    assert "serialx" in caplog.text
    assert "hunter2" not in caplog.text


@pytest.mark.parametrize("scheme", ["rfc2217", "socket"])
async def test_no_byte_of_a_port_on_the_network_is_logged(server, caplog, scheme):
    caplog.set_level(logging.DEBUG)
    server.negotiates = scheme == "rfc2217"
    received = bytearray()
    async with Port("the port", received.extend).opened(f"{scheme}://{server.address}", 115_200):
        server.writer.write(b"now: " + PASSWORD)
        await asyncio.sleep(1)
    assert received.endswith(b"now: " + PASSWORD)
    assert not [spelling for spelling in SPELLINGS if spelling in caplog.text]


async def test_what_esphome_logs_of_a_port_is_dropped_and_the_rest_is_kept(server, caplog):
    """The test logs with the same arguments as aioesphomeapi does for a message."""
    caplog.set_level(logging.DEBUG)
    logger = logging.getLogger("aioesphomeapi.connection")
    form = "%s: Got message of type %s (len=%d): %s"
    async with Port("the port", lambda _: None).opened(f"rfc2217://{server.address}", 9600):
        logger.debug(form, "shed", "SerialProxyDataReceived", 9, 'data: "hunter2"')
        logger.debug(form, "shed", "SensorStateResponse", 9, "state: 21.5")
    assert "hunter2" not in caplog.text
    assert "state: 21.5" in caplog.text


async def test_setting_the_speed_gives_up_on_a_server_that_has_stopped_answering(server):
    port = Port("the port", lambda _: None)
    async with port.opened(f"rfc2217://{server.address}", 9600):
        await port.set_baudrate(115_200)
        assert server.port.baudrate == 115_200
        server.answers = False
        with pytest.raises(BatteryBusError, match="the port does not answer"):
            await asyncio.wait_for(port.set_baudrate(9600), 10)


async def test_opening_gives_up_on_a_server_that_never_answers(server):
    server.answers = False
    with pytest.raises(BatteryBusError, match="the port does not answer"):
        async with (
            asyncio.timeout(10),
            Port("the port", lambda _: None).opened(f"rfc2217://{server.address}", 9600),
        ):
            pass
