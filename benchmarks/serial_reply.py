"""The CPU time from the bytes of one 0x42 reply to its values, beside python-pylontech's."""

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


def replies() -> list[bytes]:
    """Each is different, so that no cache helps."""
    frame = parse(Packs(pylontech_rs485.PROTOCOL).answer(REQUEST))
    assert frame
    first_cells = ((3000 + number).to_bytes(2) for number in range(REPLIES))
    return [frame._replace(info=frame.info[:3] + cell + frame.info[5:]).build() for cell in first_cells]


def cost(decode: Callable[[bytes], object], frames: list[bytes]) -> float:
    start = time.process_time()
    for frame in frames:
        decode(frame)
    return 1e6 * (time.process_time() - start) / len(frames)


def main() -> None:
    splitter, reader, peer = Splitter(), Reader(Settings()), Pylontech.__new__(Pylontech)  # without a port

    def ours(data: bytes) -> object:
        (message,) = splitter.feed(data)
        readings = reader.read(Exchange(REQUEST, message.data))
        return readings and readings[0].values["cell_voltage_1"]

    def theirs(data: bytes) -> object:
        frame = peer._decode_frame(peer._decode_hw_frame(data))
        return peer.get_values_single_fmt.parse(frame.info[1:]).CellVoltages[0]

    frames = replies()
    assert list(map(ours, frames)) == list(map(theirs, frames))
    runs = [(cost(ours, frames), cost(theirs, frames)) for _ in range(RUNS)]
    our_best, their_best = map(min, zip(*runs, strict=True))
    print(
        f"One 0x42 reply: Battery Bus {our_best:.1f} µs;"
        f" python-pylontech {their_best:.1f} µs ({their_best / our_best:.1f} times ours)"
    )


if __name__ == "__main__":
    main()
