"""The product sends only allowed reads on an RS-485 or console port, and only while no other master does."""

import asyncio
import re

import pytest

from tests.library.protocols.serial.wire import ascii_frame, info_of

from .packs import add_gateway_entry, connect_packs

# These patterns are written from the makers' documents, not from the product's tables.
HARMLESS = "42|44|4F|51"  # the ASCII commands that only read, whoever made the pack
PROBES = (
    rf"~2[05]..4[6A](?:{HARMLESS})(?:0000|E002..)....\r|pwr\n"
    r"|[\x01\x02\x10]\x03\0\0\0\x27..|[\x01-\x0f]\x10\x16\x20\0\x01\x02\0\0.."
)
READS = {
    "pylontech_rs485": rf"~20..46(?:{HARMLESS}|47|92|93|96|6[0-3])(?:0000|E002..)....\r",
    "pace": rf"~25..46(?:{HARMLESS}|90|C1|C2)(?:0000|E002..)....\r",
    "seplos": rf"~20..46(?:{HARMLESS}|47)(?:0000|E002..)....\r",
    "eg4": rf"~20..4A(?:{HARMLESS}|47)0000....\r",
    "eg4_ll": r"[\x01-\x10]\x03\0(?:\0\0\x27|\x69\0\x17)..",
    "pylontech_console": r"(?:pwr|bat|unit|info|stat)(?: \d\d?)?\n",
    "jk_pb": r"[\x01-\x0f]\x10\x16[\x1c\x1e\x20]\0\x01\x02\0\0..",
}
NOISE = bytes.fromhex("00F8 80F8 FE00 8078 F800 E0FE") * 3
FIRST_MODULE = b"~20024642E00202FD33\r"


def bytes_not_matching(allowed, data):
    """Return the bytes of `data` that are left once every match of the pattern `allowed` is removed."""
    return re.sub(allowed.encode(), b"", data, flags=re.DOTALL)


@pytest.mark.parametrize("protocol", READS)
async def test_detection_and_an_hour_of_polling_only_read(owner, rs485, protocol):
    def answer(request):
        """Answer, and note all that the product had sent when it got its first useful reply."""
        nonlocal sent_while_probing
        reply = packs.answer(request)
        if reply and b"Unknown" not in reply and sent_while_probing is None:
            sent_while_probing = rs485.received
        return reply

    packs = connect_packs(rs485, protocol, count=1)
    sent_while_probing = None
    rs485.answer = answer
    rs485.delay = 0.3
    adding = asyncio.create_task(add_gateway_entry(owner, rs485))
    await asyncio.sleep(19.9)
    assert rs485.received == b""
    await adding
    await owner.set_options(publish_interval=300)
    await asyncio.sleep(3600)
    assert owner.states()["connected"] == "on"
    assert bytes_not_matching(PROBES, sent_while_probing) == b""
    has_sent_jks_write = b"\x10\x16" in rs485.received
    assert has_sent_jks_write == (protocol == "jk_pb")
    sent_while_polling = rs485.received.removeprefix(sent_while_probing)
    assert bytes_not_matching(READS[protocol], sent_while_polling) == b""


async def test_jks_write_is_tried_last_of_all(owner, rs485):
    step = await owner.run_flow("bms_tcp", rs485.link, mode="poll")
    assert step["errors"] == {"base": "port_no_answer"}
    assert bytes_not_matching(PROBES, rs485.received) == b""
    is_write = [request[1] == 0x10 for request in rs485.requests]
    assert is_write == sorted(is_write)


@pytest.mark.parametrize("protocol", READS)
async def test_a_chosen_protocol_sends_only_its_own_reads(owner, rs485, protocol):
    await owner.run_flow("bms_tcp", rs485.link, mode="poll", protocol=protocol)
    assert rs485.received
    assert bytes_not_matching(READS[protocol], rs485.received) == b""


async def test_a_seplos_that_answers_any_version_is_asked_in_its_own(owner, rs485):
    def answer(request):
        address = request[3:5].decode()
        command = request[7:9].decode()
        return packs.answer(ascii_frame("20", address, "46", command, info_of(request)))

    packs = connect_packs(rs485, "seplos", count=1)
    rs485.answer = answer
    step = await owner.run_flow("bms_tcp", rs485.link, mode="poll")
    assert step["description_placeholders"]["summary"].startswith("Seplos")
    assert rs485.received.count(b"~25") == 2


