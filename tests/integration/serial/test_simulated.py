"""Each protocol's simulated packs are set up through the config flow and appear as entities."""

import asyncio

import pytest

from custom_components.battery_bus.batterybus.protocols import SERIAL_PROTOCOLS
from custom_components.battery_bus.batterybus.simulator.packs import Packs
from custom_components.battery_bus.batterybus.simulator.serial import run_packs

from .packs import add_gateway_entry, connect_packs

each_protocol = pytest.mark.parametrize("protocol", SERIAL_PROTOCOLS)


async def assert_packs_and_alarm_show(owner, packs):
    """Assert that all packs and their bank show, and that an alarm shows on the second pack and the bank."""
    assert owner.entry.data["protocol"] == packs.protocol.id
    addresses = sorted(owner.devices().keys() - {"bank"}, key=int)
    assert len(addresses) == packs.count
    second_pack = owner.states(addresses[1])
    bank = owner.states("bank")
    assert 48 < second_pack["voltage"] < 51
    assert bank["current"] == pytest.approx(packs.count * second_pack["current"], abs=15)
    assert bank["condition"] == "ok"
    packs.battery_model.switched.add("alarm")
    await asyncio.sleep(15)
    assert owner.states(addresses[1])["problem"] == owner.states("bank")["problem"] == "on"
    assert owner.states(addresses[0])["problem"] == "off"
    assert not owner.issues()


@each_protocol
@pytest.mark.parametrize("echoes", [False, True])
async def test_simulated_packs_are_detected_and_polled(owner, rs485, clock, protocol, echoes):
    packs = connect_packs(rs485, protocol)
    began = clock.now
    rs485.echoes = echoes and protocol != "pylontech_console"
    step = await owner.run_flow("bms_tcp", rs485.link, mode="poll")
    assert "3 packs" in step["description_placeholders"]["summary"]
    assert clock.now - began < 60
    owner.entry = (await owner.answer(step, {}))["result"]
    await asyncio.sleep(90)
    await assert_packs_and_alarm_show(owner, packs)


@each_protocol
async def test_simulated_packs_are_only_listened_to_beside_another_master(owner, rs485, protocol):
    packs = Packs(SERIAL_PROTOCOLS[protocol])
    rs485.run(run_packs(packs, rs485.write, master=True))
    await owner.add(kind="bms_tcp", link=rs485.link, mode="poll")
    await asyncio.sleep(60)
    assert owner.entry.options["mode"] == "listen"
    await assert_packs_and_alarm_show(owner, packs)
    assert rs485.received == b""


async def test_a_console_echo_that_loses_a_byte_is_no_other_master(owner, rs485):
    def answer(command):
        """Damage the echo of each command in `damaged_echoes`, once."""
        echo = damaged_echoes.pop(command, command)
        return packs.answer(command).replace(command, echo, 1)

    packs = connect_packs(rs485, "pylontech_console", count=12)
    rs485.baudrate = 115_200
    packs.battery_model.switched.add("weak_cell")
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(60)
    damaged_echoes = {b"pwr": b"pw", b"bat 12": b"bat 2"}
    rs485.answer = answer
    await asyncio.sleep(30)
    assert not damaged_echoes
    assert owner.entry.options["mode"] == "poll"
    assert owner.issues() == {}
