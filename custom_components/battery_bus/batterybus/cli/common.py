"""What several commands need."""

import argparse
import sys
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import IO, Any, Final

from ..errors import BatteryBusError
from ..settings import AUTO, VOLTAGE_SCALES, Settings
from ..vocabulary import Value, Values, is_flag, term

_READING: Final = {
    "protocol": str,
    "voltage_scale": float,
    "invert_current": bool,
    "invert_addresses": list,
    "base_id": int,
    "slot_map": str,
}
_MAX_TEXT: Final = 100_000


def add_settings(parser: argparse.ArgumentParser, protocols: Iterable[str]) -> None:
    parser.add_argument("--protocol", choices=[AUTO, *protocols], metavar="ID", help="%(choices)s")
    parser.add_argument("--invert-current", action="store_true", default=None, help="if it is backwards")
    add_dialect(parser)


def add_dialect(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--voltage-scale", type=float, choices=VOLTAGE_SCALES, help="volts a step, for 0x356")
    parser.add_argument(
        "--base-id", type=hexadecimal, metavar="HEX", help="Nuvation's first ID (default 100)"
    )
    parser.add_argument(
        "--slot-map", type=_read_text, metavar="FILE", help="Nuvation's slots, if not standard"
    )


def hexadecimal(text: str) -> int:
    return int(text, 16)


def settings_from(options: argparse.Namespace, recorded: object = None) -> Settings:
    """The options given, over the settings that a diagnostics file has recorded."""
    chosen: dict[str, Any] = {}
    for source in (recorded if isinstance(recorded, dict) else {}, vars(options)):
        chosen |= {
            name: source[name] for name, kind in _READING.items() if isinstance(source.get(name), kind)
        }
    return Settings(**chosen)


def _read_text(name: str) -> str:
    with open_input(name) as file:
        content = file.read(_MAX_TEXT)
    return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")


def open_input(name: str) -> AbstractContextManager[IO[bytes]]:
    try:
        return nullcontext(sys.stdin.buffer) if name == "-" else Path(name).open("rb")
    except OSError as error:
        raise BatteryBusError("invalid_capture", detail=f"{name}: {error.strerror}") from error


def _cell(key: str, value: Value) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value} {term(key).unit or ''}".rstrip()


def table(protocol: str, batteries: Mapping[str, Values]) -> str:
    """The values for a person to read. Of the flags, only those that are raised."""
    lines = []
    for address, values in batteries.items():
        shown = {key: value for key, value in values.items() if value or not is_flag(key)}
        width = max(map(len, shown))
        lines += [f"{protocol}, address {address}"]
        lines += [f"  {key:{width}}  {_cell(key, value)}" for key, value in shown.items()]
    return "\n".join(lines)
