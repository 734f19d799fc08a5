"""What several commands need."""

import argparse
import sys
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import IO, Any

from ..errors import BatteryBusError
from ..model import Value, Values, is_flag, term
from ..settings import AUTO, VOLTAGE_SCALES, Settings


def add_settings(parser: argparse.ArgumentParser, protocols: Iterable[str]) -> None:
    parser.add_argument(
        "--protocol", choices=[AUTO, *protocols], default=AUTO, metavar="ID", help="%(choices)s"
    )
    parser.add_argument("--voltage-scale", type=float, choices=VOLTAGE_SCALES, help="volts a step, for 0x356")
    parser.add_argument("--invert-current", action="store_true", help="for a battery that has it backwards")
    parser.add_argument(
        "--base-id", type=hexadecimal, metavar="HEX", help="Nuvation's first ID (default 100)"
    )
    parser.add_argument("--slot-map", type=Path, metavar="FILE", help="Nuvation's slots, if not the standard")


def hexadecimal(text: str) -> int:
    return int(text, 16)


def settings_from(options: argparse.Namespace, defaults: Mapping[str, Any] | None = None) -> Settings:
    given = {
        "protocol": options.protocol,
        "voltage_scale": options.voltage_scale,
        "invert_current": options.invert_current or None,
        "base_id": options.base_id,
        "slot_map": options.slot_map and _read_text(options.slot_map),
    }
    chosen = {name: (defaults or {}).get(name) if value is None else value for name, value in given.items()}
    return Settings(**{name: value for name, value in chosen.items() if value is not None})


def _read_text(path: Path) -> str:
    content = path.read_bytes()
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
