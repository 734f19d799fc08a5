"""The energy totals when Home Assistant is killed without a chance to save."""

import asyncio

from scripts.demo_site import start_simulator
from scripts.real_home_assistant import wait_until


async def test_no_total_goes_down_after_sigkill(home, stack):
    simulator = start_simulator(stack, "--protocol", "pylontech_hv")
    await home.add_battery(simulator.connection, simulator.link, {})
    await asyncio.sleep(12)  # until Home Assistant has saved its registries
    entities = (await home.entities())["1"]

    async def totals():
        """Return the charged and the discharged energy, or None while either has no value."""
        states = [await home.state(entities[key]) for key in ("energy_charged", "energy_discharged")]
        if "unavailable" in states or "unknown" in states:
            return None
        return [float(state) for state in states]

    first = await wait_until(totals, "the totals")
    for seconds in (13, 24):
        await asyncio.sleep(seconds)
        before = await totals()
        home.process.kill()
        home.process.wait()
        await home.start()
        after = await wait_until(totals, "the totals")
        assert all(later >= earlier for earlier, later in zip(before, after, strict=True))
    assert sum(after) > sum(first)
