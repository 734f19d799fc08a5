import asyncio
import re

from playwright.async_api import expect

from scripts.demo_site import furnish, start_simulator
from scripts.real_home_assistant import until


async def test_the_demo_the_device_page_and_the_energy_dashboard(home, stack, page):
    kind, port = start_simulator(stack, "--protocol", "pylontech_hv")
    await home.add_battery(kind, {"host": "127.0.0.1", "port": port}, {"commands": True})
    await furnish(home)
    entities = (await home.entities())["1"]

    # The simulated battery starts by discharging.
    assert await home.state(entities["status"]) == "discharging"
    assert (
        float(await home.state(entities["output_power"])) > 0 > float(await home.state(entities["current"]))
    )

    async def booked():
        """Home Assistant compiles its statistics every five minutes."""
        totals = [entities["energy_charged"], entities["energy_discharged"]]
        rows = await home.command(
            "recorder/statistics_during_period",
            start_time="2020-01-01T00:00:00Z",
            period="5minute",
            statistic_ids=totals,
        )
        await asyncio.sleep(5)
        return all(rows.get(total) and rows[total][-1]["sum"] > 0.02 for total in totals)

    await until(booked, "the statistics", 700)
    assert (await home.command("energy/validate"))["energy_sources"] == [[]]

    await page.goto(home.url)
    await expect(page.get_by_text("Cells and limits")).to_be_visible(timeout=30_000)
    await page.shoot("dashboard")

    device = (await home.command("config/entity_registry/get", entity_id=entities["voltage"]))["device_id"]
    await page.goto(f"{home.url}/config/devices/device/{device}")
    await expect(page.get_by_text("by PYLONTECH")).to_be_visible(timeout=30_000)
    await page.shoot("device")

    await page.goto(f"{home.url}/energy")
    for way in ("out", "in"):
        flow = page.locator(f"hui-energy-distribution-card .battery-{way}").first
        await expect(flow).to_have_text(
            re.compile(r"^\s*(0\.\d*[1-9]\d* kWh|[1-9][\d.]* k?Wh)"), timeout=30_000
        )
    await page.shoot("energy")
