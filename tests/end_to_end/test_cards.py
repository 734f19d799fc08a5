"""The cards and the dashboard, in Chromium."""

import asyncio
import re

import pytest
from batterybus.protocols import PROTOCOLS
from batterybus.simulator.serve import serve_slcan
from batterybus.simulator.traffic import Simulation
from playwright.async_api import expect

from scripts.demo_site import furnish, start_simulator_with_input

SLOW = {"timeout": 45_000}
MARKUP = "<img src=x onerror=alert(1)>"


async def add_battery(home, stack, *arguments):
    """Returns a function that throws one of the simulator's switches."""
    kind, port, simulator = start_simulator_with_input(stack, "--switches", "--protocol", *arguments)
    await home.add_battery(kind, {"host": "127.0.0.1", "port": port}, {"protocol": arguments[0]})
    return lambda line: print(line, file=simulator, flush=True)


async def shoot_every_way(page, name):
    for size, width in (("phone", 390), ("desktop", 1400)):
        await page.set_viewport_size({"width": width, "height": 860})
        for scheme in ("light", "dark"):
            await page.emulate_media(color_scheme=scheme)
            await page.shoot(f"{name}-{size}-{scheme}")


@pytest.mark.parametrize("protocol", ["pylontech_lv", "nuvation_can"])
async def test_both_cards_show_in_every_fresh_profile(home, stack, browser, protocol):
    await add_battery(home, stack, protocol)
    await furnish(home)
    for _ in range(20):
        async with await browser.new_context() as profile:
            page = await profile.new_page()
            await page.goto(home.url)
            await expect(page.locator("battery-bus-card .charge")).to_contain_text("%", **SLOW)
            await expect(page.locator("battery-bus-cells-card h2")).to_have_text("Cells")


async def test_clicks_alone_lead_to_the_dashboard_and_a_name_is_only_text(home, stack, page):
    await add_battery(home, stack, "pylontech_lv")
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
    await page.shoot("markup")
    assert not dialogs
    assert not await page.locator("battery-bus-card img").count()


async def test_what_is_wrong_and_where(home, stack, page):
    switch = await add_battery(home, stack, "growatt_lv")
    await furnish(home)
    await page.goto(home.url)
    verdict = page.locator("battery-bus-card .banner").first
    await expect(verdict).to_have_class(re.compile("ok"), **SLOW)
    await shoot_every_way(page, "healthy")
    assert not await page.locator("battery-bus-cells-card .stray").count()
    for name, words in (("cable_pulled", "No data"), ("weak_cell", "Lowest: Cell 7"), ("trip", "Protection")):
        switch(f"{name} on")
        await expect(page.locator("battery-bus-card")).to_contain_text(words, **SLOW)
        await shoot_every_way(page, name)
        switch(f"{name} off")
        await expect(verdict).to_have_class(re.compile("ok"), **SLOW)

    await page.locator("battery-bus-cells-card .chart").focus()
    await page.keyboard.press("End")
    await expect(page.locator("battery-bus-cells-card [role=status]")).to_contain_text("Cell 15")

    [battery] = await home.command("battery_bus/batteries")
    await page.goto(f"{home.url}/config/devices/device/{battery['id']}")
    await page.shoot("device")
    await page.locator("ha-logbook").scroll_into_view_if_needed(**SLOW)
    await expect(page.locator("ha-logbook")).to_contain_text("cleared: ", **SLOW)
    await page.shoot("device-after-a-trip")


async def test_one_stack_among_36(home, stack, page):
    switch = await add_battery(home, stack, "nuvation_modbus", "--stacks=36")
    await furnish(home)
    await page.goto(home.url)
    switch("weak_cell on")
    switch("alarm on")
    await expect(page.locator("battery-bus-card")).to_contain_text(re.compile("tack 25"), **SLOW)
    await shoot_every_way(page, "stacks")


