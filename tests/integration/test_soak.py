"""The soak test: hours of link cuts, reloads, corrupt bytes and clock jumps, in simulated time.

Nothing may leak, and the energy totals must stay right. scripts/soak runs a week, with 200 reloads.
"""

import asyncio
import os
import random
import struct
import threading
import time
from datetime import timedelta
from itertools import pairwise

import pytest
from homeassistant.util import dt as dt_util

from tests.traffic import PYLONTECH_LV

HOURS = float(os.environ.get("BATTERY_BUS_HOURS", "2"))
# A week of 168 hours has 200 reloads, and as many of each other disturbance.
RELOADS = max(round(200 * HOURS / 168), 10)
IDLE_FRAMES = PYLONTECH_LV | {"356": "88130000D700"}
WATT_SECONDS_PER_KWH = 3.6e6


def count_resources():
    """Return the numbers of tasks, threads and open files. The executors' own threads are left out."""
    threads = [
        thread for thread in threading.enumerate() if not thread.name.startswith(("SyncWorker", "asyncio"))
    ]
    return len(asyncio.all_tasks()), len(threads), len(os.listdir("/proc/self/fd"))  # noqa: PTH208


class WanderingBattery:
    """Sends a randomly drifting current, and counts the energy that Battery Bus could see."""

    def __init__(self, gateway, rng):
        self._gateway = gateway
        self._rng = rng
        self._deciamps = 0
        self._last_watts = None
        """The power in the previous sample, or None if Battery Bus cannot count from that sample on."""
        self.charged_kwh = 0
        self.discharged_kwh = 0

    async def run(self, seconds):
        """Send one round of frames each second."""
        for _ in range(seconds):
            self._deciamps = max(-900, min(900, self._deciamps + self._rng.randint(-60, 60)))
            centivolts = 5000 + self._deciamps // 5
            measurements = struct.pack("<hhh", centivolts, self._deciamps, 215)
            self._gateway.emit(PYLONTECH_LV | {"356": measurements.hex()})
            if any(client.get("open") for client in self._gateway.clients.values()):
                self._count(centivolts * self._deciamps / 1000)
            else:
                self.mark_gap()
            await asyncio.sleep(1)

    def mark_gap(self):
        """Count no energy between the previous sample and the next."""
        self._last_watts = None

    def _count(self, watts):
        """Add the second since the previous sample. It uses fine steps, and not the product's rule."""
        if self._last_watts is not None:
            steps = 20
            for step in range(steps):
                step_watts = self._last_watts + (watts - self._last_watts) * (step + 0.5) / steps
                kwh = step_watts / steps / WATT_SECONDS_PER_KWH
                if kwh > 0:
                    self.charged_kwh += kwh
                else:
                    self.discharged_kwh -= kwh
        self._last_watts = watts


@pytest.mark.timeout(100 + 20 * HOURS)
async def test_soak(owner, gateway, hass, monkeypatch):
    rng = random.Random(4)
    battery = WanderingBattery(gateway, rng)
    await owner.add(dict(IDLE_FRAMES))
    gateway.frames = {}
    states_by_total = {key: owner.watch(key) for key in ("energy_charged", "energy_discharged")}
    resources_at_start = count_resources()

    async def reload():
        await hass.config_entries.async_reload(owner.entry.entry_id)

    async def unload_and_set_up():
        await owner.unload_and_set_up()
        battery.mark_gap()

    async def cut_the_link():
        await gateway.stop()
        await battery.run(rng.randint(1, 200))
        await gateway.start()

    async def restart_the_battery():
        await asyncio.sleep(13.5)
        gateway.emit({"351": "00" * 8})
        battery.mark_gap()

    async def send_garbage():
        gateway.write(rng.randbytes(300))

    async def jump_the_clock():
        shift = timedelta(hours=rng.randint(-48, 48))
        monkeypatch.setattr(dt_util, "utcnow", lambda: dt_util.utc_from_timestamp(time.time()) + shift)

    disturbances = [reload, unload_and_set_up] * (RELOADS // 2)
    disturbances += [cut_the_link, restart_the_battery, send_garbage, jump_the_clock] * RELOADS
    rng.shuffle(disturbances)
    await asyncio.sleep(11)
    for disturb in disturbances:
        await battery.run(int(HOURS * 3600 / len(disturbances)))
        await disturb()
    await battery.run(30)
    # Return to the idle battery of the start, after a gap that is too long to be counted.
    await owner.unload_and_set_up()
    await asyncio.sleep(11)
    gateway.frames = dict(IDLE_FRAMES)
    await asyncio.sleep(15.5)

    assert count_resources() == resources_at_start
    shown = [owner.states()[key] for key in states_by_total]
    expected = [battery.charged_kwh, battery.discharged_kwh]
    assert shown == pytest.approx(expected, rel=0.001)
    for states in states_by_total.values():
        totals = [float(state.state) for state in states if state.state != "unavailable"]
        assert all(earlier <= later for earlier, later in pairwise(totals))
    assert not owner.issues()
    print(f"{HOURS:.0f} h, {RELOADS} reloads: {shown} kWh against {expected}")
