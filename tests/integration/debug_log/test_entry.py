"""The debug log explains a set-up, a repair issue and a reload, and holds no serial number or password."""

import logging

import pytest

from custom_components.battery_bus.batterybus import BatteryBusError
from custom_components.battery_bus.const import LOGGER
from custom_components.battery_bus.setup import debug_log
from tests.gateway import Gateway
from tests.traffic import PYLONTECH_LV, SOL_ARK


@pytest.fixture
def logged(caplog):
    """A function that returns what the integration itself has logged, down to the debug level."""
    caplog.set_level(logging.DEBUG, logger=LOGGER.name)
    return lambda: "\n".join(record.getMessage() for record in caplog.records if record.name == LOGGER.name)


async def test_a_set_up_logs_its_choices_and_its_result_without_the_serial_number(owner, logged):
    await owner.add(PYLONTECH_LV | {"380": b"SECRET12".hex()})
    assert "'connection': 'network', 'host': '<host>'" in logged()
    assert "starting detection on a network connection" in logged()
    assert "'mode': 'listen'" in logged()
    assert "detected pylontech_lv at addresses ['0']" in logged()
    assert "SECRET" not in logged()


async def test_a_failed_detection_on_can_logs_its_code_and_details(owner, gateway, logged):
    gateway.frames = {"123": "01"}
    await owner.run_flow()
    assert "detection failed with no_battery_frames {'ids': " in logged()


async def test_a_failed_detection_on_rs485_logs_its_code(owner, rs485, logged):
    await owner.run_flow("bms_tcp", rs485.link)
    assert "detection failed with port_silent" in logged()


async def test_a_failed_detection_on_modbus_logs_its_code(owner, bms, logged):
    await bms.stop()
    await owner.run_flow("modbus_tcp", bms.link)
    assert "detection failed with refused {'target': '<host>:" in logged()


async def test_the_serial_number_in_the_path_of_an_adapter_is_not_logged(owner, tmp_path, logged):
    await owner.run_flow("serial", {"device": str(tmp_path / "usb-CANable_SN4711-if00")})
    assert "detection failed with no_such_device {'target': '<device>'}" in logged()
    assert "SN4711" not in logged()


@pytest.mark.parametrize("device", ["esphome://shed/0?password=hunter2", "socket://me:hunter2@shed:1"])
def test_a_password_that_another_library_quotes_is_not_logged(logged, device):
    link = {"connection": "serial", "device": device}
    error = BatteryBusError("cannot_connect", target=device, detail="hunter2 was not accepted")
    debug_log.connection_chosen(link)
    debug_log.step_failed("detection", error, link)
    assert "failed with cannot_connect" in logged()
    assert "hunter2" not in logged()


async def test_an_issue_is_logged_once_when_raised_and_once_when_withdrawn(owner, logged):
    await owner.add(PYLONTECH_LV)
    await owner.broadcast(SOL_ARK, seconds=30)
    await owner.unload()
    assert logged().count("Raising the repair issue wrong_protocol") == 1
    assert logged().count("Withdrawing the repair issue") == 1


async def test_a_reload_logs_whether_it_keeps_or_restarts_the_link(owner, hass, logged):
    entry = await owner.add(PYLONTECH_LV)
    await owner.reload()
    assert "Keeping the link of Pylontech open" in logged()
    assert "Restarting the link" not in logged()

    other = Gateway()
    await other.start()
    hass.config_entries.async_update_entry(entry, data={**entry.data, "port": other.port})
    await owner.reload()
    assert "Restarting the link of Pylontech" in logged()
    await owner.unload()
    await other.stop()
