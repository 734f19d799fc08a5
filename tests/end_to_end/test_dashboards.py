import asyncio
import re
from datetime import UTC, datetime

import pytest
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
        return all(rows.get(total) and rows[total][-1]["sum"] > 0.02 for total in totals) and rows

    # The dashboard shows whole hours. Rather than wait for one, book what was compiled as this hour's row.
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0).isoformat()
    sums = {total: rows[-1]["sum"] for total, rows in (await until(booked, "the statistics", 700)).items()}
    for total, kwh in sums.items():
        about = {"statistic_id": total, "source": "recorder", "name": None, "has_sum": True, "mean_type": 0}
        about |= {"unit_class": "energy", "unit_of_measurement": "kWh"}
        await home.command("recorder/import_statistics", metadata=about, stats=[{"start": hour, "sum": kwh}])
    assert (await home.command("energy/validate"))["energy_sources"] == [[]]

    await page.goto(home.url)
    await expect(page.locator("battery-bus-card .charge")).to_be_visible(timeout=30_000)
    await page.shoot("dashboard")

    device = (await home.command("config/entity_registry/get", entity_id=entities["voltage"]))["device_id"]
    await page.goto(f"{home.url}/config/devices/device/{device}")
    await expect(page.get_by_text("by PYLONTECH")).to_be_visible(timeout=30_000)
    await page.shoot("device")

    await page.goto(f"{home.url}/energy")
    for way, key in (("out", "energy_discharged"), ("in", "energy_charged")):
        flow = page.locator(f"hui-energy-distribution-card .battery-{way}").first
        await expect(flow).to_have_text(re.compile(r"[1-9].*Wh"), timeout=30_000)
        number, unit = (await flow.inner_text()).split()
        assert float(number) / (1000 if unit == "Wh" else 1) == pytest.approx(sums[entities[key]], abs=0.006)
    await page.shoot("energy")

    # The live view, with the battery as a source.
    async def discharging():
        return float(await home.state(entities["current"])) < -5

    await until(discharging, "a discharge")
    await page.goto(f"{home.url}/energy/now")
    await expect(page.locator("hui-power-total-badge")).to_contain_text(
        re.compile(r"[1-9][\d.]*\s*kW"), timeout=30_000
    )
    await page.shoot("power")
