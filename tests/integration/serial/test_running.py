"""Packs on an RS-485 or console port, as time goes by."""

import asyncio
from math import sin, tau

import pytest

from .packs import adapter, add, connect, framed

SYSTEM = "C2BF000055" + "0001000164640D000001" + "0CF00001" + "0BA00BA000010BA00001" * 3


@pytest.mark.parametrize("protocol", ["pylontech_rs485", "pylontech_console", "seplos", "jk_pb"])
async def test_packs_come_and_go(owner, rs485, protocol):
    packs = connect(rs485, protocol, count=1)
    await add(owner, rs485)
    await asyncio.sleep(60)
    (first,) = owner.devices()
    seen, packs.count = owner.watch("connected", first), 3
    await asyncio.sleep(90)
    assert len(owner.devices()) == 4
    assert owner.states("bank")["current"] == pytest.approx(3 * owner.states(first)["current"])
    packs.count = 2
    await asyncio.sleep(90)
    assert owner.states("bank")["current"] == pytest.approx(2 * owner.states(first)["current"])
    packs.count = 3
    await asyncio.sleep(120)
    assert (owner.states("bank")["connected"], seen) == ("on", [])


async def test_the_packs_return_whenever_the_cable_does(owner, rs485):
    """The first module also answers for the system, which must not take the packs' place."""

    def answer(request):
        nonlocal ignored
        if not packs.battery_model.is_plugged_in and request == framed("2032464232"):
            ignored += 1
            packs.battery_model.switched.clear()
        is_system = request == framed("20024661") and packs.battery_model.is_plugged_in
        return framed(f"20024600{SYSTEM}") if is_system else packs.answer(request)

    packs, ignored = connect(rs485, "pylontech_rs485"), 0
    rs485.answer = answer
    await add(owner, rs485)
    await asyncio.sleep(60)
    packs.battery_model.switched.add("cable_pulled")
    await asyncio.sleep(45)
    assert owner.states("3")["voltage"] == "unavailable"
    await asyncio.sleep(150)
    assert (ignored, owner.states("bank")["connected"]) == (1, "on")
    assert owner.devices().keys() == {"1", "2", "3", "bank"}


async def test_the_gateway_goes_and_returns(owner, rs485):
    connect(rs485, "pace")
    await add(owner, rs485)
    await asyncio.sleep(60)
    await rs485.stop()
    await asyncio.sleep(70)
    assert owner.states("bank")["voltage"] == "unavailable"
    await rs485.start()
    rs485.received = b""
    await asyncio.sleep(19.9)
    assert rs485.received == b""
    await asyncio.sleep(30)
    assert owner.states("bank")["connected"] == "on"


async def test_a_restart_keeps_energy_and_tells_an_alarm_once(house, rs485):
    packs = connect(rs485, "pace")
    await add(house, rs485)
    await asyncio.sleep(120)
    await house.on_every_event("2")
    packs.battery_model.switched.add("alarm")
    await asyncio.sleep(20)
    told, counted = list(house.messages), house.states("bank")["energy_discharged"]
    assert told
    await house.restart(up=120)
    assert (house.messages, house.states("bank")["problem"]) == (told, "on")
    assert house.states("bank")["energy_discharged"] > counted > 0


async def test_reconfigure_from_a_gateway_to_an_adapter(owner, rs485, clock):
    connect(rs485, "seplos")
    await add(owner, rs485)
    await asyncio.sleep(60)
    before, context = (
        owner.entity_id("voltage", "1"),
        {"source": "reconfigure", "entry_id": owner.entry.entry_id},
    )
    with adapter(rs485, clock) as link:
        step = await owner.hass.config_entries.flow.async_init("battery_bus", context=context)
        step = await owner.run_flow("bms_serial", link, step, mode="poll")
        assert (await owner.answer(step, {}))["reason"] == "reconfigure_successful"
        await asyncio.sleep(50)
        assert (owner.entry.data["baudrate"], owner.entry.options["mode"]) == (19_200, "poll")
        assert (owner.entity_id("voltage", "1"), owner.states("bank")["connected"]) == (before, "on")
        await owner.unload()


