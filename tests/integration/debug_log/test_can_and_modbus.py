"""The debug log on CAN and Modbus: it shows why a set-up failed, stays quiet afterwards, and holds no secret."""

import asyncio

import pytest
from pymodbus.constants import ExcCodes

from tests.bms import released
from tests.traffic import PYLONTECH_HV, PYLONTECH_LV

from .checks import assert_in_order, assert_no_secret, assert_stays_quiet

INVERTER = {"305": "00" * 8}

CAN_SERIAL_NUMBER = "PPT90817"
MODBUS_SERIAL_NUMBER = "SN-778899"  # as in the tests' Modbus server
SERIAL_NUMBER_DATA = CAN_SERIAL_NUMBER.encode().hex().upper()


async def test_can_a_refused_connection(owner, gateway, log):
    await gateway.stop()
    assert (await owner.run_flow())["errors"] == {"base": "refused"}
    assert_in_order(
        log(),
        f"Trying gateway formats on 127.0.0.1, port {gateway.port}: slcan",
        f"failed with refused: 127.0.0.1:{gateway.port} refused the connection",
    )


async def test_can_a_gateway_whose_format_is_searched_for(owner, gateway, log):
    await owner.run_flow(link=gateway.link | {"gateway": "auto"})
    assert_in_order(log(), "Trying gateway formats", "slcan, socketcand", "Using the format slcan")


async def test_can_silence_at_both_bit_rates(owner, log):
    assert (await owner.run_flow())["errors"] == {"base": "silence"}
    assert_in_order(
        log(),
        "Using the format slcan",
        "at 500000 bit/s",
        "Heard 0 frames",
        "at 250000 bit/s",
        "Heard 0 frames",
        "failed with silence: nothing was heard",
    )


async def test_can_silence_on_an_adapter_that_cannot_search_for_the_bit_rate(owner, gateway, log):
    gateway.firmware = "canable"
    assert (await owner.run_flow())["errors"] == {"base": "silence"}
    assert_in_order(log(), "Trying no other bit rate", "not fully silent", "failed with silence")


async def test_can_a_query_without_an_answer(owner, log):
    assert (await owner.run_flow(mode="poll"))["errors"] == {"base": "no_answer"}
    assert_in_order(
        log(), "mode poll", "Starting heartbeats", "00004200", "Stopped heartbeats", "failed with no_answer"
    )


async def test_can_only_an_inverter(owner, gateway, log):
    gateway.frames = INVERTER
    assert (await owner.run_flow())["errors"] == {"base": "inverter_only"}
    assert_in_order(
        log(), "Heard another host", "with IDs: 305", "failed with inverter_only: an inverter is talking"
    )
    assert log().count("Heard another host") == 1


async def test_can_unknown_frames_are_logged_by_id_and_without_data(owner, gateway, log):
    gateway.frames = {"123": SERIAL_NUMBER_DATA, "18FF50E5": "02"}
    assert (await owner.run_flow())["errors"] == {"base": "no_battery_frames"}
    assert_in_order(log(), "with IDs: 123, 18FF50E5", "failed with no_battery_frames")
    assert_no_secret(log(), CAN_SERIAL_NUMBER)


async def test_can_a_wrong_protocol(owner, gateway, log):
    gateway.frames = PYLONTECH_LV
    assert (await owner.run_flow(protocol="sol_ark"))["errors"] == {"base": "wrong_protocol"}
    assert_in_order(log(), "protocol sol_ark", "failed with wrong_protocol: the traffic is Pylontech LV")


async def test_can_a_missing_adapter_is_named_without_its_serial_number(owner, log):
    device = f"/dev/serial/by-id/usb-CANable_{CAN_SERIAL_NUMBER}-if00"
    assert (await owner.run_flow("serial", {"device": device}))["errors"] == {"base": "no_such_device"}
    assert_in_order(log(), "Listening on /dev/serial/by-id/", "failed with no_such_device")
    assert_no_secret(log(), CAN_SERIAL_NUMBER)


