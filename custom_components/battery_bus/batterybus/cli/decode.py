"""Print the last known values in a capture."""

import argparse
import asyncio
import json
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Any, Final, cast

from ..buses.can.decoder import Decoder
from ..buses.can.diagnosis import why_no_battery
from ..buses.serial.reader import Reader
from ..buses.sunspec.monitor import ModbusMonitor
from ..errors import BatteryBusError
from ..files.captures import Capture
from ..files.pasted_can.text import ACCEPTED_FORMS_HINT
from ..protocols import PROTOCOLS
from ..settings import Settings
from ..simulator.modbus import Registers
from ..vocabulary import Values, number
from .common import add_settings, open_input, settings_from, table
from .frame_playback import play_frames
from .health import HealthRecords
from .series import Series

Result = dict[str, Any]
"""What `--json` prints."""

_SERIAL_HINT: Final = "if it is from a serial port, none of its frames is intact and in a known protocol"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", default="-", metavar="FILE", help="a capture; - is standard input")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument("--csv", type=Path, metavar="OUT", help="also write the values over time")
    parser.add_argument(
        "--capacity", type=_amp_hours, metavar="AH", help="the nameplate's, for measured health"
    )
    add_settings(parser, PROTOCOLS)


def _amp_hours(text: str) -> float:
    """Parse the argument of `--capacity`."""
    amp_hours = float(text)
    if not 0 < amp_hours < float("inf"):
        raise argparse.ArgumentTypeError("a capacity is more than 0 Ah")
    return amp_hours


def run(options: argparse.Namespace) -> None:
    """Decode the capture with the decoder for its content, and print the result."""
    # The file `-` is standard input, which cannot be overwritten.
    if options.csv and options.csv.exists() and options.file != "-" and options.csv.samefile(options.file):
        raise BatteryBusError("invalid_setting", detail="--csv would overwrite the capture")
    with open_input(options.file) as source:
        capture = Capture(source)
        settings = settings_from(options, capture.diagnostics.get("settings"))
        result = _DECODERS[capture.content](capture, settings, options)
    if options.json:
        print(json.dumps(result))
    elif capture.content == "rows":  # a CSV table of values, which has no protocol
        print(table("Series", result["batteries"]))
        # Say which data is missing for each health figure that could not be measured.
        for address, needs in result["missing"].items():
            print(*(f"{key} of address {address} needs {what}" for key, what in needs.items()), sep="\n")
    else:
        print(table(PROTOCOLS[result["protocol"]].name, result["batteries"]))
        print(f"{result['frames']} frames; unknown IDs: {', '.join(result['unknown_ids']) or 'none'}")


def _decode_registers(capture: Capture, settings: Settings, options: argparse.Namespace) -> Result:
    """Read the Modbus registers in a diagnostics file, as if a device had answered with them."""

    async def read_once() -> Result:
        monitor = ModbusMonitor(cast("Any", Registers(capture.diagnostics["registers"])), settings)
        protocol = await monitor.read_once()
        return {"protocol": protocol.id, "frames": 0, "unknown_ids": [], "batteries": monitor.values()}

    if options.csv:
        raise BatteryBusError("invalid_setting", detail="a Modbus recording is one moment, not a series")
    return asyncio.run(read_once())


def _decode_frames(capture: Capture, settings: Settings, options: argparse.Namespace) -> Result:
    """Decode CAN frames, and write the values over time if `--csv` asks for them."""
    decoder = Decoder(settings)
    health_records = HealthRecords(options.capacity)
    with Series(decoder) if options.csv else nullcontext() as series:
        play_frames(capture, decoder, series, health_records)
        if not decoder.frames:
            raise BatteryBusError("invalid_capture", detail=f"{options.file}: {_why_no_frames(capture)}")
        batteries = decoder.batteries.known_values()
        if not (decoder.protocol and batteries):
            raise why_no_battery(decoder)
        if series:
            series.write(options.csv)
    if capture.skipped:
        _note(
            f"skipped {capture.skipped} line(s) without a frame, the first being line {capture.first_skipped}"
        )
    if better := decoder.better_protocol:  # another protocol fits the traffic better than the chosen one
        _note(f"the traffic looks like {better.id}; values that would be wrong are left out")
    return {
        "protocol": decoder.protocol.id,
        "frames": decoder.frames,
        "unknown_ids": decoder.unknown_ids,
        "batteries": {
            address: values | health_records.values(address) for address, values in batteries.items()
        },
    }


def _why_no_frames(capture: Capture) -> str:
    """Return what is wrong with a file that has given no frame, and what would be accepted."""
    if not capture.skipped:
        return "it has no frames"
    return (
        f"none of its {capture.skipped} lines is a CAN frame; "
        f"line {capture.first_skipped} is {capture.first_skipped_text}; "
        f"{_SERIAL_HINT if capture.has_long_hex_dump else ACCEPTED_FORMS_HINT}"
    )


def _decode_exchanges(capture: Capture, settings: Settings, options: argparse.Namespace) -> Result:
    """Decode the requests and replies of a serial port."""
    if options.csv:
        raise BatteryBusError("invalid_setting", detail="a transcript has no times, so it gives no series")
    # The log has no times, so the reader is given the time 0 throughout.
    reader = Reader(settings, is_recording=True)
    dropped = 0
    for exchange in capture.exchanges or ():
        reader.count_message(exchange.request, is_reply=False)
        if exchange.reply:
            reader.count_message(exchange.reply, is_reply=True)
            readings = reader.read(exchange)
            # Until the protocol is known, the reader keeps such a reply and tries it again later.
            if readings is None and reader.protocol:
                dropped += 1
            reader.take(readings or [], now=0)
    reader.finish(now=0)
    batteries = reader.batteries.known_values()
    if not reader.protocol or not batteries:
        raise reader.why_no_battery() or BatteryBusError(
            "invalid_capture", detail=f"{options.file}: it has no exchanges"
        )
    if dropped:
        _note(f"skipped {dropped} reply(s) that fail a check or are not read")
    return {
        "protocol": reader.protocol.id,
        "frames": reader.replies,
        "unknown_ids": [],
        "batteries": batteries,
    }


def _decode_rows(capture: Capture, settings: Settings, options: argparse.Namespace) -> Result:
    """Measure health from a CSV table of values over time, and return it with each battery's last row."""
    if options.csv:
        raise BatteryBusError("invalid_setting", detail="the file is a series already")
    health_records = HealthRecords(options.capacity)
    count = 0
    last: dict[str, Values] = {}
    for stamp, address, values in capture.rows or ():
        if settings.inverts(address) and (amps := number(values, "current")):
            values["current"] = -amps
        health_records.add_row(address, values, stamp)
        last[address] = values
        count += 1
    if not any(last.values()):
        raise BatteryBusError("invalid_capture", detail=f"{options.file}: the series has no values")
    return {
        "protocol": None,
        "frames": count,
        "unknown_ids": [],
        "batteries": {
            address: values | health_records.values(address) for address, values in last.items() if values
        },
        "missing": {address: health_records.missing(address) for address in last},
    }


_DECODERS: Final = {
    "rows": _decode_rows,
    "frames": _decode_frames,
    "exchanges": _decode_exchanges,
    "registers": _decode_registers,
}


def _note(text: str) -> None:
    """Print a remark on standard error, where it does not disturb the JSON."""
    print(f"battery-bus: note: {text}", file=sys.stderr)
