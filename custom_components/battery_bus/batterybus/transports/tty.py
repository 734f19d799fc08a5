"""Turns off a serial port's echo as soon as the port is opened.

A terminal device echoes its input by default, and an adapter would take the echo for a command.
"""

import asyncio
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Final

_LOCAL_FLAGS: Final = 3  # the index of `lflag` in the list that `termios.tcgetattr` returns


@asynccontextmanager
async def echo_off(device: str) -> AsyncIterator[None]:
    """Hold a port open with its echo off, to cover the time that a serial library takes to configure it."""
    loop = asyncio.get_running_loop()
    opening = loop.run_in_executor(None, _open_without_echo, device)
    try:
        await asyncio.shield(opening)  # even after a cancellation, the descriptor is needed to close it
        yield
    finally:
        descriptor = await opening
        if descriptor is not None:
            await loop.run_in_executor(None, os.close, descriptor)


def _open_without_echo(device: str) -> int | None:
    """Open a port, turn its echo off, and return its file descriptor.

    Returns None for a URL. Also returns None if the port does not open, as the serial library will say why.
    """
    if os.name != "posix" or not device.startswith("/"):
        return None
    import termios  # POSIX only

    try:
        descriptor = os.open(device, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
    except OSError:
        return None
    echo_flags = termios.ECHO | termios.ECHONL
    with suppress(termios.error):
        settings = termios.tcgetattr(descriptor)
        # No other setting is changed, because the port may turn out to be in use by another program.
        if settings[_LOCAL_FLAGS] & echo_flags:
            settings[_LOCAL_FLAGS] &= ~echo_flags
            termios.tcsetattr(descriptor, termios.TCSANOW, settings)
            termios.tcflush(descriptor, termios.TCIOFLUSH)  # drop any echo that is already queued
    return descriptor
