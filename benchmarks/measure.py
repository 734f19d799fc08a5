"""Battery Bus inside a real Home Assistant, with its recorder and frontend, beside its peers."""

import asyncio
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from datetime import datetime
from itertools import islice
from pathlib import Path
from statistics import median, quantiles
from typing import Any

import psutil
from batterybus.frames import format_frame

from scripts.real_home_assistant import RealHomeAssistant, free_port

from . import serial_reply
from .sender import Bus, elsewhere, high_voltage, low_voltage, noisy, serve_stacks

FULL_BUS = 4000
ROOT = Path(__file__).parent.parent


class Bench:
    """One Home Assistant, to which entries are added and from which they are removed."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.dbc = folder, folder / "pylontech_lv.dbc"
        self.dbc.write_bytes(
            subprocess.check_output([sys.executable, "-m", "batterybus", "dbc", "pylontech_lv"])
        )
        self.home = RealHomeAssistant(folder / "home", free_port())
        shutil.copytree(Path(__file__).parent / "probe", folder / "home" / "custom_components" / "probe")
        with (folder / "home" / "configuration.yaml").open("a") as configuration:
            configuration.write("probe:\n")
        self._entry = ""

    async def probe(self, **data: Any) -> dict[str, float]:
        reply = await self.home.request("POST", "/api/services/probe/read?return_response", json=data)
        return dict(reply["service_response"])

    @asynccontextmanager
    async def entry(self, kind: str, link: dict[str, Any]) -> AsyncIterator[None]:
        self._entry = await self.home.add_battery(kind, link, {})
        await asyncio.sleep(15)  # until the entities are there and the registries saved
        yield
        await self.home.request("DELETE", f"/api/config/config_entries/entry/{self._entry}")

    def tcp(self, port: int, kind: str = "network") -> Any:
        return self.entry(kind, {"host": "127.0.0.1", "port": port})

    async def frames(self) -> int:
        report = await self.home.request("GET", f"/api/diagnostics/config_entry/{self._entry}")
        return int(report["data"]["frames_received"])

    async def load(self, seconds: float) -> float:
        """The whole process's CPU seconds a second."""
        before, start = (await self.probe())["cpu"], time.monotonic()
        await asyncio.sleep(seconds)
        return ((await self.probe())["cpu"] - before) / (time.monotonic() - start)

    async def cost(self, seconds: float) -> float:
        """The whole process's CPU microseconds a frame."""
        await asyncio.sleep(2)
        before, start = await self.frames(), time.monotonic()
        load = await self.load(seconds)
        return 1e6 * load * (time.monotonic() - start) / (await self.frames() - before)

    def peer(self, name: str, port: int, seconds: float) -> float:
        command = [sys.executable, "-m", "benchmarks.peers", name, str(port), str(seconds), str(self.dbc)]
        return float(subprocess.check_output(command))

    def resident(self) -> float:
        return float(
            psutil.Process(self.home.process.pid if self.home.process else 0).memory_info().rss / 1e6
        )


def compare(label: str, ours: float, **peers: float) -> None:
    others = (f"{name} {cost:.1f} µs ({cost / ours:.1f} times ours)" for name, cost in peers.items())
    print(f"{label}: Battery Bus {ours:.1f} µs a frame;", "; ".join(others))


async def cpu(bench: Bench) -> None:
    bus = Bus(low_voltage)
    with elsewhere(bus.play):
        async with bench.tcp(bus.port):
            slow = await bench.cost(20)
            bus.rate.value = FULL_BUS
            full = await bench.cost(20)
            bus.alarms.value = True
            await asyncio.sleep(20)
            bus.alarms.value, bus.rate.value = False, 0
            await asyncio.sleep(2)
            print(
                f"Frames lost on the full bus: {bus.sent.value - await bench.frames()} of {bus.sent.value:,}"
            )
            await report_latency(bench, [edge for edge in bus.edges if edge])
        bus.rate.value = FULL_BUS
        compare(
            "Full bus, slcan over TCP",
            full,
            notifier=bench.peer("notifier", bus.port, 10),
            bare=bench.peer("bare", bus.port, 10),
        )
        bus.rate.value = 10
        compare("10 frames/s, slcan over TCP", slow, notifier=bench.peer("notifier", bus.port, 10))


