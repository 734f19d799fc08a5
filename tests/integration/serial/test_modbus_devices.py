"""EG4 LL packs and other Modbus devices on a live line."""

import asyncio
from struct import pack

import pytest

from tests.integration.serial.packs import add_gateway_entry, connect_packs
from tests.library.protocols.serial.test_eg4_ll import names_exchange, values_exchange
from tests.library.protocols.serial.wire import Exchange, ascii_frame, modbus_frame

INVERTER_MAP = values_exchange(1, **{f"r{register}": 0 for register in range(19)}, r21=99, r22=5331)
PACE_MODBUS = modbus_frame(
    "01 03 4E" + pack(">39H", 0, 5280, 97, 100, *[0] * 11, *[3300] * 16, *[0] * 8).hex()
)


def answering(*exchanges):
    """Return a device that answers the requests of these exchanges, and no others."""
    replies = dict(exchanges)
    return lambda request: replies.get(request, b"")


@pytest.mark.parametrize(
    "reply",
    [INVERTER_MAP.reply, PACE_MODBUS, modbus_frame("01 83 02")],
    ids=["a newer EG4 alone", "PACE Modbus", "a meter that refuses"],
)
async def test_no_write_follows_a_reply_with_a_valid_crc(owner, rs485, reply):
    """JK's trigger is a write to any other Modbus device, so even a refusal rules it out."""
    rs485.answer = answering(Exchange(INVERTER_MAP.request, reply))
    await owner.run_flow("bms_tcp", rs485.link, mode="poll")
    assert INVERTER_MAP.request in rs485.requests
    assert [request.hex(" ") for request in rs485.requests if request[1] == 0x10] == []


async def test_the_log_names_a_newer_eg4_that_is_alone(owner, rs485, log):
    """It answers with the map for inverters, before any protocol is known."""
    rs485.answer = answering(INVERTER_MAP)
    step = await owner.run_flow("bms_tcp", rs485.link, mode="poll")
    assert step["errors"] == {"base": "unread_pack"}
    assert "EG4 LL pack that cannot be read" in log()


async def test_the_log_tells_a_refusal_from_silence(owner, rs485, log):
    rs485.answer = answering(Exchange(INVERTER_MAP.request, modbus_frame("01 83 02")))
    await owner.run_flow("bms_tcp", rs485.link, mode="poll", protocol="eg4_ll")
    assert "Probed for EG4 LL at address 1: refused" in log()


async def test_one_lost_reply_at_a_restart_makes_no_bank_without_pack_1(owner, rs485):
    """The probe has just shown pack 1 again, and the stored decision says so too."""
    answer = rs485.answer = answering(
        INVERTER_MAP, values_exchange(2), values_exchange(3), names_exchange(2), names_exchange(3)
    )
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(60)
    assert owner.devices().keys() == {"2", "3"}
    await owner.unload()
    rs485.requests.clear()

    def lose_one(request):
        is_lost = request == INVERTER_MAP.request and rs485.requests.count(request) == 2
        return b"" if is_lost else answer(request)

    rs485.answer = lose_one
    await asyncio.sleep(60)
    await owner.hass.config_entries.async_setup(owner.entry.entry_id)
    await asyncio.sleep(120)
    assert rs485.requests.count(INVERTER_MAP.request) > 2
    assert owner.devices().keys() == {"2", "3"}


async def test_a_second_protocol_on_the_line_is_not_logged_for_each_frame(owner, rs485, log):
    """Another master reads an older LifePower4 in ASCII and an LL in Modbus."""
    older = connect_packs(rs485, "eg4", count=1)
    rs485.answer = lambda request: older.answer(request) or answering(values_exchange(2))(request)
    rs485.run(rs485.be_master(ascii_frame("20014A42"), values_exchange(2).request))
    await add_gateway_entry(owner, rs485, mode="listen")
    await asyncio.sleep(300)
    assert log().count("A reply identifies the protocol") < 10
