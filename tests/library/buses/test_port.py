import asyncio
import logging
import os

from custom_components.battery_bus.batterybus.buses.serial.port import Port


async def test_no_byte_of_a_port_is_logged(caplog):
    caplog.set_level(logging.DEBUG)
    master, slave = os.openpty()
    received = asyncio.Queue()
    async with Port("the port", received.put_nowait).opened(os.ttyname(slave), 115_200):
        os.write(master, b"hunter2")
        assert await asyncio.wait_for(received.get(), 5) == b"hunter2"
    os.close(master)
    os.close(slave)
    assert "serialx" in caplog.text
    assert "hunter2" not in caplog.text
