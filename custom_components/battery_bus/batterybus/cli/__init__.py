"""The `battery-bus` command. Each subcommand is a module with the functions `add_arguments` and `run`."""

import argparse
import logging
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Final

from ..errors import BatteryBusError
from . import dbc, decode, monitor, simulate

_LIBRARY_LOGGER: Final = logging.getLogger(__name__.rpartition(".")[0])

_EXIT_SUCCESS: Final = 0
_EXIT_FAILURE: Final = 1
_EXIT_INTERRUPTED: Final = 130  # what shells report for Ctrl+C


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the subcommand that the arguments name, and return the exit status.

    An expected failure is printed as one line on standard error, without a traceback.
    """
    parser = _make_parser()
    logging.getLogger("can").setLevel(logging.CRITICAL)  # python-can logs the errors that it then raises
    _LIBRARY_LOGGER.addHandler(logging.NullHandler())  # without a handler, Python would print the warnings
    try:
        options = parser.parse_args(arguments)
        with _debug_log_on_stderr() if options.debug else nullcontext():
            options.run(options)
    except KeyboardInterrupt:
        return _EXIT_INTERRUPTED
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python flushes the output on exit, and would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (BatteryBusError, OSError) as error:
        print(f"battery-bus: {error}", file=sys.stderr)
        return _EXIT_FAILURE
    return _EXIT_SUCCESS


def _make_parser() -> argparse.ArgumentParser:
    """Return the argument parser. A subcommand has its module's name, and its docstring as the help text."""
    parser = argparse.ArgumentParser(
        prog="battery-bus", description="Read batteries from their CAN, Modbus, RS-485 or console port."
    )
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (decode, monitor, simulate, dbc):
        name = module.__name__.rpartition(".")[2]
        subparser = subparsers.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(subparser)
        subparser.add_argument("--debug", action="store_true", help="print the debug log on standard error")
        subparser.set_defaults(run=module.run)
    return parser


@contextmanager
def _debug_log_on_stderr() -> Iterator[None]:
    """Print everything that this library logs on standard error.

    Other libraries stay quiet, because their debug logs show the bytes on a port, which can hold passwords.
    """
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s"))
    previous_level = _LIBRARY_LOGGER.level
    _LIBRARY_LOGGER.addHandler(handler)
    _LIBRARY_LOGGER.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        _LIBRARY_LOGGER.setLevel(previous_level)
        _LIBRARY_LOGGER.removeHandler(handler)
