"""Switches in the demo's Home Assistant that make things happen to the simulated battery."""

import asyncio
import time
from contextlib import suppress
from typing import IO

import aiohttp
from batterybus.simulator import switches

from .real_home_assistant import RealHomeAssistant

DASHBOARD = "try-it"
TOKEN_RENEWAL = 900
LOOKS = {
    switches.ALARM: ("Raise an alarm", "mdi:alert"),
    switches.TRIP: ("Trip a protection", "mdi:alert-octagon"),
    switches.WEAK_CELL: ("Weaken a cell", "mdi:battery-low"),
    switches.FORCE_CHARGE: ("Request a forced charge", "mdi:battery-charging"),
    switches.CABLE_PULLED: ("Pull the cable", "mdi:power-plug-off"),
}


async def add_switches(home: RealHomeAssistant, names: list[str]) -> dict[str, str]:
    """Put them on a dashboard beside the battery. Returns their entity IDs."""
    entities = {}
    for switch in names:
        name, icon = LOOKS[switch]
        helper = await home.command("input_boolean/create", name=name, icon=icon)
        entities[switch] = f"input_boolean.{helper['id']}"
    panel = {"type": "entities", "title": "Simulated battery", "show_header_toggle": False}
    columns = [
        [panel | {"entities": list(entities.values())}],
        [{"type": "custom:battery-bus-card"}, {"type": "custom:battery-bus-cells-card"}],
    ]
    sections = [{"type": "grid", "cards": cards} for cards in columns]
    view = {"title": "Try it", "type": "sections", "max_columns": 2, "sections": sections}
    await home.command(
        "lovelace/dashboards/create", url_path=DASHBOARD, title="Try it", icon="mdi:toggle-switch"
    )
    await home.command("lovelace/config/save", url_path=DASHBOARD, config={"views": [view]})
    return entities


async def relay(home: RealHomeAssistant, entities: dict[str, str], simulator: IO[str]) -> None:
    """Tell the simulator how the switches stand, until cancelled."""
    renewed = time.monotonic()
    while True:
        with suppress(aiohttp.ClientError):  # Home Assistant may be busy or gone
            if time.monotonic() - renewed > TOKEN_RENEWAL:
                await home.renew_token()
                renewed = time.monotonic()
        for switch, entity_id in entities.items():
            with suppress(aiohttp.ClientError):  # a visitor may delete a switch
                state = "on" if await home.state(entity_id) == "on" else "off"
                print(switch, state, file=simulator, flush=True)
        await asyncio.sleep(0.5)