@pytest.mark.parametrize(
    ("protocol", "frames", "mode"),
    [
        pytest.param("pylontech_lv", PYLONTECH_LV | INVERTER, "listen", id="beside an inverter"),
        pytest.param("pylontech_lv", PYLONTECH_LV | {"380": SERIAL_NUMBER_DATA}, "poll", id="low voltage"),
        pytest.param(
            "pylontech_hv", PYLONTECH_HV | {"000042E1": SERIAL_NUMBER_DATA}, "poll", id="high voltage"
        ),
    ],
)
async def test_can_a_healthy_entry_logs_its_set_up_and_then_nothing(owner, log, protocol, frames, mode):
    await owner.add(frames, mode=mode)
    assert_in_order(
        log(), f"Recognised the protocol {protocol}", "traits", "Found a battery", f"found {protocol}"
    )
    await assert_stays_quiet(log)
    assert owner.states()["connected"] == "on"
    assert_no_secret(log(), CAN_SERIAL_NUMBER)


async def test_can_heartbeats_that_yield_to_another_host(owner, gateway, log):
    await owner.add(PYLONTECH_LV, mode="poll")
    await asyncio.sleep(30)
    gateway.frames |= INVERTER
    await asyncio.sleep(10)
    assert_in_order(log(), "Starting heartbeats", "Heard another host", "Stopped heartbeats")
    await assert_stays_quiet(log)


async def test_modbus_a_refused_connection(owner, bms, log):
    await bms.stop()
    assert (await owner.run_flow("modbus_tcp", bms.link))["errors"] == {"base": "refused"}
    assert_in_order(log(), "unit ID 1", f"failed with refused: 127.0.0.1:{bms.port} refused the connection")


async def test_modbus_silence(owner, bms, log):
    bms.silent = True
    assert (await owner.run_flow("modbus_tcp", bms.link))["errors"] == {"base": "modbus_timeout"}
    assert_in_order(
        log(),
        "Reading 2 registers at 40000 failed with modbus_timeout",
        "Reading 2 registers at 0 failed with modbus_timeout",
        f"Detection on 127.0.0.1:{bms.port} failed with modbus_timeout",
    )


async def test_modbus_no_sunspec_marker(owner, bms, log):
    bms.registers = {0: 0x1234, 1: 0x5678}
    bms.heartbeat = None
    assert (await owner.run_flow("modbus_tcp", bms.link))["errors"] == {"base": "not_sunspec"}
    assert_in_order(
        log(),
        "Reading 2 registers at 40000 failed with modbus_exception",
        f"Modbus exception {ExcCodes.ILLEGAL_ADDRESS:d}",
        "no SunSpec marker at register 40000",
        "no SunSpec marker at register 0",
        "no SunSpec marker at register 50000",
        "failed with not_sunspec",
    )


async def test_modbus_only_an_inverter(owner, bms, log):
    battery_model_address = 40122
    bms.registers = released() | {battery_model_address: 0xFFFF}  # the chain ends after the inverter's model
    bms.points = []
    bms.heartbeat = None
    assert (await owner.run_flow("modbus_tcp", bms.link))["errors"] == {"base": "not_a_battery"}
    assert_in_order(
        log(),
        "Found the SunSpec marker at register 40000",
        "1 (length 66) at 40002, 103 (length 50) at 40070",
        "failed with not_a_battery",
    )


async def test_modbus_a_healthy_entry_logs_its_set_up_and_then_nothing(owner, bms, log):
    await owner.add(kind="modbus_tcp", link=bms.link, commands=True)
    await owner.set_options(feed_watchdog=True)
    assert_in_order(
        log(),
        "802 (length 20)",
        "has the protocol nuvation_modbus",
        "found nuvation_modbus",
        "Started feeding",
    )
    await assert_stays_quiet(log)
    assert owner.devices()["0"].serial_number == MODBUS_SERIAL_NUMBER
    assert_no_secret(log(), MODBUS_SERIAL_NUMBER)


async def test_modbus_a_watchdog_that_yields_to_another_controller(owner, bms, log):
    await owner.add(kind="modbus_tcp", link=bms.link, commands=True)
    await owner.set_options(feed_watchdog=True)
    for count in range(5000, 5010):
        bms.registers[40087] = count
        await asyncio.sleep(1)
    assert_in_order(log(), "Started feeding", "Heard another host", "Stopped feeding")
    assert log().count("Heard another host") == 1


async def test_modbus_stale_replies_are_logged_once(owner, bms, log):
    await owner.add(kind="modbus_tcp", link=bms.link)
    bms.heartbeat = None
    await asyncio.sleep(60)
    assert log().count("Dropping replies") == 1
