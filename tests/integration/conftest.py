import pytest

from .house import House, is_failed_action
from .owner import Owner


@pytest.fixture
def hass_config_dir(tmp_path):
    return str(tmp_path)


@pytest.fixture
async def owner(hass, enable_custom_integrations, gateway, caplog):
    yield Owner(hass, gateway)
    for entry in hass.config_entries.async_entries("battery_bus"):
        await hass.config_entries.async_unload(entry.entry_id)
    await hass.async_block_till_done()
    assert not [
        record for record in caplog.get_records("call") if record.exc_info and record.levelname == "ERROR"
    ]


@pytest.fixture
def with_recorder():
    return False


@pytest.fixture
def actions_fail():
    return False


@pytest.fixture
async def house(tmp_path, gateway, clock, caplog, with_recorder, actions_fail):
    house = House(tmp_path, gateway, clock, with_recorder)
    await house.start()
    yield house
    if house.hass:
        await house.stop()
    errors = [record for record in caplog.get_records("call") if record.levelname == "ERROR"]
    assert not [record.getMessage() for record in errors if not (actions_fail and is_failed_action(record))]
