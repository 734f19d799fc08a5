"""Commands and settings that the library refuses, on CAN and on Modbus, without sending anything."""

import asyncio

import pytest
from modbus_connection import ModbusTcpParams
from modbus_connection.tmodbus import ModbusConnection

from custom_components.battery_bus.batterybus import BatteryBusError, Connection, ModbusMonitor, Settings
from tests.library.transports.reading import running
from tests.traffic import PYLONTECH_HV


@pytest.mark.parametrize(
    ("commands", "address", "key", "cause"),
    [
        (False, "1", "wake", "switched off"),
        (True, "1", "connect", "no command"),
        (True, "2", "wake", "not connected"),
    ],
)
async def test_only_a_documented_and_allowed_command_goes_out_on_can(gateway, commands, address, key, cause):
    gateway.frames = PYLONTECH_HV
    connection = Connection(kind="network", host="127.0.0.1", port=gateway.port)
    async with running(connection, "pylontech_hv", commands=commands) as monitor:
        await asyncio.sleep(3)
        with pytest.raises(BatteryBusError, match=cause):
            await monitor.command(address, key)
        await asyncio.sleep(1)
    assert gateway.sent == []


@pytest.mark.parametrize(
    ("commands", "key", "cause"), [(False, "connect", "switched off"), (True, "sleep", "no command")]
)
async def test_only_a_documented_and_allowed_command_goes_out_on_modbus(bms, commands, key, cause):
    connection = ModbusConnection(ModbusTcpParams(**bms.link))
    # Without commands, the watchdog's option must not cause a write either.
    settings = Settings(commands=commands, feed_watchdog=not commands)
    monitor = ModbusMonitor(connection.for_unit(1), settings)
    with pytest.raises(BatteryBusError, match="not connected"):
        await monitor.command("0", key)
    reading = asyncio.create_task(monitor.run())
    await asyncio.sleep(10)
    with pytest.raises(BatteryBusError, match=cause):
        await monitor.command("0", key)
    reading.cancel()
    await connection.close()
    assert bms.writes == []


@pytest.mark.parametrize("setting", [{"mode": "Listen"}, {"base_id": 0x7C1}, {"voltage_scale": 1}])
def test_a_faulty_setting_is_refused(setting):
    with pytest.raises(BatteryBusError):
        Settings(**setting)
