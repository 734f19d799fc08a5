"""The dashboard's measured health, in Chromium."""

import asyncio
import json

from playwright.async_api import expect

from scripts.demo_site import add_dashboards

from .helpers import SLOW, add_simulated_battery, screenshot_all_looks


def store_measured_health(folder):
    """Give each pack a resistance and three full cycles, in which cell 7 of pack 2 emptied first."""
    [path] = folder.glob(".storage/battery_bus.*.health")
    store = json.loads(path.read_text())
    for address, health in store["data"].items():
        health["estimates"] |= {
            "chemistry": {"leader": 15, "votes": 500},
            "resistance": {"milliohms": [9.5] * 80},
            "weak_cells": {
                "offsets": [0] * 15,
                "top": {"verdicts": [0] * 3},
                "bottom": {"verdicts": [7 if address == "2" else 0] * 3},
            },
        }
    path.write_text(json.dumps(store))


async def test_health_before_and_after_it_is_measured_and_while_the_battery_is_silent(home, stack, page):
    simulator = await add_simulated_battery(home, stack, "pace")
    await add_dashboards(home)
    await page.goto(f"{home.url}/battery-bus/health")
    needs = page.locator("battery-bus-needs-card")
    await expect(needs).to_contain_text(["Still needed"] * 3, **SLOW)
    await page.save_screenshot("needs")

    await asyncio.to_thread(home.stop)
    store_measured_health(home.folder)
    await home.start()
    await page.goto(home.url)
    await expect(page.locator("battery-bus-card")).to_contain_text("Pack 2 · Cell 7 empties first", **SLOW)

    await page.goto(f"{home.url}/battery-bus/health")
    await expect(needs.first).to_contain_text("No cell empties before the othersStill needed", **SLOW)
    await expect(needs.nth(1)).not_to_contain_text("No cell empties before the others")
    graph = page.locator("hui-statistics-graph-card").filter(visible=True)
    await expect(graph).to_contain_text("Internal resistance", **SLOW)  # all packs share one graph
    assert await graph.evaluate("card => card.parentElement.config.min_y_axis") == 0
    await screenshot_all_looks(page, "health")

    simulator.set_switch("cable_pulled", "on")
    await expect(needs.first).to_contain_text("No data from the battery", timeout=120_000)
    await expect(needs.first).to_be_visible()
