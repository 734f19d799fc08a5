"""Packs on an RS-485 or console port while the entry runs: outages, restarts, large banks and odd masters."""

import asyncio
from math import sin, tau

import pytest

from tests.library.protocols.serial.wire import SYSTEM_INFO, ascii_frame, info_of

from .packs import INVALID_COMMAND, add_gateway_entry, connect_packs, serial_adapter


@pytest.mark.parametrize("protocol", ["pylontech_rs485", "pylontech_console", "seplos", "jk_pb"])
async def test_the_bank_follows_packs_that_come_and_go(owner, rs485, protocol):
    packs = connect_packs(rs485, protocol, count=1)
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(60)
    (first,) = owner.devices()
    seen = owner.watch("connected", first)
    packs.count = 3
    await asyncio.sleep(90)
    assert len(owner.devices()) == 4
    assert owner.states("bank")["current"] == pytest.approx(3 * owner.states(first)["current"])
    packs.count = 2
    await asyncio.sleep(90)
    assert owner.states("bank")["current"] == pytest.approx(2 * owner.states(first)["current"])
    packs.count = 3
    await asyncio.sleep(120)
    assert owner.states("bank")["connected"] == "on"
    assert seen == []


async def test_the_packs_return_whenever_the_cable_does(owner, rs485):
    """The first module also answers for the system, which must not take the packs' place."""

    def answer(request):
        """Plug the cable back in just after the request to address 0x32 has gone unanswered."""
        nonlocal ignored
        if not packs.battery_model.is_plugged_in and request == ascii_frame("2032464232"):
            ignored += 1
            packs.battery_model.switched.clear()
        if request == ascii_frame("20024661") and packs.battery_model.is_plugged_in:
            return ascii_frame("20024600", SYSTEM_INFO)
        return packs.answer(request)

    packs = connect_packs(rs485, "pylontech_rs485")
    ignored = 0
    rs485.answer = answer
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(60)
    packs.battery_model.switched.add("cable_pulled")
    await asyncio.sleep(45)
    assert owner.states("3")["voltage"] == "unavailable"
    await asyncio.sleep(150)
    assert ignored == 1
    assert owner.states("bank")["connected"] == "on"
    assert owner.devices().keys() == {"1", "2", "3", "bank"}


async def test_polling_resumes_after_20_s_of_listening_when_the_gateway_returns(owner, rs485):
    connect_packs(rs485, "pace")
    await add_gateway_entry(owner, rs485)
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


async def test_a_restart_keeps_the_energy_and_does_not_repeat_an_alarm(house, rs485):
    packs = connect_packs(rs485, "pace")
    await add_gateway_entry(house, rs485)
    await asyncio.sleep(120)
    await house.on_every_event("2")
    packs.battery_model.switched.add("alarm")
    await asyncio.sleep(20)
    messages_before = list(house.messages)
    energy_before = house.states("bank")["energy_discharged"]
    assert messages_before
    await house.restart(up=120)
    assert house.messages == messages_before
    assert house.states("bank")["problem"] == "on"
    assert house.states("bank")["energy_discharged"] > energy_before > 0


async def test_reconfigure_from_a_gateway_to_an_adapter(owner, rs485, clock):
    connect_packs(rs485, "seplos")
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(60)
    before = owner.entity_id("voltage", "1")
    context = {"source": "reconfigure", "entry_id": owner.entry.entry_id}
    with serial_adapter(rs485, clock) as link:
        step = await owner.hass.config_entries.flow.async_init("battery_bus", context=context)
        step = await owner.run_flow("bms_serial", link, step, mode="poll")
        assert (await owner.answer(step, {}))["reason"] == "reconfigure_successful"
        await asyncio.sleep(50)
        assert owner.entry.data["baudrate"] == 19_200
        assert owner.entry.options["mode"] == "poll"
        assert owner.entity_id("voltage", "1") == before
        assert owner.states("bank")["connected"] == "on"
        await owner.unload()


