"""The cards and the dashboard, in Chromium."""

import asyncio
import re

import pytest
from batterybus.protocols import PROTOCOLS
from batterybus.simulator.serve import serve_slcan
from batterybus.simulator.traffic import Simulation
from playwright.async_api import expect

from scripts.demo_site import add_dashboards

from .helpers import SLOW, add_simulated_battery, screenshot_all_looks

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.mark.parametrize("protocol", ["pylontech_lv", "nuvation_can"])
async def test_both_cards_show_in_every_fresh_profile(home, stack, browser, protocol):
    await add_simulated_battery(home, stack, protocol)
    await add_dashboards(home)
    for _ in range(20):
        async with await browser.new_context() as profile:
            page = await profile.new_page()
            await page.goto(home.url)
            await expect(page.locator("battery-bus-card .charge")).to_contain_text("%", **SLOW)
            await expect(page.locator("battery-bus-cells-card h2")).to_have_text("Cells")


async def test_the_dashboard_is_added_by_clicking_and_markup_in_a_name_is_shown_as_text(home, stack, page):
    await add_simulated_battery(home, stack, "pylontech_lv")
    await page.goto(f"{home.url}/config/lovelace/dashboards")
    await page.get_by_role("button", name="Add dashboard").click(**SLOW)
    await page.get_by_text("Battery Bus", exact=True).click(**SLOW)
    await page.get_by_role("button", name="Create").click(**SLOW)
    await page.locator("#sidebar-panel-battery-bus").click(**SLOW)
    await expect(page.locator("battery-bus-card .charge")).to_contain_text("%", **SLOW)

    dialogs = []
    page.on("dialog", dialogs.append)
    [battery] = await home.command("battery_bus/batteries")
    await home.command("config/device_registry/update", device_id=battery["id"], name_by_user=MARKUP)
    await expect(page.locator("battery-bus-card h2")).to_have_text(MARKUP, **SLOW)
    await expect(page.locator("battery-bus-cells-card")).to_contain_text("Only the lowest and highest")
    await page.save_screenshot("markup")
    assert not dialogs
    assert not await page.locator("battery-bus-card img").count()


async def test_the_card_says_what_is_wrong_and_where(home, stack, page):
    simulator = await add_simulated_battery(home, stack, "growatt_lv")
    await add_dashboards(home)
    await page.goto(home.url)
    first_banner = page.locator("battery-bus-card .banner").first
    await expect(first_banner).to_have_class(re.compile("ok"), **SLOW)
    await screenshot_all_looks(page, "healthy")
    assert not await page.locator("battery-bus-cells-card .stray").count()
    for name, expected_text in (
        ("cable_pulled", "No data"),
        ("weak_cell", "Lowest: Cell 7"),
        ("trip", "Protection"),
    ):
        simulator.set_switch(name, "on")
        await expect(page.locator("battery-bus-card")).to_contain_text(expected_text, **SLOW)
        await screenshot_all_looks(page, name)
        simulator.set_switch(name, "off")
        await expect(first_banner).to_have_class(re.compile("ok"), **SLOW)

    await page.locator("battery-bus-cells-card .chart").focus()
    await page.keyboard.press("End")
    await expect(page.locator("battery-bus-cells-card [role=status]")).to_contain_text("Cell 15")

    [battery] = await home.command("battery_bus/batteries")
    await page.goto(f"{home.url}/config/devices/device/{battery['id']}")
    await page.save_screenshot("device")
    await page.locator("ha-logbook").scroll_into_view_if_needed(**SLOW)
    await expect(page.locator("ha-logbook")).to_contain_text("cleared: ", **SLOW)
    await page.save_screenshot("device-after-a-trip")


async def test_the_card_names_the_one_faulty_stack_among_36(home, stack, page):
    simulator = await add_simulated_battery(home, stack, "nuvation_modbus", "--stacks=36")
    await add_dashboards(home)
    await page.goto(home.url)
    simulator.set_switch("weak_cell", "on")
    simulator.set_switch("alarm", "on")
    await expect(page.locator("battery-bus-card")).to_contain_text(re.compile("tack 25"), **SLOW)
    await screenshot_all_looks(page, "stacks")


