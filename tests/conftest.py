"""The fixtures that all tests share: simulated time, and a scripted device for each kind of bus."""

import asyncio

import pytest

pytest.register_assert_rewrite("tests.traffic")

# This has to be imported before the test plugin imports its own package named custom_components.
import custom_components.battery_bus  # noqa: F401

from .bms import Bms
from .clock import simulated_time
from .gateway import Gateway
from .rs485 import Rs485


@pytest.fixture
async def clock(socket_enabled):
    """Run the test in simulated time, with real sockets allowed."""
    loop = asyncio.get_running_loop()
    loop.set_debug(False)
    with simulated_time(loop) as clock:
        yield clock


@pytest.fixture
async def gateway(clock):
    """An slcan gateway on loopback, whose bus is silent until the test gives it frames."""
    gateway = Gateway()
    await gateway.start()
    yield gateway
    await gateway.stop()


@pytest.fixture
async def bms(clock):
    """A Modbus TCP server on loopback, with the registers of a Nuvation BMS."""
    bms = Bms()
    await bms.start()
    yield bms
    await bms.stop()


@pytest.fixture
async def rs485(clock):
    """A gateway on loopback, with a scripted RS-485 bus behind it."""
    rs485 = Rs485()
    await rs485.start()
    yield rs485
    await rs485.stop()
