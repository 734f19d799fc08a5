"""After Home Assistant's language has changed, the owner sees translated texts and never their keys."""

import asyncio

import pytest
from pytest_homeassistant_custom_component.common import async_capture_events

from custom_components.battery_bus.logbook import async_describe_events
from tests.traffic import PYLONTECH_HV, PYLONTECH_LV, at_address

TRIPPED = PYLONTECH_LV | {"359": "0200000004504E"}

# The test plugin would keep each language loaded from one test to the next.
pytestmark = pytest.mark.usefixtures("disable_translations_once")


def logbook_message(hass, event):
    """Return the message that the logbook shows for an alarm event."""
    describers = []
    async_describe_events(hass, lambda domain, kind, describer: describers.append(describer))
    return describers[0](event)["message"]


async def trip(house):
    """Trip a protection, and return the alarm event that is fired."""
    events = async_capture_events(house.hass, "battery_bus_alarm")
    await house.broadcast(TRIPPED, seconds=3)
    return events[0]


@pytest.mark.parametrize(
    ("language", "name", "phrase"),
    [("de", "Schutz: hohe Spannung", "ausgelöst"), ("fi", "High voltage protection", "raised")],
)
async def test_a_notification_and_the_logbook_use_the_new_language(house, language, name, phrase):
    await house.add(PYLONTECH_LV)
    await house.on_alarm()
    await house.hass.config.async_update(language=language)
    event = await trip(house)
    assert house.messages == [f"Pylontech: {name}"]
    assert logbook_message(house.hass, event) == f"{phrase}: {name}"


async def test_english_stands_in_until_the_new_language_has_loaded(house):
    await house.add(PYLONTECH_LV)
    house.hass.config.language = "de"
    event = await trip(house)
    assert event.data["name"] == "High voltage protection"
    assert logbook_message(house.hass, event) == "raised: High voltage protection"


async def test_the_logbook_names_a_flag_that_was_recorded_by_its_key(house):
    await house.add(PYLONTECH_LV)
    event = await trip(house)
    event.data["name"] = "protection_over_voltage"
    assert logbook_message(house.hass, event) == "raised: High voltage protection"


async def test_a_device_that_appears_afterwards_is_named_in_the_new_language(house, gateway):
    await house.add(PYLONTECH_HV)
    await house.hass.config.async_update(language="de")
    gateway.frames |= at_address(PYLONTECH_HV, 2)
    await asyncio.sleep(10)
    assert house.devices()["2"].name == "Pylontech HV 2"
    assert house.devices()["bank"].name == "Pylontech HV Batteriebank"


@pytest.mark.parametrize(("language", "modules"), [("de", "4 Module,"), ("fi", "4 modules,")])
async def test_the_set_up_form_uses_the_new_language(house, gateway, language, modules):
    await house.hass.config.async_update(language=language)
    gateway.frames = dict(PYLONTECH_LV)
    step = await house.run_flow()
    assert modules in step["description_placeholders"]["summary"]
