"""Measures Battery Bus inside a real Home Assistant, with its recorder and frontend, beside its peers."""

import asyncio
import os
import platform
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from datetime import datetime
from itertools import islice
from pathlib import Path
from statistics import median, quantiles

import psutil
from batterybus.frames import format_frame

from scripts.real_home_assistant import free_port

from . import serial_reply
from .bench import Bench
from .sender import (
    FULL_BUS_RATE,
    HIGH_VOLTAGE_ROUND_LENGTH,
    SlcanSender,
    high_voltage,
    in_subprocess,
    low_voltage,
    noisy,
    serve_stacks,
)

ROOT = Path(__file__).parent.parent
# Frames a second: about what one real battery sends, and enough to send ten million in three minutes.
USUAL_RATE = 10
FLOOD_RATE = 60_000


def print_comparison(label: str, ours: float, **peers: float) -> None:
    """Print our CPU microseconds for one frame beside those of each peer."""
    others = (f"{name} {cost:.1f} µs ({cost / ours:.1f} times ours)" for name, cost in peers.items())
    print(f"{label}: Battery Bus {ours:.1f} µs a frame;", "; ".join(others))


async def measure_cpu(bench: Bench) -> None:
    """Measure slcan over TCP: the CPU time for a frame at two rates, lost frames, and the delay of alarms."""
    sender = SlcanSender(low_voltage)
    with in_subprocess(sender.serve):
        async with bench.tcp_entry(sender.port):
            usual_cost = await bench.frame_cost(20)
            sender.rate.value = FULL_BUS_RATE
            full_bus_cost = await bench.frame_cost(20)

            sender.toggles_alarms.value = True
            await asyncio.sleep(20)
            sender.toggles_alarms.value = False
            sender.rate.value = 0
            await asyncio.sleep(2)  # until the last frames have arrived
            lost = sender.sent.value - await bench.frames_received()
            print(f"Frames lost on the full bus: {lost} of {sender.sent.value:,}")
            await print_alarm_latency(bench, [sent_at for sent_at in sender.alarm_times if sent_at])

        sender.rate.value = FULL_BUS_RATE
        print_comparison(
            "Full bus, slcan over TCP",
            full_bus_cost,
            notifier=bench.peer_frame_cost("notifier", sender.port, 10),
            bare=bench.peer_frame_cost("bare", sender.port, 10),
        )
        sender.rate.value = USUAL_RATE
        print_comparison(
            f"{USUAL_RATE} frames/s, slcan over TCP",
            usual_cost,
            notifier=bench.peer_frame_cost("notifier", sender.port, 10),
        )


async def print_alarm_latency(bench: Bench, alarm_times: list[float]) -> None:
    """Print how long each change of a flag took from the sender to the state of the `problem` sensor."""
    problem = (await bench.home.entities())["0"]["problem"]
    await asyncio.sleep(5)  # until the recorder has committed
    history = await bench.home.command(
        "history/history_during_period",
        start_time=datetime.fromtimestamp(alarm_times[0]).astimezone().isoformat(),
        entity_ids=[problem],
        include_start_time_state=False,
    )
    state_times = [row["lu"] for row in history[problem]]  # "lu" is short for last_updated
    delays_ms = [1000 * (shown - sent) for shown, sent in zip(state_times, alarm_times, strict=True)]
    print(
        f"Alarm to state, {len(delays_ms)} edges: median {median(delays_ms):.1f} ms,"
        f" p99 {quantiles(delays_ms, n=100)[98]:.1f} ms"
    )


async def measure_virtual_bus(bench: Bench) -> None:
    """Measure the CPU time for a frame on python-can's virtual bus, at the rate of a full bus."""
    await bench.probe(virtual_rate=USUAL_RATE, root=str(ROOT))
    async with bench.entry("python_can", {"interface": "virtual", "channel": "benchmark"}):
        await bench.probe(virtual_rate=FULL_BUS_RATE)
        ours = await bench.frame_cost(10)
        await bench.probe(virtual_rate=0)
    print_comparison("Full bus, virtual", ours, notifier=bench.peer_frame_cost("notifier", 0, 10))


async def measure_scaling(bench: Bench) -> None:
    """Compare the CPU load of one device with that of many, on CAN and on Modbus."""
    print(f"Home Assistant alone: {1000 * await bench.cpu_load(10):.2f} ms of CPU a second")
    for label, connection, many in (("HV batteries", "network", 15), ("Nuvation stacks", "modbus_tcp", 36)):
        load_of_one = await measure_devices(bench, label, connection, 1)
        load_of_many = await measure_devices(bench, label, connection, many)
        print(f"{many} {label} cost {load_of_many / load_of_one:.1f} times one")


