"""Measures the CPU time from the bytes of one 0x42 reply to its values, for us and for python-pylontech."""

import time
from collections.abc import Callable
from typing import Final

from batterybus import Settings
from batterybus.buses.serial.reader import Reader
from batterybus.framing.ascii import parse
from batterybus.framing.base import Exchange
from batterybus.framing.splitter import Splitter
from batterybus.protocols.serial import pylontech_rs485
from batterybus.simulator.packs import Packs
from pylontech import Pylontech

REPLIES: Final = 500
RUNS: Final = 15
REQUEST: Final = pylontech_rs485.PROTOCOL.probes[0]


def build_replies() -> list[bytes]:
    """Return replies that each have another voltage in the first cell, so that no cache helps."""
    frame = parse(Packs(pylontech_rs485.PROTOCOL).answer(REQUEST))
    assert frame
    replies = []
    for number in range(REPLIES):
        first_cell = (3000 + number).to_bytes(2)  # mV
        info = frame.info[:3] + first_cell + frame.info[5:]
        replies.append(frame._replace(info=info).build())
    return replies


def microseconds_per_frame(decode: Callable[[bytes], object], frames: list[bytes]) -> float:
    """Return the CPU time that `decode` takes for one frame, on average, in microseconds."""
    start = time.process_time()
    for frame in frames:
        decode(frame)
    return 1e6 * (time.process_time() - start) / len(frames)


def main() -> None:
    """Check that both decoders agree, run them in turns, and print the best time of each."""
    splitter = Splitter()
    reader = Reader(Settings())
    peer = Pylontech.__new__(Pylontech)  # its __init__ would open a serial port

    def ours(data: bytes) -> object:
        (message,) = splitter.feed(data)
        readings = reader.read(Exchange(REQUEST, message.data))
        return readings and readings[0].values["cell_voltage_1"]

    def theirs(data: bytes) -> object:
        frame = peer._decode_frame(peer._decode_hw_frame(data))
        return peer.get_values_single_fmt.parse(frame.info[1:]).CellVoltages[0]

    frames = build_replies()
    assert list(map(ours, frames)) == list(map(theirs, frames))
    our_times = []
    their_times = []
    for _ in range(RUNS):
        our_times.append(microseconds_per_frame(ours, frames))
        their_times.append(microseconds_per_frame(theirs, frames))
    our_best = min(our_times)
    their_best = min(their_times)
    print(
        f"One 0x42 reply: Battery Bus {our_best:.1f} µs;"
        f" python-pylontech {their_best:.1f} µs ({their_best / our_best:.1f} times ours)"
    )


if __name__ == "__main__":
    main()
