"""Set-up in the browser. scripts/check-install runs this on a clean Home Assistant of each version."""

import asyncio
import json
import re

from homeassistant.components.marketplace.repositories.integration import _check_loadable_manifest
from homeassistant.components.marketplace.utils.validate import (
    INTEGRATION_MANIFEST_VALUES,
    REPOSITORY_MANIFEST_VALUES,
)
from playwright.async_api import expect

from scripts.real_home_assistant import INTEGRATION, wait_until
from tests.gateway import Gateway

from .helpers import SLOW

ENGLISH = json.loads((INTEGRATION / "translations" / "en.json").read_text())
MENU = ENGLISH["config"]["step"]["user"]["menu_options"]
BATTERY_FRAMES = {
    "351": "1402E803B004C201",
    "355": "37006300",
    "356": "881338FFD700",
    "359": "0000000004504E",
    "35E": "50594C4F4E",
}
RAW_KEY_OR_PLACEHOLDER = re.compile(r"\b[a-z]+_[a-z_]+\b|[{}]")


def test_the_manifests_pass_the_marketplace_validators():
    for key, value in json.loads((INTEGRATION.parents[1] / "hacs.json").read_text()).items():
        assert REPOSITORY_MANIFEST_VALUES[key](value) == value
    manifest = json.loads((INTEGRATION / "manifest.json").read_text())
    assert all(check(manifest[key]) == manifest[key] for key, check in INTEGRATION_MANIFEST_VALUES.items())
    _check_loadable_manifest(INTEGRATION, "battery_bus")


async def test_every_form_and_a_repair(home, page):
    gateway = Gateway()
    await gateway.start()
    await page.set_viewport_size({"width": 900, "height": 1100})
    dialog = page.locator("dialog-data-entry-flow")

    async def expect_dialog(text, screenshot_name):
        """Wait for a text in the dialog, open its advanced section, and check that it is translated."""
        await expect(dialog.get_by_text(text).first).to_be_visible(**SLOW)
        advanced = dialog.get_by_text("Advanced", exact=True)
        if await advanced.count():
            await advanced.click()
        await page.save_screenshot(f"form-{screenshot_name}")
        assert not RAW_KEY_OR_PLACEHOLDER.search(await dialog.aria_snapshot())

    async def open_form(kind):
        """Start a new set-up and choose one kind of connection from the menu."""
        await page.goto(f"{home.url}/config/integrations/dashboard/add?domain=battery_bus")
        await page.get_by_role("button", name="OK").click(**SLOW)
        await expect_dialog(MENU[kind], "menu")
        await dialog.get_by_text(MENU[kind], exact=True).click()
        description = ENGLISH["config"]["step"][kind]["description"].replace("**", "")
        await expect_dialog(description[-30:], kind)

    async def submit():
        await dialog.get_by_role("button", name=re.compile("Next|Submit")).click()

    for kind in sorted(MENU.keys() - {"network"}):
        await open_form(kind)
    await open_form("network")
    await expect(dialog.get_by_text("500 kbit/s", exact=True).locator("visible=true").first).to_be_visible()
    await dialog.locator("input[name=host]").fill("127.0.0.1")
    await dialog.locator("input[type=number]").first.fill(str(gateway.port))
    await submit()
    await expect_dialog("sends nothing to the battery", "battery")
    await submit()
    await expect_dialog("Listening for the battery", "progress")
    await expect_dialog("Nothing was heard", "error")
    gateway.frames = dict(BATTERY_FRAMES)
    await submit()
    await dialog.get_by_text(ENGLISH["selector"]["mode"]["options"]["poll"]).click()
    await submit()
    await expect_dialog("Pylontech LV, 4 modules, 50.0 V, 55 %", "confirm")
    await submit()

    async def shows_voltage():
        entity_id = (await home.entities()).get("0", {}).get("voltage")
        return entity_id and await home.state(entity_id) == "50.0"

    await wait_until(shows_voltage, "the voltage")
    await page.goto(f"{home.url}/config/integrations/integration/battery_bus")
    await page.get_by_role("button", name="Configure").click(**SLOW)
    await expect_dialog("Publishing interval", "options")

    gateway.frames["305"] = "00" * 8  # an inverter's heartbeat
    await asyncio.sleep(3)
    await page.goto(f"{home.url}/config/repairs")
    await page.get_by_role("listitem").filter(has_text="Pylontech is no longer polled").click(**SLOW)
    await expect_dialog("heard an inverter", "repair")
    await asyncio.to_thread(home.stop)
    await gateway.stop()