async def test_the_picker_offers_both_cards_with_a_battery_chosen(home, stack, page):
    await add_simulated_battery(home, stack, "pylontech_hv")
    await home.command("lovelace/dashboards/create", url_path="my-own", title="Mine")
    views = [{"type": "sections", "sections": [{"type": "grid", "cards": []}]}]
    await home.command("lovelace/config/save", url_path="my-own", config={"views": views})
    await page.goto(f"{home.url}/my-own/0?edit=1")
    await page.get_by_role("button", name="Add card").click(**SLOW)
    await page.get_by_role("tab", name="By card").click()
    await page.locator("hui-card-picker input").first.fill("Battery Bus")
    await expect(page.locator("hui-card-picker battery-bus-card .charge")).to_contain_text("%", **SLOW)
    await page.save_screenshot("picker")
    await page.locator("hui-card-picker .card", has_text="Battery Bus: Cells").locator(".overlay").click()
    await expect(page.locator("hui-form-editor")).to_contain_text("Pylontech", **SLOW)
    await page.save_screenshot("editor")


async def test_a_german_page_shows_stale_data_during_a_restart_and_then_recovers(home, stack, page):
    simulator = await add_simulated_battery(home, stack, "deye_lv")
    await add_dashboards(home)
    await page.add_init_script("localStorage.selectedLanguage = JSON.stringify('de')")
    await page.goto(home.url)
    card = page.locator("battery-bus-card")
    await expect(card).to_contain_text("Alles in Ordnung", **SLOW)
    await page.save_screenshot("german")

    await asyncio.to_thread(home.stop)
    await expect(card).to_contain_text("nicht aktuell", **SLOW)
    await expect(card).not_to_contain_text("Alles in Ordnung")
    await page.set_viewport_size({"width": 390, "height": 860})
    await page.save_screenshot("german-stale")
    simulator.set_switch("trip", "on")
    await home.start()
    await expect(card).to_contain_text("Schutz ausgelöst", **SLOW)
    await page.save_screenshot("german-restarted")


async def test_one_weak_cell_among_16_packs_can_be_found_on_a_phone(home, stack, page):
    simulator = await add_simulated_battery(home, stack, "pace", "--packs=16")
    simulator.set_switch("weak_cell", "on")
    await add_dashboards(home)
    await page.goto(home.url)
    cells = page.locator("battery-bus-cells-card")
    await expect(cells.locator(".cell")).to_have_count(240, **SLOW)
    await expect(page.locator("battery-bus-card")).to_contain_text("Lowest: Pack 2 · Cell 7", **SLOW)
    await screenshot_all_looks(page, "packs")

    await page.set_viewport_size({"width": 390, "height": 860})
    # Both positions are read in one script, because each new reading replaces the bars.
    assert await cells.locator(".chart").evaluate("""chart => {
        const name = chart.querySelectorAll(".name")[1];
        const cell = chart.querySelector(".stray");
        return name.getBoundingClientRect().top >= cell.getBoundingClientRect().top;
    }"""), "a pack's name is beside its own bars"
    await cells.locator(".stray").click()
    await expect(cells.get_by_role("status")).to_contain_text("Pack 2 · Cell 7: ")
    await expect(cells.get_by_role("status")).to_be_in_viewport()


class TwoBatteries(Simulation):
    """Two high-voltage batteries. The one at address 2 is `other`, and has switches of its own."""

    def __init__(self):
        super().__init__(PROTOCOLS["pylontech_hv"])
        self.other = Simulation(self.protocol)

    def second(self, number):
        """Return the frames of both batteries for one second. The last four bits of an ID are the address."""
        at_address_2 = [(can_id + 1, data) for can_id, data in self.other.second(number) if can_id & 0xF == 1]
        return super().second(number) + at_address_2


async def test_a_bank_says_which_battery_has_tripped_and_goes_on_without_it(home, stack, page):
    batteries = TwoBatteries()
    port = asyncio.Future()
    server = asyncio.create_task(serve_slcan(batteries, 0, port.set_result))
    stack.callback(server.cancel)
    await home.add_battery("network", {"host": "127.0.0.1", "port": await port}, {})
    await add_dashboards(home)
    await page.goto(home.url)
    card = page.locator("battery-bus-card")
    await expect(card).to_contain_text("All is well", **SLOW)
    alarms = page.locator("hui-logbook-card")
    await expect(alarms).to_be_hidden()
    batteries.other.battery_model.switched.add("trip")
    await expect(card).to_contain_text("protection (Pylontech 2)", **SLOW)
    await screenshot_all_looks(page, "bank")

    batteries.other.battery_model.switched.add("cable_pulled")
    await expect(card).to_contain_text("These totals leave out", timeout=90_000)
    await expect(card.locator(".charge")).to_contain_text("%")
    await expect(alarms).to_contain_text("raised: High discharge current protection", **SLOW)
    await expect(alarms).to_contain_text("Pylontech 2")
    await expect(alarms).not_to_contain_text("Unavailable")
