"""Two pseudo-terminals joined like the ends of a serial cable."""

import asyncio
import os
import termios
import tty
from contextlib import contextmanager


@contextmanager
def cable():
    loop = asyncio.get_running_loop()
    (one, one_end), (other, other_end) = os.openpty(), os.openpty()

    def relay(source, sink):
        os.write(sink, os.read(source, 4096))
        # A pseudo-terminal drops parity, and glibc refuses settings of which nothing else is new.
        settings = termios.tcgetattr(source)
        settings[4] = settings[5] = termios.B9600
        termios.tcsetattr(source, termios.TCSANOW, settings)

    for source, sink, end in ((one, other, one_end), (other, one, other_end)):
        tty.setraw(end)
        loop.add_reader(source, relay, source, sink)
    try:
        yield os.ttyname(one_end), os.ttyname(other_end)
    finally:
        loop.remove_reader(one)
        loop.remove_reader(other)
        for descriptor in (one, other, one_end, other_end):
            os.close(descriptor)
