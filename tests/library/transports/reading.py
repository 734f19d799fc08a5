"""Helpers that connect to a test's gateway, and keep a CAN monitor or a link open for the length of a `with` block."""

import asyncio
from contextlib import asynccontextmanager, suppress

from custom_components.battery_bus.batterybus import CanMonitor, Connection, Settings
from custom_components.battery_bus.batterybus.transports import make_link


def network(port, gateway="auto"):
    """Return the connection to a gateway on this loopback port."""
    return Connection(kind="network", host="127.0.0.1", port=port, gateway=gateway)


@asynccontextmanager
async def running(connection, protocol="pylontech_lv", **settings):
    """Run a monitor in the background, and yield it once it has made its first attempt to connect."""
    monitor = CanMonitor(connection, Settings(protocol=protocol, **settings))
    task = asyncio.create_task(monitor.run())
    await monitor.attempted.wait()
    try:
        yield monitor
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


@asynccontextmanager
async def open_link(connection, silence, on_frames=print):
    """Open a link without a monitor, and yield it."""
    link = make_link(connection, silence, on_frames)
    try:
        await link.open()
        yield link
    finally:
        await link.close()
