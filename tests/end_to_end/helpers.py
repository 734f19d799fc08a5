"""Steps that several end-to-end tests share."""

from scripts.demo_site import start_simulator

# Playwright's timeout in milliseconds, long enough for a busy machine.
SLOW = {"timeout": 45_000}


async def add_simulated_battery(home, stack, protocol, *arguments):
    """Start a simulator with switches, set up Battery Bus for it, and return the simulator."""
    simulator = start_simulator(stack, "--switches", "--protocol", protocol, *arguments)
    await home.add_battery(simulator.connection, simulator.link, {"protocol": protocol})
    return simulator


async def screenshot_all_looks(page, name):
    """Take a screenshot at the width of a phone and of a desktop, each in the light and the dark theme."""
    for size, width in (("phone", 390), ("desktop", 1400)):
        await page.set_viewport_size({"width": width, "height": 860})
        for scheme in ("light", "dark"):
            await page.emulate_media(color_scheme=scheme)
            await page.save_screenshot(f"{name}-{size}-{scheme}")
