"""A terminal echoes its input until it is told not to, and an adapter takes the echo for a command."""

import asyncio
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress


@asynccontextmanager
async def echo_off(device: str) -> AsyncIterator[None]:
    """Hold a port open with its echo off, while a serial library takes its time to open and configure it."""
    loop = asyncio.get_running_loop()
    opening = loop.run_in_executor(None, _open_without_echo, device)
    try:
        await asyncio.shield(opening)
        yield
    finally:
        if (descriptor := await opening) is not None:
            await loop.run_in_executor(None, os.close, descriptor)


def _open_without_echo(device: str) -> int | None:
    """None for a URL, or for a port that does not open: the library will say why."""
    if os.name != "posix" or not device.startswith("/"):
        return None
    import termios

    try:
        descriptor = os.open(device, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
    except OSError:
        return None
    with suppress(termios.error):
        settings = termios.tcgetattr(descriptor)
        # Nothing else is changed, as the port may turn out to be another program's.
        if settings[3] & (echo := termios.ECHO | termios.ECHONL):
            settings[3] &= ~echo
            termios.tcsetattr(descriptor, termios.TCSANOW, settings)
            termios.tcflush(descriptor, termios.TCIOFLUSH)
    return descriptor