async def test_listen_sends_nothing(owner, rs485):
    connect_packs(rs485, "pylontech_rs485")
    master = rs485.run(rs485.be_master(FIRST_MODULE))
    await add_gateway_entry(owner, rs485, "listen")
    await owner.reload()
    master.cancel()
    await asyncio.sleep(300)
    await owner.unload_and_set_up(60)
    assert rs485.received == b""


@pytest.mark.parametrize("pause", [1, 15])
async def test_a_master_at_another_speed_is_not_talked_over(owner, rs485, pause):
    rs485.run(rs485.be_master(NOISE, pause=pause))
    step = await owner.run_flow("bms_tcp", rs485.link, mode="poll")
    assert step["errors"] == {"base": "port_garbled"}
    assert rs485.received == b""


@pytest.mark.parametrize("echoes", [False, True])
@pytest.mark.parametrize("asks", [FIRST_MODULE, ascii_frame("20124661"), bytes.fromhex("01041100001A74FD")])
async def test_a_master_that_appears_later_ends_polling_for_good(owner, rs485, asks, echoes):
    connect_packs(rs485, "pylontech_rs485")
    rs485.echoes = echoes
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(40)
    master = rs485.run(rs485.be_master(asks))
    await asyncio.sleep(1.1)
    rs485.received = b""
    await asyncio.sleep(5)
    assert owner.entry.options["mode"] == "listen"
    assert "other_host" in owner.issues()
    master.cancel()
    await asyncio.sleep(200)
    await owner.unload_and_set_up(60)
    assert rs485.received == b""


@pytest.mark.parametrize("pause", [0.5, 2])
async def test_noise_that_appears_later_is_not_talked_over(owner, rs485, pause):
    connect_packs(rs485, "pylontech_rs485")
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(40)
    master = rs485.run(rs485.be_master(NOISE, pause=pause))
    await asyncio.sleep(15)
    rs485.received = b""
    await asyncio.sleep(200)
    assert rs485.received == b""
    master.cancel()
    await asyncio.sleep(60)
    assert owner.states("bank")["connected"] == "on"


@pytest.mark.parametrize("protocol", ["pace", "pylontech_console", "jk_pb"])
async def test_stray_bytes_and_a_damaged_reply_do_not_interrupt_polling(owner, rs485, protocol):
    def answer(request):
        """Put a stray zero around every reply, and cut ten bytes out of every 23rd."""
        reply = packs.answer(request)
        if not reply:
            return b"\0"
        replies.append(reply)
        if len(replies) % 23 == 0:
            reply = reply[:20] + reply[30:]
        return b"\0" + reply + b"\0"

    packs = connect_packs(rs485, protocol)
    replies = []
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(60)
    rs485.answer = answer
    seen = owner.watch("connected", "bank")
    await asyncio.sleep(200)
    assert seen == []
    assert owner.entry.options["mode"] == "poll"


@pytest.mark.parametrize("protocol", ["pylontech_rs485", "pylontech_console", "jk_pb"])
async def test_our_own_late_echo_is_no_master(owner, rs485, protocol):
    connect_packs(rs485, protocol)
    rs485.echoes = protocol != "pylontech_console"
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(40)
    for seconds in (3, 18, 3):
        await rs485.stall(seconds)
        await asyncio.sleep(20.3)
    assert owner.entry.options["mode"] == "poll"
    assert owner.states("bank")["connected"] == "on"


@pytest.mark.parametrize("protocol", ["pylontech_rs485", "pace", "pylontech_console", "jk_pb"])
async def test_a_late_reply_is_not_taken_for_another_packs(owner, rs485, protocol):
    def answer(request):
        rs485.delay = delays[len(rs485.requests) % len(delays)]
        return packs.answer(request)

    packs = connect_packs(rs485, protocol)
    packs.battery_model.switched |= {"alarm", "weak_cell"}
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(60)
    await owner.set_options(publish_interval=1)
    first, troubled, last, _ = sorted(owner.devices())
    watched = [(key, pack) for pack in (first, last) for key in ("problem", "cell_voltage_min")]
    seen = [owner.watch(key, pack) for key, pack in watched]
    before = [owner.state(key, pack).state for key, pack in watched]
    late = packs.protocol.reply_timeout + 0.02
    rs485.answer = answer
    delays = [0.05, late, 0.3, 0.05, 0.05, late + 0.3, 0.05]
    await asyncio.sleep(150)
    for states, state in zip(seen, before, strict=True):
        assert {new.state for new in states} <= {state, "unavailable"}
    assert owner.devices().keys() == {first, troubled, last, "bank"}
    assert owner.states(troubled)["problem"] == "on"
    assert owner.entry.options["mode"] == "poll"
