import os
import re
import shutil
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from playwright.async_api import async_playwright

from scripts.real_home_assistant import RealHomeAssistant, free_port

SCREENSHOTS = Path(__file__).parents[2] / "build" / "screenshots"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
async def home(tmp_path, stack):
    # scripts/check-install names a clean Home Assistant that has to install our requirements itself.
    clean = os.environ.get("BATTERY_BUS_CLEAN_PYTHON")
    home = RealHomeAssistant(tmp_path, free_port(), clean or sys.executable, installs=bool(clean))
    stack.callback(home.stop)
    await home.start()
    yield home
    complaints = [
        line
        for line in home.log.read_text().splitlines()
        if re.search(r"(WARNING|ERROR).*battery_?bus|battery_bus/.*, line", line)
        and not re.search("has not been tested|has stopped polling|has gone silent|was lost: nothing", line)
    ]
    assert not complaints


@pytest.fixture
async def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or pytest.fail("install Chromium")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium, args=QUIET)
        yield browser
        await browser.close()


@pytest.fixture
async def page(browser):
    page = await browser.new_page(viewport={"width": 1400, "height": 860}, locale="en-GB", timezone_id="UTC")

    async def shoot(name, **options):
        await page.wait_for_timeout(1500)
        await page.screenshot(path=SCREENSHOTS / f"{name}.png", **options)

    page.shoot = shoot
    yield page
    await shoot("last")
