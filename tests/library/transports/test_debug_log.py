"""The transports' debug log, which has to show why a set-up failed without showing any frame."""

import asyncio
import errno
import logging

import pytest

from custom_components.battery_bus.batterybus import BatteryBusError, Connection
from custom_components.battery_bus.batterybus.transports import GATEWAYS
from custom_components.battery_bus.batterybus.transports.gateways import identify
from custom_components.battery_bus.batterybus.transports.link import Silence
from tests.traffic import PYLONTECH_LV
from tests.wire import WIRES

from .firmware import Bus, Esp32ret, ThirteenBytes
from .kernel import CAN0, TIMING
from .reading import network, open_link

pytestmark = pytest.mark.usefixtures("clock")

TRANSPORTS_LOGGER = "custom_components.battery_bus.batterybus.transports"


@pytest.fixture
def log(caplog):
    """A function that returns what the transports have logged, and checks that it is all at the debug level."""
    caplog.set_level(logging.DEBUG, TRANSPORTS_LOGGER)

    def log():
        records = [record for record in caplog.records if record.name.startswith(TRANSPORTS_LOGGER)]
        assert all(record.levelno == logging.DEBUG for record in records)
        return [record.getMessage() for record in records]

    return log


async def hold_open(connection, silence=Silence.PREFERRED):
    """Keep a link open for ten seconds, and return the frames that it received."""
    frames = []
    async with open_link(connection, silence, frames.extend):
        await asyncio.sleep(10)
    return frames


async def test_opening_the_handshake_and_closing_are_logged_but_no_frame(gateway, log):
    gateway.frames = PYLONTECH_LV
    assert len(await hold_open(network(gateway.port, "slcan"))) > 50
    name = f"127.0.0.1:{gateway.port}"
    assert log() == [
        f"Opening {name} (network, 500000 bit/s, silence: preferred)",
        f"Connected to {name}, in the format Slcan",
        f"Opened {name}",
        f"{name} accepted the command CLOSE",
        f"{name} accepted the command SET_BITRATE",
        f"{name} accepted the command OPEN_LISTEN_ONLY",
        f"Closing {name}",
    ]


@pytest.mark.parametrize(
    ("firmware", "silence", "message"),
    [
        ("other", Silence.PREFERRED, "refused the command OPEN_LISTEN_ONLY"),
        ("other", Silence.PREFERRED, "has no listen-only mode, so it is opened in normal mode"),
        (
            "canable",
            Silence.REQUIRED,
            "is a CANable, which ignores the listen-only command, so it stays closed",
        ),
        ("canable", Silence.NO, "has not replied to the handshake, so it is opened in normal mode"),
    ],
)
async def test_an_slcan_handshake_that_does_not_succeed(gateway, log, firmware, silence, message):
    gateway.firmware = firmware
    await hold_open(network(gateway.port, "slcan"), silence)
    assert f"127.0.0.1:{gateway.port} {message}" in log()


async def test_a_gateway_that_goes_away_and_then_refuses_the_connection(gateway, log):
    name = f"127.0.0.1:{gateway.port}"
    async with open_link(network(gateway.port, "slcan"), Silence.NO) as link:
        await asyncio.sleep(1)
        await gateway.stop()
        await link.wait_lost()
    with pytest.raises(BatteryBusError):
        await hold_open(network(gateway.port, "slcan"))
    assert f"Lost {name}: link_lost: the link to {name} was lost: closed by the other end" in log()
    assert f"Could not open {name}: refused: {name} refused the connection" in log()


async def test_the_query_of_a_url_is_left_out(gateway, log):
    await gateway.stop()
    url = f"socket://127.0.0.1:{gateway.port}"
    with pytest.raises(BatteryBusError):
        await hold_open(Connection(kind="serial", device=f"{url}?password=hunter2"))
    assert any(message.startswith(f"Could not open {url}?(withheld): ") for message in log())
    assert not any("hunter2" in message for message in log())


def test_the_steps_of_the_socketcand_handshake(log):
    wire = WIRES["socketcand"]
    codec = GATEWAYS["socketcand"](network(29536, "socketcand"), Silence.NO)
    codec.decode(wire.greeting + wire.round)
    assert log() == [
        "127.0.0.1:29536 sent 'hi'; steps left in the handshake: 2",
        "127.0.0.1:29536 sent 'ok'; steps left in the handshake: 1",
        "127.0.0.1:29536 sent 'ok'; steps left in the handshake: 0",
    ]


async def test_the_settings_of_a_gvret_gateway(log):
    slow_bus = Bus(enabled=True, listen_only=False, bitrate=250_000)
    async with Esp32ret(slow_bus, slow_bus).serving() as port:
        await hold_open(network(port, "gvret"))
    found, changed = (message for message in log() if "first bus" in message)
    assert "bus count of 2" in found
    assert "bitrate=250000, enabled=True, listen_only=False" in found
    assert "bitrate=500000, enabled=True, listen_only=True" in changed


async def test_a_format_that_is_recognised_from_the_stream(log):
    async with ThirteenBytes().serving() as port:
        await identify(network(port, "auto"))
    assert log() == [f"127.0.0.1:{port} sent 65 bytes unasked; format: binary13"]


async def test_a_format_that_is_recognised_from_a_reply(gateway, log):
    await identify(network(gateway.port, "auto"))
    assert log() == [
        f"127.0.0.1:{gateway.port} sent 0 bytes unasked; format: unknown",
        f"127.0.0.1:{gateway.port} sent 6 bytes after slcan's version request; format: slcan",
    ]


async def test_configuring_and_restoring_an_interface(kernel, log):
    kernel.refusals = {"can_restart_ms": errno.EOPNOTSUPP}
    await hold_open(CAN0)
    assert log() == [
        "Opening can0 (socketcan, 500000 bit/s, silence: preferred)",
        "Set {'can_bittiming': {'bitrate': 500000}} on can0",
        "Set {'can_ctrlmode': {'listenonly': 'on'}} on can0",
        "The driver of can0 does not support {'can_restart_ms': 100}",
        "can0 has been brought up (bit rate: 500000, listen-only: True)",
        "Opened can0",
        "Closing can0",
        "can0 has been taken down again",
    ]


async def test_an_interface_that_is_up_at_another_bit_rate(kernel, log):
    kernel.interface |= {"flags": 1, TIMING: {"bitrate": 250_000}}
    await hold_open(CAN0)
    assert "can0 was up already, and is left as it is (bit rate: 250000, listen-only: False)" in log()


async def test_an_interface_that_may_not_be_brought_up(kernel, log):
    kernel.refusals = {"can_bittiming": errno.EPERM}
    with pytest.raises(BatteryBusError):
        await hold_open(CAN0)
    assert log()[1].startswith(
        "Could not open can0: interface_down: can0 is down and there is no permission to bring it up"
    )


async def test_an_interface_that_cannot_be_taken_down(kernel, log):
    async with open_link(CAN0, Silence.NO):
        kernel.refusals = {"state": errno.EPERM}
    assert log()[-1].startswith("Could not take can0 down: ")
