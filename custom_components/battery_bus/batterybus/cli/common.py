"""The options, file input and table output that several subcommands share."""

import argparse
import codecs
import sys
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import IO, Any, Final

from ..errors import BatteryBusError
from ..settings import AUTO, VOLTAGE_SCALES, Settings
from ..vocabulary import Value, Values, is_flag, term

# The settings that affect how traffic is decoded, each with its type. None of them allows sending.
_DECODING_SETTINGS: Final = {
    "protocol": str,
    "voltage_scale": float,
    "invert_current": bool,
    "invert_addresses": list,
    "base_id": int,
    "slot_map": str,
}
_MAX_TEXT_FILE_SIZE: Final = 100_000  # bytes; the rest of a longer file is not read


def add_settings(parser: argparse.ArgumentParser, protocols: Iterable[str]) -> None:
    """Add the options that say how to decode traffic. `protocols` holds the IDs that can be chosen."""
    parser.add_argument("--protocol", choices=[AUTO, *protocols], metavar="ID", help="%(choices)s")
    parser.add_argument("--invert-current", action="store_true", default=None, help="if it is backwards")
    add_dialect_settings(parser)


def add_dialect_settings(parser: argparse.ArgumentParser) -> None:
    """Add the options that adapt a CAN protocol to one battery's variant of it."""
    parser.add_argument("--voltage-scale", type=float, choices=VOLTAGE_SCALES, help="volts a step, for 0x356")
    parser.add_argument(
        "--base-id", type=hexadecimal, metavar="HEX", help="Nuvation's first ID (default 100)"
    )
    parser.add_argument(
        "--slot-map", type=_read_text, metavar="FILE", help="Nuvation's slots, if not standard"
    )


def hexadecimal(text: str) -> int:
    """Parse a hexadecimal option. argparse shows this function's name when the value is invalid."""
    return int(text, 16)


def settings_from(options: argparse.Namespace, recorded: object = None) -> Settings:
    """Return the settings for decoding. An option that was given overrides a `recorded` setting.

    `recorded` comes from a diagnostics file, and is ignored unless it is a dict.
    """
    chosen = {}
    if isinstance(recorded, dict):
        chosen.update(_decoding_settings_in(recorded))
    chosen.update(_decoding_settings_in(vars(options)))
    return Settings(**chosen)


def _decoding_settings_in(source: Mapping[str, Any]) -> dict[str, Any]:
    """Return the items of `source` that are settings for decoding and have the right type."""
    return {
        name: source[name]
        for name, expected_type in _DECODING_SETTINGS.items()
        if isinstance(source.get(name), expected_type)
    }


def _read_text(name: str) -> str:
    """Return the text of a file, which is UTF-16 if it starts with that byte order mark, or else UTF-8."""
    with open_input(name) as file:
        content = file.read(_MAX_TEXT_FILE_SIZE)
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    return content.decode("utf-8-sig", "replace")


def open_input(name: str) -> AbstractContextManager[IO[bytes]]:
    """Open a file to read its bytes. The name `-` means standard input, which is left open afterwards."""
    if name == "-":
        return nullcontext(sys.stdin.buffer)
    try:
        return Path(name).open("rb")
    except OSError as error:
        raise BatteryBusError("invalid_capture", detail=f"{name}: {error.strerror}") from error


def _format_value(key: str, value: Value) -> str:
    """Return a value with the unit of its key, or `yes` or `no` for a boolean."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    unit = term(key).unit or ""
    return f"{value} {unit}".rstrip()


def table(protocol: str, batteries: Mapping[str, Values]) -> str:
    """Return the batteries' values as text, with a heading for each address and a line for each value.

    `protocol` is the name for the headings. Flags (alarms, protections and faults) are listed only if raised.
    """
    lines = []
    for address, values in batteries.items():
        shown = {key: value for key, value in values.items() if value or not is_flag(key)}
        key_width = max(map(len, shown))
        lines.append(f"{protocol}, address {address}")
        for key, value in shown.items():
            lines.append(f"  {key:{key_width}}  {_format_value(key, value)}")
    return "\n".join(lines)
