"""Print the last known values in a capture."""

import argparse
import json
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Final

from ..captures import Capture
from ..decoder import Decoder
from ..detection import why_no_battery
from ..errors import BatteryBusError
from ..protocols import PROTOCOLS
from .common import add_settings, open_input, settings_from, table
from .series import Series

_REVIEW_FRAMES: Final = 500
_PROGRESS_TIME: Final = 2.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", default="-", metavar="FILE", help="a capture; - is standard input")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument("--csv", type=Path, metavar="OUT", help="also write the values over time")
    add_settings(parser, PROTOCOLS)


def run(options: argparse.Namespace) -> None:
    if options.csv and options.csv.exists() and options.file != "-" and options.csv.samefile(options.file):
        raise BatteryBusError("invalid_setting", detail="--csv would overwrite the capture")
    with ExitStack() as stack:
        capture = Capture(stack.enter_context(open_input(options.file)))
        decoder = Decoder(settings_from(options))
        series = stack.enter_context(Series(decoder)) if options.csv else None
        _read(capture, decoder, series)
        batteries = decoder.batteries.known_values()
        if not decoder.frames:
            why = (
                f"none of its {capture.skipped} lines is a CAN frame"
                if capture.skipped
                else "it has no frames"
            )
            raise BatteryBusError("invalid_capture", detail=f"{options.file}: {why}")
        if not (decoder.protocol and batteries):
            raise why_no_battery(decoder)
        if series:
            series.write(options.csv)

    if capture.skipped:
        _note(
            f"skipped {capture.skipped} line(s) without a frame, the first being line {capture.first_skipped}"
        )
    if better := decoder.better_protocol:
        _note(f"the traffic looks like {better.id}; values that would be wrong are left out")
    result = {
        "protocol": decoder.protocol.id,
        "frames": decoder.frames,
        "unknown_ids": decoder.unknown_ids,
        "batteries": batteries,
    }
    if options.json:
        print(json.dumps(result))
    else:
        print(table(decoder.protocol.name, batteries))
        print(f"{decoder.frames} frames; unknown IDs: {', '.join(decoder.unknown_ids) or 'none'}")


def _note(text: str) -> None:
    print(f"battery-bus: note: {text}", file=sys.stderr)


def _read(capture: Capture, decoder: Decoder, series: Series | None) -> None:
    feed, terminal = decoder.feed, sys.stderr.isatty()
    report_at, reported = time.monotonic() + _PROGRESS_TIME, False
    for number, (now, frame) in enumerate(capture, start=1):
        feed((frame,), now)
        if series:
            series.observe(now)
        if number % _REVIEW_FRAMES == 0:
            decoder.review(now)
            if time.monotonic() >= report_at:
                print(f"{number:,} frames read", end="\r" if terminal else "\n", file=sys.stderr, flush=True)
                report_at, reported = time.monotonic() + _PROGRESS_TIME * (0.1 if terminal else 2), True
    if reported and terminal:
        print("\x1b[K", end="", file=sys.stderr)
    decoder.finish()
