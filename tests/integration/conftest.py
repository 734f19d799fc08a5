import pytest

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
