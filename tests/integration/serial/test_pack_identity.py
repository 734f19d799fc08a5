"""Packs that go off, return, answer late or answer with zeros keep their identity and their alarms."""

import asyncio

import pytest

from tests.library.protocols.serial.wire import EG4, POWER, ascii_frame, on_wire
from tests.traffic import assert_values

from .pace_master import PaceMaster, Pack
from .packs import INVALID_COMMAND, add_gateway_entry, connect_packs

TRIP = "protection_discharge_over_current"
UNAVAILABLE = "unavailable"


def three_packs(alike=False):
    """Return packs at -10, -20 and -30 A. Their cycle counts tell them apart, unless they are `alike`."""
    return [Pack(-10 * number, cycles=7 if alike else 50 - number) for number in (1, 2, 3)]


def currents(house, addresses="123"):
    """Return the current that each of these packs shows."""
    return [house.states(address)["current"] for address in addresses]


async def trip_pack_2(house, rs485, master):
    """Set up the packs, collect their alarm events in `house.messages`, and trip the second pack."""
    await add_gateway_entry(house, rs485)
    await asyncio.sleep(60)
    await house.on_every_event(*house.devices().keys() - {"bank"})
    master.packs[2].has_tripped = True
    await asyncio.sleep(15)
    assert house.messages == [f"raised {TRIP}"]


@pytest.mark.parametrize("first_without_it", ["42", "44"])
@pytest.mark.parametrize(
    ("for_a_dead_pack", "each_address"),
    [("zeros", False), ("only zeros", False), ("nothing", False), ("zeros", True)],
)
async def test_a_pack_that_trips_and_switches_off_keeps_its_alarm_until_it_returns(
    house, rs485, for_a_dead_pack, each_address, first_without_it
):
    """`first_without_it` is the command whose reply is the first to lack the pack."""

    def answer(request):
        if request[7:9].decode() == first_without_it and request[13:15] in (b"FF", b"02"):
            master.packs[2].is_on = False
        return master.answer(request)

    master = PaceMaster(rs485, three_packs(), for_a_dead_pack, each_address)
    await trip_pack_2(house, rs485, master)
    seen = house.watch_all("current", "2")
    rs485.answer = answer
    for _ in ("at once", "after a restart"):
        await asyncio.sleep(90)
        assert currents(house) == [-10, UNAVAILABLE, -30]
        assert_values(house.states("2"), connected="off", problem=UNAVAILABLE)
        assert_values(house.states("bank"), current=-40, state_of_charge=50, problem="on", connected="off")
        assert_values(house.state("connected", "bank").attributes, missing=["2"])
        await house.restart()
    assert house.messages == [f"raised {TRIP}"]
    assert set(seen) - {"unknown", UNAVAILABLE} == set()
    master.packs[2].is_on = True
    master.packs[2].has_tripped = False
    rs485.answer = master.answer
    await asyncio.sleep(90)
    assert currents(house) == [-10, -20, -30]
    assert house.messages[1:] == [f"cleared {TRIP}"]
    assert_values(house.states("bank"), current=-60, problem="off", connected="on")


@pytest.mark.parametrize("each_address", [False, True])
async def test_blank_records_in_the_list_create_no_packs(owner, rs485, each_address):
    PaceMaster(rs485, [*three_packs(), Pack(0, is_on=False), Pack(0, is_on=False)], "zeros", each_address)
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(90)
    assert owner.devices().keys() == {"1", "2", "3", "bank"}
    assert_values(owner.states("bank"), current=-60, problem="off", connected="on")


async def test_packs_that_look_alike_are_not_guessed(house, rs485):
    master = PaceMaster(rs485, three_packs(alike=True))
    await trip_pack_2(house, rs485, master)
    master.packs[2].is_on = False
    for _ in range(2):
        await asyncio.sleep(90)
        counted = house.states("bank")["energy_discharged"]
        await asyncio.sleep(550)
        assert house.states("bank")["energy_discharged"] - counted == pytest.approx(0.32, abs=0.04)
        assert currents(house) == [-10, UNAVAILABLE, UNAVAILABLE]
        assert house.messages == [f"raised {TRIP}"]
        master.packs[3].cycles += 1
        await house.restart()
    await asyncio.sleep(90)
    bank_currents = house.watch_all("current", "bank")
    master.packs[2].is_on = True
    master.packs[3].percent = 53
    await asyncio.sleep(90)
    assert set(bank_currents) - {UNAVAILABLE, "unknown"} == {"-60.0"}
    assert currents(house) == [-10, -20, -30]
    assert house.messages == [f"raised {TRIP}"]