async def test_the_picker_offers_both_cards_with_a_battery_chosen(home, stack, page):
    await add_battery(home, stack, "pylontech_hv")
    await home.command("lovelace/dashboards/create", url_path="my-own", title="Mine")
    views = [{"type": "sections", "sections": [{"type": "grid", "cards": []}]}]
    await home.command("lovelace/config/save", url_path="my-own", config={"views": views})
    await page.goto(f"{home.url}/my-own/0?edit=1")
    await page.get_by_role("button", name="Add card").click(**SLOW)
    await page.get_by_role("tab", name="By card").click()
    await page.locator("hui-card-picker input").first.fill("Battery Bus")
    await expect(page.locator("hui-card-picker battery-bus-card .charge")).to_contain_text("%", **SLOW)
    await page.shoot("picker")
    await page.locator("hui-card-picker .card", has_text="Battery Bus: Cells").locator(".overlay").click()
    await expect(page.locator("hui-form-editor")).to_contain_text("Pylontech", **SLOW)
    await page.shoot("editor")


async def test_a_german_page_outlasts_a_restart(home, stack, page):
    switch = await add_battery(home, stack, "deye_lv")
    await furnish(home)
    await page.add_init_script("localStorage.selectedLanguage = JSON.stringify('de')")
    await page.goto(home.url)
    card = page.locator("battery-bus-card")
    await expect(card).to_contain_text("Alles in Ordnung", **SLOW)
    await page.shoot("german")

    await asyncio.to_thread(home.stop)
    await expect(card).to_contain_text("nicht aktuell", **SLOW)
    await expect(card).not_to_contain_text("Alles in Ordnung")
    await page.set_viewport_size({"width": 390, "height": 860})
    await page.shoot("german-stale")
    switch("trip on")
    await home.start()
    await expect(card).to_contain_text("Schutz ausgelöst", **SLOW)
    await page.shoot("german-restarted")


async def test_one_cell_among_16_packs_on_a_phone(home, stack, page):
    switch = await add_battery(home, stack, "pace", "--packs=16")
    switch("weak_cell on")
    await furnish(home)
    await page.goto(home.url)
    cells = page.locator("battery-bus-cells-card")
    await expect(cells.locator(".cell")).to_have_count(240, **SLOW)
    await expect(page.locator("battery-bus-card")).to_contain_text("Lowest: Pack 2 · Cell 7", **SLOW)
    await shoot_every_way(page, "packs")

    await page.set_viewport_size({"width": 390, "height": 860})
    # In one go, as each new reading replaces the bars.
    assert await cells.locator(".chart").evaluate("""chart => {
        const [name, cell] = [chart.querySelectorAll(".name")[1], chart.querySelector(".stray")];
        return name.getBoundingClientRect().top >= cell.getBoundingClientRect().top;
    }"""), "a pack's name is beside its own bars"
    await cells.locator(".stray").click()
    await expect(cells.get_by_role("status")).to_contain_text("Pack 2 · Cell 7: ")
    await expect(cells.get_by_role("status")).to_be_in_viewport()


class TwoBatteries(Simulation):
    def __init__(self):
        super().__init__(PROTOCOLS["pylontech_hv"])
        self.other = Simulation(self.protocol)

    def second(self, number):
        at_address_2 = [(can_id + 1, data) for can_id, data in self.other.second(number) if can_id & 15 == 1]
        return super().second(number) + at_address_2


async def test_a_bank_says_which_battery_has_tripped_and_goes_on_without_it(home, stack, page):
    batteries, port = TwoBatteries(), asyncio.Future()
    stack.callback(asyncio.create_task(serve_slcan(batteries, 0, port.set_result)).cancel)
    await home.add_battery("network", {"host": "127.0.0.1", "port": await port}, {})
    await furnish(home)
    await page.goto(home.url)
    card = page.locator("battery-bus-card")
    await expect(card).to_contain_text("All is well", **SLOW)
    alarms = page.locator("hui-logbook-card")
    await expect(alarms).to_be_hidden()
    batteries.other.plant.switched.add("trip")
    await expect(card).to_contain_text("protection (Pylontech 2)", **SLOW)
    await shoot_every_way(page, "bank")

    batteries.other.plant.switched.add("cable_pulled")
    await expect(card).to_contain_text("These totals leave out", timeout=90_000)
    await expect(card.locator(".charge")).to_contain_text("%")
    await expect(alarms).to_contain_text("raised: High discharge current protection", **SLOW)
    await expect(alarms).to_contain_text("Pylontech 2")
    await expect(alarms).not_to_contain_text("Unavailable")
