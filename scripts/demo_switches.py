"""Switches in the demo's Home Assistant that make things happen to the simulated battery."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

import aiohttp
from batterybus.simulator import switches

from .real_home_assistant import RealHomeAssistant

DASHBOARD = "try-it"
# Seconds between renewals of the access token, which lasts for twice as long.
TOKEN_RENEWAL_INTERVAL = 900
NAMES_AND_ICONS = {
    switches.ALARM: ("Raise an alarm", "mdi:alert"),
    switches.TRIP: ("Trip a protection", "mdi:alert-octagon"),
    switches.WEAK_CELL: ("Weaken a cell", "mdi:battery-low"),
    switches.FORCE_CHARGE: ("Request a forced charge", "mdi:battery-charging"),
    switches.CABLE_PULLED: ("Pull the cable", "mdi:power-plug-off"),
}


async def add_switches(home: RealHomeAssistant, names: list[str]) -> dict[str, str]:
    """Create a toggle for each switch, on a dashboard beside the cards. Return the entity IDs by switch."""
    entities = {}
    for switch in names:
        name, icon = NAMES_AND_ICONS[switch]
        helper = await home.command("input_boolean/create", name=name, icon=icon)
        entities[switch] = f"input_boolean.{helper['id']}"
    toggles = {
        "type": "entities",
        "title": "Simulated battery",
        "show_header_toggle": False,
        "entities": list(entities.values()),
    }
    columns = [[toggles], [{"type": "custom:battery-bus-card"}, {"type": "custom:battery-bus-cells-card"}]]
    sections = [{"type": "grid", "cards": cards} for cards in columns]
    view = {"title": "Try it", "type": "sections", "max_columns": 2, "sections": sections}
    await home.command(
        "lovelace/dashboards/create", url_path=DASHBOARD, title="Try it", icon="mdi:toggle-switch"
    )
    await home.command("lovelace/config/save", url_path=DASHBOARD, config={"views": [view]})
    return entities


async def relay_switches(
    home: RealHomeAssistant, entities: dict[str, str], set_switch: Callable[[str, str], None]
) -> None:
    """Pass the state of each toggle to `set_switch` twice a second, until cancelled."""
    renewed_at = time.monotonic()
    while True:
        with suppress(aiohttp.ClientError):  # Home Assistant may be busy or gone
            if time.monotonic() - renewed_at > TOKEN_RENEWAL_INTERVAL:
                await home.renew_token()
                renewed_at = time.monotonic()
        for switch, entity_id in entities.items():
            with suppress(aiohttp.ClientError):  # a visitor may delete a toggle
                is_on = await home.state(entity_id) == "on"
                set_switch(switch, "on" if is_on else "off")
        await asyncio.sleep(0.5)
