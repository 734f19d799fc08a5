"""Fixtures that start a real Home Assistant and a real browser."""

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
# These keep Chromium from contacting anything but Home Assistant.
CHROMIUM_ARGUMENTS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]
# A log line that is a warning or an error of ours, or part of a traceback through our code.
OUR_PROBLEM = re.compile(r"(WARNING|ERROR).*battery_?bus|battery_bus/.*, line")
# The loader's notice about custom integrations, and the warnings that the tests provoke.
EXPECTED_PROBLEM = re.compile("has not been tested|has stopped polling|has gone silent|was lost: nothing")


@pytest.fixture
def stack():
    """An exit stack that stops the test's processes when it ends."""
    with ExitStack() as stack:
        yield stack


@pytest.fixture
async def home(tmp_path, stack):
    """A running Home Assistant. The test fails if Battery Bus logs an unexpected warning or error."""
    # scripts/check-install names a clean Home Assistant that has to install our requirements itself.
    clean_python = os.environ.get("BATTERY_BUS_CLEAN_PYTHON")
    home = RealHomeAssistant(
        tmp_path, free_port(), clean_python or sys.executable, installs_requirements=bool(clean_python)
    )
    stack.callback(home.stop)
    await home.start()
    yield home
    problems = [line for line in home.log.read_text().splitlines() if OUR_PROBLEM.search(line)]
    assert not [line for line in problems if not EXPECTED_PROBLEM.search(line)]


@pytest.fixture
async def browser():
    """The system's Chromium."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.fail("install Chromium")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium, args=CHROMIUM_ARGUMENTS)
        yield browser
        await browser.close()


@pytest.fixture
async def page(browser):
    """A browser tab with the extra method `save_screenshot(name)`, which writes to build/screenshots."""
    page = await browser.new_page(viewport={"width": 1400, "height": 860}, locale="en-GB", timezone_id="UTC")

    async def save_screenshot(name, **options):
        await page.wait_for_timeout(1500)  # until animations have ended
        await page.screenshot(path=SCREENSHOTS / f"{name}.png", **options)

    page.save_screenshot = save_screenshot
    yield page
    await save_screenshot("last")
