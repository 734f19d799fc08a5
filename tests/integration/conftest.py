"""The fixtures that give an integration test its Home Assistant."""

import logging

import pytest

from custom_components.battery_bus.const import LOGGER

from .house import House, is_failed_action
from .owner import Owner


def logged_errors(caplog):
    """Return the records that were logged as errors while the test itself ran."""
    return [record for record in caplog.get_records("call") if record.levelname == "ERROR"]


@pytest.fixture
def hass_config_dir(tmp_path):
    """Give the test plugin's Home Assistant an empty configuration folder."""
    return str(tmp_path)


@pytest.fixture
async def owner(hass, enable_custom_integrations, gateway, caplog):
    """An `Owner` of the test plugin's Home Assistant. The test fails if an exception is logged as an error."""
    yield Owner(hass, gateway)
    for entry in hass.config_entries.async_entries("battery_bus"):
        await hass.config_entries.async_unload(entry.entry_id)
    await hass.async_block_till_done()
    assert not [record for record in logged_errors(caplog) if record.exc_info]


@pytest.fixture
def with_recorder():
    """Whether `house` runs the recorder. A test overrides this to switch it on."""
    return False


@pytest.fixture
def actions_fail():
    """Whether `house` tolerates the errors of failed actions. A test overrides this to allow them."""
    return False


@pytest.fixture
async def house(tmp_path, gateway, clock, caplog, with_recorder, actions_fail):
    """A started `House`, which can be restarted. The test fails if any error is logged."""
    house = House(tmp_path, gateway, clock, with_recorder)
    await house.start()
    yield house
    if house.hass:
        await house.stop()
    errors = logged_errors(caplog)
    if actions_fail:
        errors = [record for record in errors if not is_failed_action(record)]
    assert not [record.getMessage() for record in errors]


@pytest.fixture
def log(caplog):
    """Switch on debug logging for the integration. Return a function that returns its log so far."""
    caplog.set_level(logging.DEBUG, LOGGER.name)

    def text():
        records = [record for record in caplog.records if record.name.startswith(LOGGER.name)]
        return "\n".join(record.getMessage() for record in records)

    return text
