import asyncio

import pytest

from tests.captures import STATED, frames_of
from tests.traffic import holds, needs_captures

ON_THE_DEVICE = {
    "manufacturer": "manufacturer",
    "model": "model",
    "firmware_version": "sw_version",
    "product_name": "model_id",
}

pytestmark = needs_captures


@pytest.mark.parametrize("name", STATED)
async def test_through_the_flow_into_entities(owner, name):
    protocol, stated = STATED[name]
    entry = await owner.add(dict(frames_of(name)))
    await asyncio.sleep(60)
    shown = {key: {"on": True, "off": False}.get(state, state) for key, state in owner.states("0").items()}
    shown |= {key: getattr(owner.devices()["0"], field) for key, field in ON_THE_DEVICE.items()}
    holds(shown, **stated)
    assert (entry.data["protocol"], owner.issues()) == (protocol, {})
    assert "unavailable" not in shown.values()


async def test_an_inverter_alone(owner, gateway):
    gateway.frames = dict(frames_of("hv/solis-inverter-only"))
    assert (await owner.look())["errors"] == {"base": "inverter_only"}
