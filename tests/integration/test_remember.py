"""Who may call `battery_bus.remember`, and how much it keeps."""

import asyncio

import pytest
import voluptuous as vol
from homeassistant.core import Context
from homeassistant.exceptions import ServiceValidationError, Unauthorized
from homeassistant.setup import async_setup_component
from pytest_homeassistant_custom_component.common import async_mock_service

from tests.traffic import PYLONTECH_LV

STORE = "battery_bus.told"


@pytest.fixture
async def remember(owner):
    """A function that calls the action and returns its response."""

    async def call(automation="automation.mine", subject="sensor.mine", user_id=None, **fields):
        data = {"automation": automation, "subject": subject, **fields}
        return await owner.hass.services.async_call(
            "battery_bus", "remember", data, blocking=True, context=Context(user_id), return_response=True
        )

    return call


async def test_only_a_user_who_may_control_the_automation_may_call_the_action(
    owner, remember, hass_read_only_user
):
    await owner.add(PYLONTECH_LV)
    for user_id in (hass_read_only_user.id, "deleted"):
        with pytest.raises(Unauthorized):
            await remember(user_id=user_id, active=True)
    assert await remember() == {"active": False, "changed": False}

    hass_read_only_user.mock_policy({"entities": {"entity_ids": {"automation.mine": True}}})
    assert await remember(user_id=hass_read_only_user.id, active=True) == {"active": True, "changed": True}
    with pytest.raises(Unauthorized):
        await remember("automation.other", user_id=hass_read_only_user.id, active=True)


async def test_a_run_that_a_read_only_user_has_caused_may_call_the_action(owner, hass, hass_read_only_user):
    await owner.add(PYLONTECH_LV)
    calls = async_mock_service(hass, "notebook", "write")
    inputs = {"request": "binary_sensor.request", "requested": [{"action": "notebook.write"}]}
    automation = {"use_blueprint": {"path": "battery_bus/forced_charge.yaml", "input": inputs}}
    assert await async_setup_component(hass, "automation", {"automation": automation})
    hass.states.async_set("binary_sensor.request", "on", context=Context(hass_read_only_user.id))
    await asyncio.sleep(1)
    assert len(calls) == 1


@pytest.mark.parametrize("field", ["automation", "subject"])
async def test_a_name_is_no_longer_than_an_entity_id(owner, remember, hass_storage, field):
    await owner.add(PYLONTECH_LV)
    with pytest.raises(vol.Invalid):
        await remember(**{field: "sensor." + "x" * 1_000_000}, active=True)
    assert STORE not in hass_storage


async def test_an_overlong_name_from_an_earlier_release_is_dropped(owner, remember, hass_storage):
    overlong = "sensor." + "x" * 1_000_000
    stored = {"automation.mine": ["sensor.mine", overlong], overlong: ["sensor.mine"]}
    hass_storage[STORE] = {"version": 1, "key": STORE, "data": stored}
    await owner.add(PYLONTECH_LV)
    await remember(subject="sensor.other", active=True)
    assert hass_storage[STORE]["data"] == {"automation.mine": ["sensor.mine", "sensor.other"]}


async def test_one_automation_cannot_fill_the_memory(owner, remember):
    await owner.add(PYLONTECH_LV)
    for number in range(250):
        await remember(subject=f"sensor.s{number}", active=True)
    with pytest.raises(ServiceValidationError, match="at most 250"):
        await remember(active=True)
    assert await remember(subject="sensor.s0", active=True) == {"active": True, "changed": False}
    assert (await remember("automation.other", active=True))["changed"]
    await remember(subject="sensor.s0", active=False)
    assert (await remember(active=True))["changed"]


async def test_a_full_memory_drops_only_automations_that_are_gone(owner, remember, hass, hass_storage):
    stored = {f"automation.a{number}": [f"sensor.s{n}" for n in range(100)] for number in range(20)}
    hass_storage[STORE] = {"version": 1, "key": STORE, "data": stored}
    for automation in stored:
        hass.states.async_set(automation, "on")
    await owner.add(PYLONTECH_LV)
    with pytest.raises(ServiceValidationError, match="2000 in all"):
        await remember(active=True)
    hass.states.async_remove("automation.a7")
    await remember(active=True)
    assert hass_storage[STORE]["data"].keys() == stored.keys() - {"automation.a7"} | {"automation.mine"}
