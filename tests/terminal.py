"""A simulated serial cable, made of two pseudo-terminals."""

import asyncio
import os
import termios
import tty
from contextlib import contextmanager

# Indexes in the list that `termios.tcgetattr` returns.
_INPUT_SPEED = 4
_OUTPUT_SPEED = 5


@contextmanager
def cable():
    """Yield the paths of two serial ports. What is written to either can be read from the other."""
    loop = asyncio.get_running_loop()
    first_master, first_port = os.openpty()
    second_master, second_port = os.openpty()
    tty.setraw(first_port)
    tty.setraw(second_port)
    loop.add_reader(first_master, _relay, first_master, second_master)
    loop.add_reader(second_master, _relay, second_master, first_master)
    try:
        yield os.ttyname(first_port), os.ttyname(second_port)
    finally:
        loop.remove_reader(first_master)
        loop.remove_reader(second_master)
        for descriptor in (first_master, second_master, first_port, second_port):
            os.close(descriptor)


def _relay(source, destination):
    """Copy the waiting bytes from one pseudo-terminal to the other, and reset the speed of the source.

    A pseudo-terminal drops parity, and glibc refuses settings in which nothing but the parity is new. With
    the speed reset, the port can be opened again with the same settings.
    """
    os.write(destination, os.read(source, 4096))
    settings = termios.tcgetattr(source)
    settings[_INPUT_SPEED] = termios.B9600
    settings[_OUTPUT_SPEED] = termios.B9600
    termios.tcsetattr(source, termios.TCSANOW, settings)