async def test_a_pack_that_reaches_the_cycles_of_the_dead_one_is_not_taken_for_it(house, rs485):
    master = PaceMaster(rs485, three_packs())
    await trip_pack_2(house, rs485, master)
    master.packs[2].is_on = False
    await asyncio.sleep(30)
    master.packs[3].cycles = master.packs[2].cycles
    await asyncio.sleep(30)
    assert currents(house) == [-10, UNAVAILABLE, UNAVAILABLE]
    assert house.states("bank")["current"] == -40
    await house.restart(up=90)
    assert currents(house)[1] == UNAVAILABLE
    assert house.messages == [f"raised {TRIP}"]


async def test_a_pack_that_returns_as_another_goes_keeps_its_address(owner, rs485):
    master = PaceMaster(rs485, three_packs())
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(60)
    master.packs[3].is_on = False
    await asyncio.sleep(30)
    master.packs[2].is_on = False
    master.packs[3].is_on = True
    await asyncio.sleep(30)
    assert currents(owner) == [-10, UNAVAILABLE, -30]


@pytest.mark.parametrize("alike", [False, True])
async def test_a_new_pack_in_the_middle_clears_no_flag(house, rs485, alike):
    master = PaceMaster(rs485, three_packs(alike))
    master.packs = {1: master.packs[1], 9: Pack(-5, is_on=False), 2: master.packs[2]}
    await trip_pack_2(house, rs485, master)
    master.packs[9].is_on = True
    await asyncio.sleep(30)
    expected_currents = [-10, -5, -20] if alike else [-10, -20, -5]
    assert currents(house) == expected_currents
    assert house.messages == [f"raised {TRIP}"]
    master.packs[2].has_tripped = False
    await asyncio.sleep(10)
    assert_values(house.states("bank"), current=-35, problem="off")


async def test_deleting_a_pack_that_is_gone_completes_the_list(owner, rs485):
    master = PaceMaster(rs485, three_packs(alike=True))
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(60)
    master.packs[2].is_on = False
    await asyncio.sleep(60)
    assert await owner.delete_device("2")
    await asyncio.sleep(30)
    assert currents(owner, "13") == [-10, -30]
    assert_values(owner.states("bank"), current=-40, connected="on")


async def test_a_pack_with_both_switches_off_can_still_end_its_alarm(house, rs485):
    master = PaceMaster(rs485, three_packs())
    await trip_pack_2(house, rs485, master)
    measurements = master.packs[2].record("42")
    alarms_of_zeros = f"10{'00' * 16}06{'00' * 18}"
    master.packs[2].record = lambda command: measurements if command == "42" else alarms_of_zeros
    await asyncio.sleep(10)
    assert house.messages[1:] == [f"cleared {TRIP}"]


@pytest.mark.parametrize("was_seen_before", [True, False])
@pytest.mark.parametrize("returns_after", [70, 85, 100, 115])
async def test_a_pack_with_its_own_address_is_not_numbered_by_position(
    owner, rs485, was_seen_before, returns_after
):
    master = PaceMaster(rs485, three_packs(alike=True), each_address=True)
    master.packs[2].is_on = master.packs[3].is_on = was_seen_before
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(60)
    master.packs[2].is_on = master.packs[3].is_on = False
    seen = owner.watch_all("current", "2")
    await asyncio.sleep(returns_after)
    master.packs[3].is_on = True
    await asyncio.sleep(120)
    assert owner.states("3")["current"] == -30
    assert set(seen) - {UNAVAILABLE} == set()


async def test_a_pack_that_returns_is_soon_asked_for_its_serial_number(owner, rs485):
    packs = connect_packs(rs485, "pylontech_rs485", count=16)
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(400)
    serial_number_request = ascii_frame("2011469311")
    rs485.requests.clear()
    while serial_number_request not in rs485.requests:  # noqa: ASYNC110
        await asyncio.sleep(1)
    packs.count = 15
    await asyncio.sleep(60)
    packs.count = 16
    rs485.requests = []
    await asyncio.sleep(60)
    assert serial_number_request in rs485.requests


