import asyncio

import pytest

pytest.register_assert_rewrite("tests.traffic")

import custom_components.battery_bus  # noqa: F401  (before the test plugin's own custom_components)

from .bms import Bms
from .clock import simulated_time
from .gateway import Gateway
from .rs485 import Rs485


@pytest.fixture
async def clock(socket_enabled):
    loop = asyncio.get_running_loop()
    loop.set_debug(False)
    with simulated_time(loop) as clock:
        yield clock


@pytest.fixture
async def gateway(clock):
    gateway = Gateway()
    await gateway.start()
    yield gateway
    await gateway.stop()


@pytest.fixture
async def bms(clock):
    bms = Bms()
    await bms.start()
    yield bms
    await bms.stop()


@pytest.fixture
async def rs485(clock):
    rs485 = Rs485()
    await rs485.start()
    yield rs485
    await rs485.stop()
