import asyncio

from scripts.demo_site import start_simulator
from scripts.real_home_assistant import until


async def test_no_total_goes_down_after_sigkill(home, stack):
    kind, port = start_simulator(stack, "--protocol", "pylontech_hv")
    await home.add_battery(kind, {"host": "127.0.0.1", "port": port}, {})
    await asyncio.sleep(12)  # Home Assistant itself saves its registries late
    entities = (await home.entities())["1"]

    async def totals():
        states = [await home.state(entities[key]) for key in ("energy_charged", "energy_discharged")]
        return None if {"unavailable", "unknown"} & set(states) else [float(state) for state in states]

    first = await until(totals, "the totals")
    for seconds in (13, 24):
        await asyncio.sleep(seconds)
        before = await totals()
        home.process.kill()
        home.process.wait()
        await home.start()
        after = await until(totals, "the totals")
        assert all(later >= earlier for earlier, later in zip(before, after, strict=True))
    assert sum(after) > sum(first)