@pytest.mark.parametrize(("protocol", "stated"), [("pylontech_rs485", 12), ("pace", 12), ("seplos", 45)])
async def test_sixteen_packs_at_9600(owner, rs485, clock, protocol, stated):
    """They discharge for ten minutes, at 50 V and a current that swells and fades."""

    def values(place):
        amps = 50 * sin(tau * (clock.now - began) / 1200) if 0 < clock.now - began < 600 else 0
        return usual(place) | {"current": -amps, "voltage": 50} if place < 16 else {}

    packs, began = connect(rs485, protocol, count=16), float("inf")
    usual, packs.values, rs485.baudrate = packs.values, lambda place: usual(place) and values(place), 9600
    await add(owner, rs485)
    await asyncio.sleep(90)
    assert len(owner.devices()) == 17
    seen = [
        owner.watch(key, device) for device in owner.devices() for key in ("connected", "voltage", "problem")
    ]
    troubled, began, delays = sorted(owner.devices().keys() - {"bank"}, key=int)[1], clock.now, []
    while clock.now < began + 750:
        packs.battery_model.switched ^= {
            "alarm"
        }  # just after the pack has been asked, which is the worst moment
        since = clock.now
        while (owner.state("problem", troubled).state == "on") != bool(packs.battery_model.switched):  # noqa: ASYNC110
            await asyncio.sleep(0.25)
        delays.append(clock.now - since)
    print(f"{protocol}: an alarm takes at most {max(delays):.1f} s")
    assert max(delays) <= stated
    assert not [state for states in seen for state in states if state.state in ("unavailable", "unknown")]
    amp_hours = 50 * 4 / tau / 6
    print(owner.states("bank")["energy_discharged"] / (16 * 50 * amp_hours / 1000))
    assert owner.states("bank")["energy_discharged"] == pytest.approx(16 * 50 * amp_hours / 1000, rel=0.01)


async def test_a_lone_pack_does_not_wait_for_the_empty_addresses(owner, rs485):
    packs = connect(rs485, "eg4", count=1)
    await add(owner, rs485)
    await asyncio.sleep(30)
    assert (owner.states()["connected"], owner.states()["problem"]) == ("on", "off")
    seen = owner.watch("connected")
    packs.battery_model.switched.add("alarm")
    await asyncio.sleep(10)
    assert owner.states()["problem"] == "on"
    await asyncio.sleep(60)
    assert seen == []


async def test_packs_beyond_a_gap_join_the_bank_together(owner, rs485):
    packs = connect(rs485, "eg4", count=16)
    usual, packs.values = packs.values, lambda place: usual(place) if place in (0, 5, 15) else {}
    await add(owner, rs485)
    while "bank" not in owner.devices():  # noqa: ASYNC110
        await asyncio.sleep(0.5)
    assert owner.devices().keys() == {"1", "6", "16", "bank"}
    await asyncio.sleep(1)
    assert owner.states("bank")["current"] == pytest.approx(3 * owner.states("1")["current"])
    seen = [owner.watch(key, device) for device in owner.devices() for key in ("connected", "voltage")]
    await asyncio.sleep(60)
    assert not [state for states in seen for state in states if state.state in ("off", "unavailable")]


@pytest.mark.parametrize("at_first", [1, 3])
async def test_a_master_that_tells_of_the_others_only_all_at_once(owner, rs485, at_first):
    packs = connect(rs485, "pace", count=at_first)
    rs485.answer = lambda request: packs.answer(request) * (request[3:5] == b"01")
    await add(owner, rs485)
    await asyncio.sleep(50)
    assert len(owner.devices().keys() - {"bank"}) == at_first
    packs.count = 3
    packs.battery_model.switched.add("alarm")
    await asyncio.sleep(90)
    assert owner.states("bank")["current"] == pytest.approx(3 * owner.states("1")["current"])
    assert [owner.states(pack)["problem"] for pack in "123"] == ["off", "on", "off"]


async def test_a_stack_on_an_old_console(owner, rs485):
    def answer(request):
        reply = packs.answer(framed(f"200246{(request[7:9] + request[13:-5]).decode()}"))
        return framed(f"200146{(reply[7:9] + reply[13:-5]).decode()}") * request.startswith(b"~200146")

    packs = connect(rs485, "pylontech_rs485")
    packs.battery_model.switched.add("alarm")
    rs485.answer, rs485.baudrate = answer, 9600
    await add(owner, rs485)
    await asyncio.sleep(60)
    assert [owner.states(pack)["problem"] for pack in "123"] == ["off", "on", "off"]


@pytest.mark.parametrize(("asked", "has_bank"), [("23", False), ("231", True)])
async def test_the_packs_that_a_pace_master_asks_are_not_the_whole_bank(owner, rs485, asked, has_bank):
    connect(rs485, "pace")
    rs485.run(rs485.be_master(*(framed(f"250{pack}46420{pack}") for pack in asked)))
    await add(owner, rs485, "listen")
    await asyncio.sleep(30)
    assert owner.devices().keys() == {*asked, *["bank"] * has_bank}


async def test_a_console_that_takes_no_number_after_info(owner, rs485):
    packs = connect(rs485, "pylontech_console", count=1)
    refusal = b"\n\r@\r\r\nInvalid command or fail to excute.\r\n\r$$\r\n\rpylon>"
    rs485.answer = lambda asked: asked.strip() + refusal if b"info " in asked else packs.answer(asked)
    await add(owner, rs485)
    await asyncio.sleep(90)
    assert owner.devices()["1"].model == packs.values(0)["model"]
