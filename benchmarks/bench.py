"""The Home Assistant that the benchmarks run in, and the measurements that can be taken from it."""

import asyncio
import shutil
import subprocess
import sys
import time
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from pathlib import Path
from typing import Any

import psutil

from scripts.real_home_assistant import RealHomeAssistant, free_port


class Bench:
    """A real Home Assistant with the probe integration. Each benchmark adds an entry and removes it again."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.dbc = folder / "pylontech_lv.dbc"
        self.dbc.write_bytes(
            subprocess.check_output([sys.executable, "-m", "batterybus", "dbc", "pylontech_lv"])
        )
        self.home = RealHomeAssistant(folder / "home", free_port())
        shutil.copytree(Path(__file__).parent / "probe", folder / "home" / "custom_components" / "probe")
        with (folder / "home" / "configuration.yaml").open("a") as configuration:
            configuration.write("probe:\n")
        self._entry_id = ""

    async def probe(self, **fields: Any) -> dict[str, float]:
        """Call the probe integration's action and return its measurements."""
        reply = await self.home.request("POST", "/api/services/probe/read?return_response", json=fields)
        return dict(reply["service_response"])

    @asynccontextmanager
    async def entry(self, connection: str, link: dict[str, Any]) -> AsyncIterator[None]:
        """Add a Battery Bus entry for the length of the block."""
        self._entry_id = await self.home.add_battery(connection, link, {})
        await asyncio.sleep(15)  # until the entities exist and the registries are saved
        yield
        await self.home.request("DELETE", f"/api/config/config_entries/entry/{self._entry_id}")

    def tcp_entry(self, port: int, connection: str = "network") -> AbstractAsyncContextManager[None]:
        """Add an entry that reads a loopback port, for the length of the block."""
        return self.entry(connection, {"host": "127.0.0.1", "port": port})

    async def frames_received(self) -> int:
        """Return how many frames the entry has received, from its diagnostics."""
        report = await self.home.request("GET", f"/api/diagnostics/config_entry/{self._entry_id}")
        return int(report["data"]["frames_received"])

    async def cpu_load(self, seconds: float) -> float:
        """Measure for `seconds`, and return the share of one core that the whole process used."""
        before = await self.probe()
        start = time.monotonic()
        await asyncio.sleep(seconds)
        after = await self.probe()
        return (after["cpu"] - before["cpu"]) / (time.monotonic() - start)

    async def frame_cost(self, seconds: float) -> float:
        """Warm up, measure for `seconds`, and return the whole process's CPU microseconds for one frame."""
        await asyncio.sleep(2)
        frames_before = await self.frames_received()
        start = time.monotonic()
        load = await self.cpu_load(seconds)
        cpu_seconds = load * (time.monotonic() - start)
        frames = await self.frames_received() - frames_before
        return 1e6 * cpu_seconds / frames

    def peer_frame_cost(self, name: str, port: int, seconds: float) -> float:
        """Run a peer from peers.py in a process of its own, and return its CPU microseconds for one frame."""
        command = [sys.executable, "-m", "benchmarks.peers", name, str(port), str(seconds), str(self.dbc)]
        return float(subprocess.check_output(command))

    def resident_megabytes(self) -> float:
        """Return the memory that the running Home Assistant uses."""
        assert self.home.process
        return float(psutil.Process(self.home.process.pid).memory_info().rss / 1e6)

    async def entity_keys(self) -> set[str]:
        """Return the keys of the enabled entities of all devices."""
        by_address = await self.home.entities()
        return {key for entities in by_address.values() for key in entities}
