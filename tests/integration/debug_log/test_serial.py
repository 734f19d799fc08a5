"""The debug log on a serial port: it shows why a set-up failed, stays quiet afterwards, and holds no secret."""

import asyncio

import pytest

from tests.library.protocols.serial.wire import ascii_frame

from ..serial.packs import add_gateway_entry, connect_packs, serial_adapter
from .checks import assert_in_order, assert_no_secret, assert_stays_quiet


async def error_of_set_up(owner, rs485, **choices):
    """Run the set-up of a gateway, and return the code of the error that its form shows."""
    step = await owner.run_flow("bms_tcp", rs485.link, **choices)
    return step["errors"]["base"]


async def test_a_refused_connection(owner, rs485, log):
    await rs485.stop()
    assert await error_of_set_up(owner, rs485) == "refused"
    assert_in_order(log(), "Connecting to 127.0.0.1", "failed with refused")


async def test_listening_to_a_silent_port(owner, rs485, log):
    assert await error_of_set_up(owner, rs485) == "port_silent"
    assert_in_order(
        log(), "Opened 127.0.0.1", "sent 0 requests", "heard 0 replies", "failed with port_silent"
    )


async def test_probes_that_nothing_answers(owner, rs485, log):
    assert await error_of_set_up(owner, rs485, mode="poll") == "port_no_answer"
    assert_in_order(
        log(),
        "No other master was heard",
        "Probed for PACE at address 1: no reply",
        "Probed for JK at address 15: no reply",
        "No pack has answered any of the",
        "failed with port_no_answer",
    )


async def test_replies_with_a_wrong_checksum(owner, rs485, log):
    packs = connect_packs(rs485, "pace")
    rs485.answer = lambda request: packs.answer(request).replace(b"0C", b"0D", 1)
    assert await error_of_set_up(owner, rs485, mode="poll") == "port_garbled"
    assert_in_order(log(), "ASCII frame has a wrong length or checksum", "failed with port_garbled")


async def test_a_master_without_packs(owner, rs485, log):
    rs485.run(rs485.be_master(ascii_frame("20124661")))
    assert await error_of_set_up(owner, rs485, mode="poll") == "master_only"
    assert_in_order(log(), "Another master sends ASCII requests", "failed with master_only")
    assert log().count("Another master") == 1


async def test_a_wrong_protocol(owner, rs485, log):
    connect_packs(rs485, "pace")
    rs485.run(rs485.be_master(ascii_frame("2501464201")))
    assert await error_of_set_up(owner, rs485, protocol="seplos") == "wrong_protocol"
    assert_in_order(log(), "identifies the protocol PACE", "Dropped a reply", "failed with wrong_protocol")
    assert log().count("Dropped a reply") <= 2  # the first and the tenth of about fifty


async def test_noise_at_every_speed(owner, rs485, clock, log):
    rs485.baudrate = 4800
    rs485.run(rs485.be_master(ascii_frame("2002464202")))
    with serial_adapter(rs485, clock) as link:
        await owner.run_flow("bms_serial", link)
    assert_in_order(log(), "Only noise arrives", "to 9600 bit/s", "to 1200 bit/s", "failed with port_garbled")


@pytest.mark.parametrize("protocol", ["pace", "pylontech_console", "jk_pb"])
async def test_a_healthy_entry_logs_its_set_up_and_then_nothing(owner, rs485, log, protocol):
    connect_packs(rs485, protocol)
    await add_gateway_entry(owner, rs485)
    assert_in_order(log(), "A reply identifies the protocol", f"found {protocol}, at addresses 1, 2, 3")
    await assert_stays_quiet(log)


async def test_a_serial_number_is_not_logged(owner, rs485, log):
    packs = connect_packs(rs485, "pace", count=1)
    reply = ascii_frame("25014600" + b"PPTSECRET1".ljust(20).hex().upper())
    rs485.answer = lambda request: reply if request == ascii_frame("250146C2") else packs.answer(request)
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(100)
    assert "PPTSECRET1" in {device.serial_number for device in owner.devices().values()}
    assert_no_secret(log(), "PPTSECRET1")
