"""Another master ends polling permanently, but the echo of our own request never does."""

import asyncio

import pytest

from tests.library.protocols.serial.wire import ascii_frame

from .packs import add_gateway_entry, connect_packs

# Requests that appear on the line. The product itself sends only the first two.
FIRST_MODULE = ascii_frame("2002464202")
EMPTY_ADDRESS = ascii_frame("2009464209")
PACK_BUS = ascii_frame("2001465A")
MODBUS_READ = bytes.fromhex("01041100001A74FD")
GARBLED_ECHO = b"\xf8" * 20


async def start_polling(owner, rs485, protocol="pylontech_rs485", echoes=False):
    """Set up three simulated packs, wait until they are being polled, and return them."""
    packs = connect_packs(rs485, protocol)
    rs485.echoes = echoes
    await add_gateway_entry(owner, rs485, protocol=protocol)
    await asyncio.sleep(45)
    return packs


async def restart_gateway(rs485):
    """Drop the connection, and accept a new one two seconds later."""
    await rs485.stop()
    await asyncio.sleep(2)
    await rs485.start()


async def mode_after(owner, seconds):
    """Wait, and return the entry's mode. It turns to "listen" once another master is detected."""
    await asyncio.sleep(seconds)
    return owner.entry.options["mode"]


@pytest.mark.parametrize("asks", [PACK_BUS, MODBUS_READ], ids=["Seplos", "Modbus"])
async def test_a_request_that_we_never_send_is_a_master_in_the_first_second(owner, rs485, asks):
    await start_polling(owner, rs485, echoes=True)
    rs485.backlog = asks
    await owner.unload_and_set_up()
    assert await mode_after(owner, 5) == "listen"


async def test_any_request_is_a_master_in_the_first_second_where_nothing_echoes(owner, rs485):
    await start_polling(owner, rs485)
    rs485.backlog = FIRST_MODULE
    await restart_gateway(rs485)
    assert await mode_after(owner, 10) == "listen"


@pytest.mark.parametrize(
    ("protocol", "backlog"),
    [
        ("pylontech_rs485", FIRST_MODULE + EMPTY_ADDRESS),
        ("pylontech_console", b"ssfully\r\n\r$$\r\n\rpylon>pwr\n\r@\r\r\n$$\r\n\rpylon>"),
    ],
    ids=["RS-485", "console"],
)
async def test_traffic_that_a_gateway_buffered_from_our_last_connection_is_no_master(
    owner, rs485, protocol, backlog
):
    await start_polling(owner, rs485, protocol, echoes=protocol != "pylontech_console")
    rs485.backlog = backlog
    await owner.unload_and_set_up()
    assert await mode_after(owner, 40) == "poll"
    assert rs485.backlog == b""
    assert owner.states("bank")["connected"] == "on"


@pytest.mark.parametrize("protocol", ["pylontech_rs485", "pylontech_console"])
async def test_an_echo_that_comes_seconds_after_a_new_connection_is_no_master(owner, rs485, protocol):
    await start_polling(owner, rs485, protocol, echoes=protocol != "pylontech_console")
    stalling = asyncio.create_task(rs485.stall(15))
    await asyncio.sleep(4)
    await restart_gateway(rs485)
    await stalling
    assert await mode_after(owner, 40) == "poll"
    assert owner.states("bank")["connected"] == "on"


@pytest.mark.parametrize("echoes", [False, True])
async def test_a_master_that_repeats_our_unanswered_request_ends_polling(owner, rs485, echoes):
    def answer(request):
        if request == EMPTY_ADDRESS:
            rs485.answer = packs.answer
            asyncio.get_running_loop().call_later(0.5, rs485.write, request)
        return packs.answer(request)

    packs = await start_polling(owner, rs485, echoes=echoes)
    rs485.answer = answer
    assert await mode_after(owner, 40) == "listen"


@pytest.mark.parametrize("echo", [b"", GARBLED_ECHO], ids=["lost", "garbled"])
async def test_echoes_that_return_after_a_gap_are_no_master(owner, rs485, echo):
    packs = await start_polling(owner, rs485, echoes=True)
    rs485.echoes = False
    rs485.answer = lambda request: echo + packs.answer(request)
    await asyncio.sleep(20)
    rs485.echoes = True
    rs485.answer = packs.answer
    assert await mode_after(owner, 10) == "poll"


async def test_echoes_that_are_garbled_at_first_are_no_master(owner, rs485):
    def answer(request):
        reply = packs.answer(request)
        return GARBLED_ECHO + reply if reply else b""

    packs = await start_polling(owner, rs485)
    rs485.answer = answer
    await owner.unload_and_set_up(50)
    rs485.echoes = True
    rs485.answer = packs.answer
    assert await mode_after(owner, 10) == "poll"


async def test_a_new_gateway_may_echo_where_the_old_one_did_not(owner, rs485):
    await start_polling(owner, rs485)
    await restart_gateway(rs485)
    rs485.echoes = True
    assert await mode_after(owner, 45) == "poll"
    assert owner.states("bank")["connected"] == "on"


@pytest.mark.parametrize("foreign_command", [b"bat 2", b"bat", b"log"])
async def test_a_command_typed_just_before_ours_is_a_master(owner, rs485, foreign_command):
    def answer(command):
        if command != b"bat 2":
            return packs.answer(command)
        rs485.answer = packs.answer
        return packs.answer(foreign_command) + packs.answer(command)

    packs = await start_polling(owner, rs485, "pylontech_console")
    rs485.answer = answer
    assert await mode_after(owner, 10) == "listen"


async def test_the_last_word_of_a_truncated_reply_is_not_taken_for_a_command(owner, rs485):
    def answer(command):
        rs485.answer = packs.answer
        return packs.answer(command).rpartition(b"succe")[2]

    packs = await start_polling(owner, rs485, "pylontech_console")
    rs485.answer = answer
    assert await mode_after(owner, 10) == "poll"
