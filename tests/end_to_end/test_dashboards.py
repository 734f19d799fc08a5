"""The demo's dashboard, the device page and the Energy dashboard, in Chromium."""

import asyncio
import re
from datetime import UTC, datetime

import pytest
from playwright.async_api import expect

from scripts.demo_site import add_dashboards, start_simulator
from scripts.real_home_assistant import wait_until


async def compiled_sums(home, entity_ids):
    """Return each total's latest sum in kWh, or None until the statistics show some energy for all of them.

    Home Assistant compiles its statistics every five minutes.
    """
    rows = await home.command(
        "recorder/statistics_during_period",
        start_time="2020-01-01T00:00:00Z",
        period="5minute",
        statistic_ids=entity_ids,
    )
    await asyncio.sleep(5)
    if not all(rows.get(entity_id) for entity_id in entity_ids):
        return None
    sums = {entity_id: rows[entity_id][-1]["sum"] for entity_id in entity_ids}
    return sums if min(sums.values()) > 0.02 else None


async def import_as_this_hour(home, kwh_by_entity):
    """Store the sums as the statistics of this hour, because the Energy dashboard shows only whole hours."""
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0).isoformat()
    for entity_id, kwh in kwh_by_entity.items():
        metadata = {
            "statistic_id": entity_id,
            "source": "recorder",
            "name": None,
            "has_sum": True,
            "mean_type": 0,
            "unit_class": "energy",
            "unit_of_measurement": "kWh",
        }
        await home.command(
            "recorder/import_statistics", metadata=metadata, stats=[{"start": hour, "sum": kwh}]
        )


async def test_the_demo_the_device_page_and_the_energy_dashboard(home, stack, page):
    simulator = start_simulator(stack, "--protocol", "pylontech_hv")
    await home.add_battery(simulator.connection, simulator.link, {"commands": True})
    await add_dashboards(home)
    entities = (await home.entities())["1"]

    # The simulated battery starts by discharging.
    assert await home.state(entities["status"]) == "discharging"
    assert float(await home.state(entities["output_power"])) > 0
    assert float(await home.state(entities["current"])) < 0

    totals = [entities["energy_charged"], entities["energy_discharged"]]
    kwh_by_entity = await wait_until(lambda: compiled_sums(home, totals), "the statistics", 700)
    await import_as_this_hour(home, kwh_by_entity)
    assert (await home.command("energy/validate"))["energy_sources"] == [[]]

    await page.goto(home.url)
    await expect(page.locator("battery-bus-card .charge")).to_be_visible(timeout=30_000)
    await page.save_screenshot("dashboard")

    device = (await home.command("config/entity_registry/get", entity_id=entities["voltage"]))["device_id"]
    await page.goto(f"{home.url}/config/devices/device/{device}")
    await expect(page.get_by_text("by PYLONTECH")).to_be_visible(timeout=30_000)
    await page.save_screenshot("device")

    await page.goto(f"{home.url}/energy")
    for direction, key in (("out", "energy_discharged"), ("in", "energy_charged")):
        flow = page.locator(f"hui-energy-distribution-card .battery-{direction}").first
        await expect(flow).to_have_text(re.compile(r"[1-9].*Wh"), timeout=30_000)
        number, unit = (await flow.inner_text()).split()
        kwh = float(number) / 1000 if unit == "Wh" else float(number)
        assert kwh == pytest.approx(kwh_by_entity[entities[key]], abs=0.006)
    await page.save_screenshot("energy")

    # The live view shows the battery as a source while it discharges.
    async def is_discharging():
        return float(await home.state(entities["current"])) < -5

    await wait_until(is_discharging, "a discharge")
    await page.goto(f"{home.url}/energy/now")
    await expect(page.locator("hui-power-total-badge")).to_contain_text(
        re.compile(r"[1-9][\d.]*\s*kW"), timeout=30_000
    )
    await page.save_screenshot("power")
