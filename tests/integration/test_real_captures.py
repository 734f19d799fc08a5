"""Captures of real batteries, played through the config flow into entities."""

import asyncio

import pytest

from tests.captures import STATED, frames_of
from tests.traffic import assert_values, needs_captures

# These values are shown on the device and not as entities. Each key maps to its field in the registry.
DEVICE_FIELDS = {
    "manufacturer": "manufacturer",
    "model": "model",
    "firmware_version": "sw_version",
    "product_name": "model_id",
}
BOOLEANS = {"on": True, "off": False}

pytestmark = needs_captures


@pytest.mark.parametrize("name", STATED)
async def test_the_entities_show_the_values_stated_for_a_capture(owner, name):
    protocol, stated = STATED[name]
    entry = await owner.add(dict(frames_of(name)))
    await asyncio.sleep(60)
    shown = {key: BOOLEANS.get(state, state) for key, state in owner.states("0").items()}
    shown |= {key: getattr(owner.devices()["0"], field) for key, field in DEVICE_FIELDS.items()}
    assert_values(shown, **stated)
    assert entry.data["protocol"] == protocol
    assert owner.issues() == {}
    assert "unavailable" not in shown.values()


async def test_set_up_reports_an_inverter_without_a_battery(owner, gateway):
    gateway.frames = dict(frames_of("hv/solis-inverter-only"))
    assert (await owner.run_flow())["errors"] == {"base": "inverter_only"}
