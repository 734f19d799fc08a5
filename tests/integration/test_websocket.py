"""The websocket commands that give the cards their data."""

import asyncio
import json
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from homeassistant.auth.permissions import PolicyPermissions
from homeassistant.auth.permissions.models import PermissionLookup
from homeassistant.components.websocket_api import ActiveConnection
from homeassistant.helpers import device_registry as dr
from homeassistant.helpers import entity_registry as er

from .test_status_texts import DYNESS

CELLS = {"18F21111": "0D050D060D070D08"}


@pytest.fixture
def ask(hass):
    """Return a function that sends a command as a user with some policy, and returns the list of replies."""

    def ask(command, policy, **fields):
        lookup = PermissionLookup(er.async_get(hass), dr.async_get(hass))
        replies = []
        user = SimpleNamespace(
            id="guest", name="Guest", permissions=PolicyPermissions({"entities": policy}, lookup)
        )

        def collect(message):
            replies.append(message if isinstance(message, dict) else json.loads(message))

        connection = ActiveConnection(Mock(), hass, collect, user, None, "127.0.0.1")
        connection.async_handle({"id": 1, "type": f"battery_bus/{command}", **fields})
        return replies

    return ask


async def test_cells_come_live_without_an_enabled_entity(owner, gateway, ask):
    await owner.add(DYNESS | CELLS)
    assert owner.entities("1")["cell_voltage_2"].disabled
    replies = ask("subscribe", True)
    gateway.frames["18F21111"] = "0D050C000D070D08"
    await asyncio.sleep(4)
    events = [reply["event"] for reply in replies[1:]]  # the first reply only confirms the subscription
    second_cell = [event["battery"]["parts"][0]["cells"][1] for event in events]
    assert second_cell[0] == [2, 3.334, False]
    assert second_cell[-1] == [2, 3.072, False]


async def test_a_user_sees_only_the_devices_that_they_may_read(owner, ask):
    await owner.add(DYNESS | CELLS)
    main = owner.devices()["0"].id
    pack = owner.devices()["2"].id
    one_entity = {"entity_ids": {owner.entity_id("voltage", "0"): True}}
    assert ask("batteries", one_entity)[0]["result"] == []
    assert ask("subscribe", one_entity, device_id=main)[0]["error"]["code"] == "unauthorized"
    assert ask("subscribe", one_entity)[-1]["event"] == {"battery": None}
    battery = ask("subscribe", {"device_ids": {main: True, pack: True}})[-1]["event"]["battery"]
    assert [part["id"] for part in battery["parts"]] == [pack]
