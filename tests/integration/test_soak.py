"""Hours of trouble in simulated time. scripts/soak makes it a week, with 200 reloads."""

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
RELOADS = max(round(200 * HOURS / 168), 10)


def resources():
    threads = [
        thread for thread in threading.enumerate() if not thread.name.startswith(("SyncWorker", "asyncio"))
    ]
    return len(asyncio.all_tasks()), len(threads), len(os.listdir("/proc/self/fd"))  # noqa: PTH208


def kwh(before, after):
    """Charged and discharged in the second between two samples, by fine steps and not by the product's rule."""
    watts = [before + (after - before) * (step + 0.5) / 20 for step in range(20)]
    return sum(w for w in watts if w > 0) / 72e6, -sum(w for w in watts if w < 0) / 72e6


@pytest.mark.timeout(100 + 20 * HOURS)
async def test_soak(owner, gateway, hass, monkeypatch):
    chance, account, last_heard, load = random.Random(4), [0, 0], None, 0
    await owner.add(PYLONTECH_LV | {"356": "88130000D700"})
    gateway.frames = {}
    seen = {key: owner.watch(key) for key in ("energy_charged", "energy_discharged")}
    start = resources()

    async def run(seconds):
        nonlocal last_heard, load
        for _ in range(seconds):
            load = max(-900, min(900, load + chance.randint(-60, 60)))
            gateway.emit(PYLONTECH_LV | {"356": struct.pack("<hhh", 5000 + load // 5, load, 215).hex()})
            heard = (
                (5000 + load // 5) * load / 1000
                if any(c.get("open") for c in gateway.clients.values())
                else None
            )
            if None not in (heard, last_heard):
                account[:] = map(sum, zip(account, kwh(last_heard, heard), strict=True))
            last_heard = heard
            await asyncio.sleep(1)

    async def cut_the_link():
        await gateway.stop()
        await run(chance.randint(1, 200))
        await gateway.start()

    async def restart_the_battery():
        await asyncio.sleep(13.5)
        gateway.emit({"351": "00" * 8})

    async def corrupt():
        gateway.write(chance.randbytes(300))

    async def jump_the_clock():
        shift = timedelta(hours=chance.randint(-48, 48))
        monkeypatch.setattr(dt_util, "utcnow", lambda: dt_util.utc_from_timestamp(time.time()) + shift)

    async def reload():
        await hass.config_entries.async_reload(owner.entry.entry_id)

    troubles = [reload, owner.start_anew] * (RELOADS // 2) + [
        cut_the_link,
        restart_the_battery,
        corrupt,
        jump_the_clock,
    ] * RELOADS
    chance.shuffle(troubles)
    await asyncio.sleep(11)
    for trouble in troubles:
        await run(int(HOURS * 3600 / len(troubles)))
        await trouble()
        if trouble in (owner.start_anew, restart_the_battery):
            last_heard = None
    await run(30)
    await owner.start_anew()
    await asyncio.sleep(11)
    gateway.frames = PYLONTECH_LV | {"356": "88130000D700"}
    await asyncio.sleep(15.5)

    assert resources() == start
    assert [owner.states()[key] for key in seen] == pytest.approx(account, rel=0.001)
    for states in seen.values():
        totals = [float(state.state) for state in states if state.state != "unavailable"]
        assert all(earlier <= later for earlier, later in pairwise(totals))
    assert not owner.issues()
    print(f"{HOURS:.0f} h, {RELOADS} reloads: {[owner.states()[key] for key in seen]} kWh against {account}")