@pytest.mark.parametrize(("protocol", "max_delay"), [("pylontech_rs485", 12), ("pace", 12), ("seplos", 45)])
async def test_sixteen_packs_at_9600_baud_show_alarms_in_time_and_count_energy(
    owner, rs485, clock, protocol, max_delay
):
    """The packs discharge for ten minutes at 50 V. Their current is half a sine wave with a peak of 50 A."""

    def discharging_values(place):
        elapsed = clock.now - began
        amps = 50 * sin(tau * elapsed / 1200) if 0 < elapsed < 600 else 0
        return usual_values(place) | {"current": -amps, "voltage": 50}

    def shows_the_alarm_switch():
        shows_problem = owner.state("problem", troubled).state == "on"
        return shows_problem == bool(packs.battery_model.switched)

    packs = connect_packs(rs485, protocol, count=16)
    began = float("inf")  # the discharge has not begun
    usual_values = packs.values
    packs.values = discharging_values
    rs485.baudrate = 9600
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(90)
    assert len(owner.devices()) == 17
    seen = [
        owner.watch(key, device) for device in owner.devices() for key in ("connected", "voltage", "problem")
    ]
    troubled = sorted(owner.devices().keys() - {"bank"}, key=int)[1]
    began = clock.now
    delays = []
    while clock.now < began + 750:
        # The alarm is toggled just after the pack has been asked, which is the worst moment.
        packs.battery_model.switched ^= {"alarm"}
        toggled_at = clock.now
        while not shows_the_alarm_switch():  # noqa: ASYNC110
            await asyncio.sleep(0.25)
        delays.append(clock.now - toggled_at)
    print(f"{protocol}: an alarm takes at most {max(delays):.1f} s")
    assert max(delays) <= max_delay
    assert not [state for states in seen for state in states if state.state in ("unavailable", "unknown")]
    mean_amps = 50 * 4 / tau
    amp_hours = mean_amps / 6  # in ten minutes
    expected_kwh = 16 * 50 * amp_hours / 1000
    counted_kwh = owner.states("bank")["energy_discharged"]
    print(counted_kwh / expected_kwh)
    assert counted_kwh == pytest.approx(expected_kwh, rel=0.01)


async def test_a_lone_pack_does_not_wait_for_the_empty_addresses(owner, rs485):
    packs = connect_packs(rs485, "eg4", count=1)
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(30)
    assert owner.states()["connected"] == "on"
    assert owner.states()["problem"] == "off"
    seen = owner.watch("connected")
    packs.battery_model.switched.add("alarm")
    await asyncio.sleep(10)
    assert owner.states()["problem"] == "on"
    await asyncio.sleep(60)
    assert seen == []


async def test_packs_beyond_a_gap_join_the_bank_together(owner, rs485):
    packs = connect_packs(rs485, "eg4", count=16)
    usual_values = packs.values
    packs.values = lambda place: usual_values(place) if place in (0, 5, 15) else {}
    await add_gateway_entry(owner, rs485)
    while "bank" not in owner.devices():  # noqa: ASYNC110
        await asyncio.sleep(0.5)
    assert owner.devices().keys() == {"1", "6", "16", "bank"}
    await asyncio.sleep(1)
    assert owner.states("bank")["current"] == pytest.approx(3 * owner.states("1")["current"])
    seen = [owner.watch(key, device) for device in owner.devices() for key in ("connected", "voltage")]
    await asyncio.sleep(60)
    assert not [state for states in seen for state in states if state.state in ("off", "unavailable")]


@pytest.mark.parametrize("at_first", [1, 3])
async def test_packs_are_found_behind_a_master_that_only_lists_them(owner, rs485, at_first):
    packs = connect_packs(rs485, "pace", count=at_first)
    rs485.answer = lambda request: packs.answer(request) if request[3:5] == b"01" else b""
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(50)
    assert len(owner.devices().keys() - {"bank"}) == at_first
    packs.count = 3
    packs.battery_model.switched.add("alarm")
    await asyncio.sleep(90)
    assert owner.states("bank")["current"] == pytest.approx(3 * owner.states("1")["current"])
    assert [owner.states(pack)["problem"] for pack in "123"] == ["off", "on", "off"]


async def test_a_stack_on_an_old_console_port_is_read_at_address_1(owner, rs485):
    def answer(request):
        """Answer only at address 1, with what the simulated master at address 2 replies."""
        if not request.startswith(b"~200146"):
            return b""
        command = request[7:9].decode()
        reply = packs.answer(ascii_frame("200246", command, info_of(request)))
        return_code = reply[7:9].decode()
        return ascii_frame("200146", return_code, info_of(reply))

    packs = connect_packs(rs485, "pylontech_rs485")
    packs.battery_model.switched.add("alarm")
    rs485.answer = answer
    rs485.baudrate = 9600
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(60)
    assert [owner.states(pack)["problem"] for pack in "123"] == ["off", "on", "off"]


@pytest.mark.parametrize(("addresses", "devices"), [("23", {"2", "3"}), ("231", {"1", "2", "3", "bank"})])
async def test_overheard_pace_packs_form_a_bank_only_with_their_master(owner, rs485, addresses, devices):
    connect_packs(rs485, "pace")
    requests = [ascii_frame(f"250{pack}46420{pack}") for pack in addresses]
    rs485.run(rs485.be_master(*requests))
    await add_gateway_entry(owner, rs485, "listen")
    await asyncio.sleep(30)
    assert owner.devices().keys() == devices


async def test_the_model_is_read_from_a_console_that_takes_no_number_after_info(owner, rs485):
    def answer(command):
        if b"info " in command:
            return command.strip() + INVALID_COMMAND
        return packs.answer(command)

    packs = connect_packs(rs485, "pylontech_console", count=1)
    rs485.answer = answer
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(90)
    assert owner.devices()["1"].model == packs.values(0)["model"]
