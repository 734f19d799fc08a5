"""Another master ends polling for good, and our own echo never does."""

import asyncio

import pytest

from .packs import add, connect, framed

FIRST_MODULE = framed("2002464202")
EMPTY_ADDRESS = framed("2009464209")
PACK_BUS = framed("2001465A")
MODBUS_READ = bytes.fromhex("01041100001A74FD")


async def polling(owner, rs485, protocol="pylontech_rs485", echoes=False):
    packs, rs485.echoes = connect(rs485, protocol), echoes
    await add(owner, rs485, protocol=protocol)
    await asyncio.sleep(45)
    return packs


async def restart_gateway(rs485):
    await rs485.stop()
    await asyncio.sleep(2)
    await rs485.start()


async def mode_after(owner, seconds):
    await asyncio.sleep(seconds)
    return owner.entry.options["mode"]


@pytest.mark.parametrize("asks", [PACK_BUS, MODBUS_READ], ids=["Seplos", "Modbus"])
async def test_a_request_that_we_never_send_is_a_master_in_the_first_second(owner, rs485, asks):
    await polling(owner, rs485, echoes=True)
    rs485.backlog = asks
    await owner.unload_and_set_up()
    assert await mode_after(owner, 5) == "listen"


async def test_any_request_is_a_master_in_the_first_second_where_nothing_echoes(owner, rs485):
    await polling(owner, rs485)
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
async def test_what_a_gateway_kept_of_our_last_visit_is_no_master(owner, rs485, protocol, backlog):
    await polling(owner, rs485, protocol, echoes=protocol != "pylontech_console")
    rs485.backlog = backlog
    await owner.unload_and_set_up()
    assert await mode_after(owner, 40) == "poll"
    assert (rs485.backlog, owner.states("bank")["connected"]) == (b"", "on")


@pytest.mark.parametrize("protocol", ["pylontech_rs485", "pylontech_console"])
async def test_an_echo_that_comes_seconds_after_a_new_connection_is_no_master(owner, rs485, protocol):
    await polling(owner, rs485, protocol, echoes=protocol != "pylontech_console")
    stalling = asyncio.create_task(rs485.stall(15))
    await asyncio.sleep(4)
    await restart_gateway(rs485)
    await stalling
    assert await mode_after(owner, 40) == "poll"
    assert owner.states("bank")["connected"] == "on"


@pytest.mark.parametrize("echoes", [False, True])
async def test_a_master_that_repeats_our_unanswered_request(owner, rs485, echoes):
    def answer(request):
        if request == EMPTY_ADDRESS:
            rs485.answer = packs.answer
            asyncio.get_running_loop().call_later(0.5, rs485.write, request)
        return packs.answer(request)

    packs = await polling(owner, rs485, echoes=echoes)
    rs485.answer = answer
    assert await mode_after(owner, 40) == "listen"


@pytest.mark.parametrize("spoilt", [b"", b"\xf8" * 20], ids=["lost", "garbled"])
async def test_echoes_that_stay_away_for_a_while_are_no_master(owner, rs485, spoilt):
    packs = await polling(owner, rs485, echoes=True)
    rs485.echoes, rs485.answer = False, lambda request: spoilt + packs.answer(request)
    await asyncio.sleep(20)
    rs485.echoes, rs485.answer = True, packs.answer
    assert await mode_after(owner, 10) == "poll"


async def test_echoes_that_are_garbled_at_first_are_no_master(owner, rs485):
    packs = await polling(owner, rs485)
    rs485.answer = lambda request: (reply := packs.answer(request)) and b"\xf8" * 20 + reply
    await owner.unload_and_set_up(50)
    rs485.echoes, rs485.answer = True, packs.answer
    assert await mode_after(owner, 10) == "poll"


async def test_a_new_gateway_may_echo_where_the_old_one_did_not(owner, rs485):
    await polling(owner, rs485)
    await restart_gateway(rs485)
    rs485.echoes = True
    assert await mode_after(owner, 45) == "poll"
    assert owner.states("bank")["connected"] == "on"


@pytest.mark.parametrize("typed", [b"bat 2", b"bat", b"log"])
async def test_a_command_typed_just_before_ours_is_a_master(owner, rs485, typed):
    def answer(command):
        if command != b"bat 2":
            return packs.answer(command)
        rs485.answer = packs.answer
        return packs.answer(typed) + packs.answer(command)

    packs = await polling(owner, rs485, "pylontech_console")
    rs485.answer = answer
    assert await mode_after(owner, 10) == "listen"


async def test_the_last_word_of_a_torn_reply_is_no_command(owner, rs485):
    def answer(command):
        rs485.answer = packs.answer
        return packs.answer(command).rpartition(b"succe")[2]

    packs = await polling(owner, rs485, "pylontech_console")
    rs485.answer = answer
    assert await mode_after(owner, 10) == "poll"
