"""The battery-bus command."""

import argparse
import logging
import os
import sys
from collections.abc import Sequence

from ..errors import BatteryBusError
from . import dbc, decode, monitor, simulate


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="battery-bus", description="Read batteries from their CAN, Modbus, RS-485 or console port."
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (decode, monitor, simulate, dbc):
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    logging.getLogger("can").setLevel(logging.CRITICAL)  # it logs what it then raises
    logging.getLogger(__name__.rpartition(".")[0]).addHandler(logging.NullHandler())
    try:
        options = parser.parse_args(arguments)
        options.run(options)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (BatteryBusError, OSError) as error:
        print(f"battery-bus: {error}", file=sys.stderr)
        return 1
    return 0
