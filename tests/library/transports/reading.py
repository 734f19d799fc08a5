import asyncio
from contextlib import asynccontextmanager, suppress

from custom_components.battery_bus.batterybus import CanMonitor, Settings


@asynccontextmanager
async def running(connection, protocol="pylontech_lv", **settings):
    monitor = CanMonitor(connection, Settings(protocol=protocol, **settings))
    task = asyncio.create_task(monitor.run())
    await monitor.attempted.wait()
    try:
        yield monitor
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task