async def test_a_flipped_row_number_on_a_console_makes_no_pack(owner, rs485):
    def answer(request):
        """Show module 1 and an absent module 2. In every fifth table, the 1 is damaged into a 3."""
        nonlocal replies
        if request != b"pwr":
            return request + INVALID_COMMAND
        replies += 1
        lines = on_wire(POWER).split(b"\r\r\n")
        first_row = lines[2]
        if replies % 5 == 0:
            first_row = b"3" + first_row[1:]
        absent_row = b"2" + lines[5][1:]
        return b"\r\r\n".join([*lines[:2], first_row, absent_row, *lines[6:]])

    replies = 0
    rs485.answer = answer
    rs485.baudrate = 115_200
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(180)
    assert owner.devices().keys() == {"1"}
    assert owner.states("1")["voltage"] == 49.5


@pytest.mark.parametrize(
    ("protocol", "count", "slow_place", "delay"),
    [
        ("pace", 3, 1, 0.9),
        ("pace", 3, 2, 2.5),
        ("pace", 1, 0, 0.9),
        ("pylontech_rs485", 3, 1, 0.9),
        ("seplos", 3, 0, 1.5),
        ("jk_pb", 3, 1, 0.9),
    ],
)
async def test_a_slow_pack_is_waited_for(owner, rs485, protocol, count, slow_place, delay):
    async def answer_late(reply):
        await asyncio.sleep(delay)
        for start in range(0, len(reply), 16):  # at the line's speed, so that it can collide
            rs485.write(reply[start : start + 16])
            await asyncio.sleep(160 / rs485.baudrate)

    def answer(request):
        reply = packs.answer(request)
        if reply and address_of(request) == first_address + slow_place:
            rs485.run(answer_late(reply))
            return b""
        return reply

    def address_of(request):
        return request[0] if protocol == "jk_pb" else int(request[3:5], 16)

    packs = connect_packs(rs485, protocol, count)
    first_address = {"pylontech_rs485": 2, "seplos": 0}.get(protocol, 1)
    rs485.answer = answer
    bank_currents = owner.watch_all("current", "bank")
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(150)
    addresses = owner.devices().keys() - {"bank"}
    assert [owner.states(address)["connected"] for address in addresses] == ["on"] * count
    seen = [owner.watch("connected", address) for address in owner.devices()]
    await asyncio.sleep(120)
    assert not any(seen)
    assert {float(amps) for amps in bank_currents} == ({-84.6} if count > 1 else set())


async def test_the_bank_continues_while_one_pack_of_sixteen_is_missing(house, rs485):
    master = PaceMaster(rs485, [Pack(-10, percent=40 + number) for number in range(16)], each_address=True)
    bank_currents = house.watch_all("current", "bank")
    await add_gateway_entry(house, rs485)
    await asyncio.sleep(90)
    master.packs[7].is_on = False
    await asyncio.sleep(60)
    assert bank_currents == ["-160.0", "-150.0"]
    assert "pack 7" in house.state("connected", "bank").attributes["reason"]
    await house.restart(up=0)
    bank_currents = house.watch_all("current", "bank")
    await asyncio.sleep(120)
    assert_values(house.states("bank"), state_of_charge=47.6, output_power=150 * 52.8, connected="off")
    await rs485.stop()
    await asyncio.sleep(90)
    assert bank_currents == ["-150.0", UNAVAILABLE]


async def test_no_partial_sum_shows_while_another_master_reveals_the_packs(owner, rs485):
    PaceMaster(rs485, [Pack(-10) for _ in range(6)], each_address=True)
    requests = [ascii_frame(f"250{pack}46420{pack}") for pack in range(1, 7)]
    rs485.run(rs485.be_master(*requests, pause=2))
    bank_currents = owner.watch_all("current", "bank")
    await add_gateway_entry(owner, rs485, "listen")
    await asyncio.sleep(60)
    assert bank_currents == ["-60.0"]