async def report_latency(bench: Bench, edges: list[float]) -> None:
    problem = (await bench.home.entities())["0"]["problem"]
    await asyncio.sleep(5)  # for the recorder's commit
    start = datetime.fromtimestamp(edges[0]).astimezone().isoformat()
    query = {"start_time": start, "entity_ids": [problem], "include_start_time_state": False}
    history = await bench.home.command("history/history_during_period", **query)
    delays = [1000 * (row["lu"] - edge) for row, edge in zip(history[problem], edges, strict=True)]
    print(
        f"Alarm to state, {len(delays)} edges: median {median(delays):.1f} ms,"
        f" p99 {quantiles(delays, n=100)[98]:.1f} ms"
    )


async def virtual(bench: Bench) -> None:
    await bench.probe(virtual_rate=10, root=str(ROOT))
    async with bench.entry("python_can", {"interface": "virtual", "channel": "benchmark"}):
        await bench.probe(virtual_rate=FULL_BUS)
        ours = await bench.cost(10)
        await bench.probe(virtual_rate=0)
    compare("Full bus, virtual", ours, notifier=bench.peer("notifier", 0, 10))


async def scale(bench: Bench) -> None:
    print(f"Home Assistant alone: {1000 * await bench.load(10):.2f} ms of CPU a second")
    for label, kind, counts in (
        ("HV batteries", "network", (1, 15)),
        ("Nuvation stacks", "modbus_tcp", (1, 36)),
    ):
        loads = []
        for number in counts:
            bus, port = Bus(high_voltage, number, burst=9 * number), free_port()
            bus.rate.value = 9 * number
            can = kind == "network"
            await bench.probe(watch=True)
            source = ExitStack()
            source.enter_context(elsewhere(bus.play) if can else elsewhere(serve_stacks, port, number))
            await asyncio.sleep(1)
            async with bench.tcp(bus.port if can else port, kind):
                loads.append(await bench.load(20))
                source.close()
                await asyncio.sleep(23)  # until everything has turned unavailable
                held = await bench.probe()
            print(
                f"{number} {label}: {1000 * loads[-1]:.2f} ms of CPU a second; from set-up to loss of the"
                f" link the loop was held {1000 * held['hold']:.0f} ms at most"
                f" (longest collection {1000 * held['collection']:.0f} ms)"
            )
        print(f"{counts[1]} {label} cost {loads[1] / loads[0]:.1f} times one")


async def memory(bench: Bench) -> None:
    bus, before = Bus(noisy), set[str]()
    with elsewhere(bus.play):
        async with bench.tcp(bus.port):
            await bench.frames()
            for frames in (100_000, 10_000_000):
                bus.rate.value = 60_000
                while bus.sent.value < frames:  # noqa: ASYNC110
                    await asyncio.sleep(0.1)
                bus.rate.value = 10
                await asyncio.sleep(3)
                keys = {key for device in (await bench.home.entities()).values() for key in device}
                new = ", ".join(sorted(keys - before)) if before else len(keys)
                print(
                    f"Memory after {await bench.frames():,} frames: {bench.resident():.1f} MB;"
                    f" new entities: {new or 'none'}"
                )
                before = keys


def timed(command: list[str], capture: Path) -> tuple[float, float]:
    """CPU seconds and peak megabytes."""
    with capture.open("rb") as lines:
        process = subprocess.Popen(command, stdin=lines, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        watched, peak = psutil.Process(process.pid), 0
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            peak = max(peak, watched.memory_info().rss)
            time.sleep(0.1)
    if ended[1]:
        raise RuntimeError(f"{command} failed")
    return ended[2].ru_utime + ended[2].ru_stime, peak / 1e6


async def decode(bench: Bench) -> None:
    capture = bench.folder / "capture.log"
    for lines in (1_000_000, 10_000_000):
        with capture.open("w") as file:
            frames = enumerate(islice(low_voltage(), lines))
            file.writelines(f"({1.7e9 + n / 6:.6f}) can0 {format_frame(frame)}\n" for n, frame in frames)
        seconds, size = timed([sys.executable, "-m", "batterybus", "decode", "--json"], capture)
        print(f"decode, {lines:,} lines: {seconds:.1f} s, {size:.0f} MB")
        if lines == 1_000_000:
            theirs, _ = timed(
                [sys.executable, "-m", "cantools", "decode", "--no-strict", "-s", str(bench.dbc)], capture
            )
            print(f"cantools decode, {lines:,} lines: {theirs:.1f} s ({theirs / seconds:.1f} times ours)")


async def serial(_: Bench) -> None:
    serial_reply.main()


PARTS = {part.__name__: part for part in (cpu, memory, virtual, scale, decode, serial)}


async def main(names: list[str]) -> None:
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