async def measure_devices(bench: Bench, label: str, connection: str, devices: int) -> float:
    """Set up this many devices, and then cut their link. Print the results and return the CPU load."""
    await bench.probe(time_loop=True)
    with ExitStack() as server:
        port = start_devices(server, connection, devices)
        await asyncio.sleep(1)
        async with bench.tcp_entry(port, connection):
            load = await bench.cpu_load(20)
            server.close()
            await asyncio.sleep(23)  # until everything has turned unavailable
            timings = await bench.probe()
    print(
        f"{devices} {label}: {1000 * load:.2f} ms of CPU a second; from set-up to loss of the"
        f" link the loop was held {1000 * timings['longest_turn']:.0f} ms at most"
        f" (longest collection {1000 * timings['longest_collection']:.0f} ms)"
    )
    return load


def start_devices(server: ExitStack, connection: str, devices: int) -> int:
    """Serve Nuvation stacks or high-voltage batteries until `server` closes, and return the port."""
    if connection == "modbus_tcp":
        port = free_port()
        server.enter_context(in_subprocess(serve_stacks, port, devices))
        return port
    round_length = HIGH_VOLTAGE_ROUND_LENGTH * devices
    sender = SlcanSender(high_voltage, devices, burst=round_length)
    sender.rate.value = round_length  # one round a second
    server.enter_context(in_subprocess(sender.serve))
    return int(sender.port)


async def measure_memory(bench: Bench) -> None:
    """Measure whether ten million noisy frames make the memory or the number of entities grow."""
    sender = SlcanSender(noisy)
    earlier_keys: set[str] = set()
    with in_subprocess(sender.serve):
        async with bench.tcp_entry(sender.port):
            await bench.frames_received()  # so that loading the diagnostics does not count as growth
            for frames in (100_000, 10_000_000):
                sender.rate.value = FLOOD_RATE
                while sender.sent.value < frames:  # noqa: ASYNC110
                    await asyncio.sleep(0.1)
                sender.rate.value = USUAL_RATE
                await asyncio.sleep(3)
                keys = await bench.entity_keys()
                # The first line gives the number of entities, and the second names those that were added.
                new_entities = ", ".join(sorted(keys - earlier_keys)) if earlier_keys else len(keys)
                print(
                    f"Memory after {await bench.frames_received():,} frames:"
                    f" {bench.resident_megabytes():.1f} MB; new entities: {new_entities or 'none'}"
                )
                earlier_keys = keys


def run_on_capture(command: list[str], capture: Path) -> tuple[float, float]:
    """Run a command with a capture as its input. Return its CPU seconds and its peak memory in megabytes."""
    with capture.open("rb") as lines:
        process = subprocess.Popen(command, stdin=lines, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        watched = psutil.Process(process.pid)
        peak_bytes = 0
        while True:
            ended_pid, status, usage = os.wait4(process.pid, os.WNOHANG)
            if ended_pid:
                break
            peak_bytes = max(peak_bytes, watched.memory_info().rss)
            time.sleep(0.1)
    if status:
        raise RuntimeError(f"{command} failed")
    return usage.ru_utime + usage.ru_stime, peak_bytes / 1e6


def write_capture(path: Path, lines: int) -> None:
    """Write a candump log of a low-voltage battery that sends its six frames once a second."""
    with path.open("w") as file:
        frames = enumerate(islice(low_voltage(), lines))
        file.writelines(f"({1.7e9 + n / 6:.6f}) can0 {format_frame(frame)}\n" for n, frame in frames)


async def measure_decode(bench: Bench) -> None:
    """Measure `battery-bus decode` on two long captures, and `cantools decode` on the shorter one."""
    capture = bench.folder / "capture.log"
    our_command = [sys.executable, "-m", "batterybus", "decode", "--json"]
    their_command = [sys.executable, "-m", "cantools", "decode", "--no-strict", "-s", str(bench.dbc)]
    for lines in (1_000_000, 10_000_000):
        write_capture(capture, lines)
        ours, megabytes = run_on_capture(our_command, capture)
        print(f"decode, {lines:,} lines: {ours:.1f} s, {megabytes:.0f} MB")
        if lines == 1_000_000:
            theirs, _ = run_on_capture(their_command, capture)
            print(f"cantools decode, {lines:,} lines: {theirs:.1f} s ({theirs / ours:.1f} times ours)")


async def measure_serial(_: Bench) -> None:
    """Measure the decoding of one RS-485 reply, which needs no Home Assistant."""
    serial_reply.main()


PARTS = {
    "cpu": measure_cpu,
    "memory": measure_memory,
    "virtual": measure_virtual_bus,
    "scale": measure_scaling,
    "decode": measure_decode,
    "serial": measure_serial,
}


async def main(names: list[str]) -> None:
    """Run the named parts, or all of them, in one Home Assistant."""
    if unknown := set(names) - PARTS.keys():
        sys.exit(f"no part {min(unknown)}; there are {', '.join(PARTS)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder))
        try:
            await bench.home.start()
            for name in names or PARTS:
                await PARTS[name](bench)
                sys.stdout.flush()
        finally:
            bench.home.stop()


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1:]))