async def test_an_eg4_that_answers_with_zeros_shows_unknown_values_and_keeps_its_alarm(house, rs485):
    def answer(request):
        """Play a tripped EG4, which sends zeros for its measurements and its flags while it restarts."""
        if request == EG4.request:
            zeros = f"10{'0000' * 16}04{'0000' * 4}{'00' * 14}0F{'00' * 42}"
            usual = EG4.reply[17:-45].decode() + "003D0900" + "00" * 16  # 4000 kWh charged
            return ascii_frame("20014A00", "1001", zeros if is_restarting else usual)
        if request == ascii_frame("20014A44"):
            flags = "00" * 13 if is_restarting else "0000000008000200" + "00" * 5
            return ascii_frame("20014A00", f"1001 10{'00' * 16} 04{'00' * 8} 09{flags}")
        return b""

    is_restarting = False
    rs485.answer = answer
    await add_gateway_entry(house, rs485, protocol="eg4")
    await asyncio.sleep(90)
    await house.on_every_event()
    usual = {"voltage": "52.8", "state_of_charge": "50", "lifetime_energy_charged": "4000.0"}
    seen = {key: house.watch_all(key, "1") for key in usual}
    is_restarting = True
    await asyncio.sleep(12)
    is_restarting = False
    await asyncio.sleep(30)
    assert seen == {key: ["unknown", state] for key, state in usual.items()}
    assert house.messages == []
    assert house.states()["active_alarm"] == TRIP


async def test_the_bank_counts_every_listed_pack_when_they_look_alike(owner, rs485):
    """Packs that were bought together have the same cycles and capacity. Five of six still report."""
    master = PaceMaster(rs485, [Pack(-10) for _ in range(6)])
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(60)
    master.packs[4].is_on = False
    await asyncio.sleep(90)
    assert owner.states("bank")["current"] == -50


async def test_a_trip_is_seen_while_another_pack_that_looks_alike_is_away(owner, rs485):
    master = PaceMaster(rs485, [Pack(-10) for _ in range(6)])
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(60)
    master.packs[4].is_on = False
    await asyncio.sleep(90)
    master.packs[2].has_tripped = True
    await asyncio.sleep(60)
    assert owner.states("bank")["problem"] == "on"


async def test_a_recognised_pack_is_still_recognised_after_a_restart(house, rs485):
    """Pack 3 has exactly the cycle count that was stored for it, which differs from that of pack 2."""
    master = PaceMaster(rs485, [Pack(-10, cycles=120), Pack(-20, cycles=40), Pack(-30, cycles=118)])
    await add_gateway_entry(house, rs485)
    await asyncio.sleep(60)
    master.packs[2].is_on = False
    await asyncio.sleep(90)
    assert house.states("3")["current"] == -30
    await house.restart(up=120)
    master.packs[3].has_tripped = True
    await asyncio.sleep(30)
    assert house.states("3")["current"] == -30
    assert house.states("bank")["problem"] == "on"


async def test_a_pack_that_returns_as_another_trips_does_not_end_its_alarm(house, rs485):
    master = PaceMaster(rs485, [Pack(-10, cycles=49), Pack(-20, cycles=48), Pack(-30, cycles=47)])
    await add_gateway_entry(house, rs485)
    await asyncio.sleep(60)
    await house.on_every_event("3")
    master.packs[2].is_on = False
    await asyncio.sleep(30)
    master.packs[3].has_tripped = True
    await asyncio.sleep(15)
    master.packs[2].is_on = True
    master.packs[3].is_on = False
    await asyncio.sleep(60)
    assert house.messages == [f"raised {TRIP}"]
    assert house.states("3")["current"] == UNAVAILABLE


@pytest.mark.parametrize(("count", "outage"), [(4, 23), (16, 20)])
async def test_no_partial_sum_after_a_pulled_cable(owner, rs485, count, outage):
    master = PaceMaster(rs485, [Pack(-10) for _ in range(count)], each_address=True)
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(60)
    bank_currents = owner.watch_all("current", "bank")
    rs485.answer = lambda _: b""
    await asyncio.sleep(outage)
    rs485.answer = master.answer
    await asyncio.sleep(120)
    assert set(bank_currents) - {UNAVAILABLE} <= {f"{-10 * count}.0"}


async def test_a_blank_pack_is_disconnected_as_soon_as_the_bank_leaves_it_out(owner, rs485):
    master = PaceMaster(rs485, three_packs(), "zeros")
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(60)
    bank_currents = owner.watch_all("current", "bank")
    master.packs[2].is_on = False
    await asyncio.sleep(13)
    assert bank_currents == ["unknown", "-40.0"]
    assert owner.states("2")["connected"] == "off"
