"""Each protocol's simulated packs, from the flow to the entities."""

import asyncio

import pytest

from custom_components.battery_bus.batterybus.protocols import SERIAL_PROTOCOLS
from custom_components.battery_bus.batterybus.simulator.packs import Packs
from custom_components.battery_bus.batterybus.simulator.serial import run_packs

each_protocol = pytest.mark.parametrize("protocol", SERIAL_PROTOCOLS)


async def check_the_packs(owner, packs):
    assert owner.entry.data["protocol"] == packs.protocol.id
    addresses = sorted(owner.devices().keys() - {"bank"}, key=int)
    assert len(addresses) == packs.count
    each, bank = owner.states(addresses[1]), owner.states("bank")
    assert 48 < each["voltage"] < 51
    assert bank["current"] == pytest.approx(packs.count * each["current"], abs=15)
    assert bank["condition"] == "ok"
    packs.battery_model.switched.add("alarm")
    await asyncio.sleep(15)
    assert owner.states(addresses[1])["problem"] == owner.states("bank")["problem"] == "on"
    assert owner.states(addresses[0])["problem"] == "off"
    assert not owner.issues()


@each_protocol
@pytest.mark.parametrize("echoes", [False, True])
async def test_polled(owner, rs485, clock, protocol, echoes):
    packs, began = Packs(SERIAL_PROTOCOLS[protocol]), clock.now
    rs485.answer, rs485.baudrate = packs.answer, packs.protocol.baudrates[0]
    rs485.echoes = echoes and protocol != "pylontech_console"
    step = await owner.run_flow("bms_tcp", rs485.link, mode="poll")
    assert "3 packs" in step["description_placeholders"]["summary"]
    assert clock.now - began < 60
    owner.entry = (await owner.answer(step, {}))["result"]
    await asyncio.sleep(90)
    await check_the_packs(owner, packs)


@each_protocol
async def test_beside_another_master(owner, rs485, protocol):
    packs = Packs(SERIAL_PROTOCOLS[protocol])
    rs485.run(run_packs(packs, rs485.write, master=True))
    await owner.add(kind="bms_tcp", link=rs485.link, mode="poll")
    await asyncio.sleep(60)
    assert owner.entry.options["mode"] == "listen"
    await check_the_packs(owner, packs)
    assert rs485.received == b""


async def test_a_console_echo_that_loses_a_byte_is_no_other_master(owner, rs485):
    packs = Packs(SERIAL_PROTOCOLS["pylontech_console"], count=12)
    packs.battery_model.switched.add("weak_cell")
    rs485.answer, rs485.baudrate = packs.answer, 115_200
    await owner.add(kind="bms_tcp", link=rs485.link, mode="poll")
    await asyncio.sleep(60)
    torn = {b"pwr": b"pw", b"bat 12": b"bat 2"}
    rs485.answer = lambda command: packs.answer(command).replace(command, torn.pop(command, command), 1)
    await asyncio.sleep(30)
    assert not torn
    assert (owner.entry.options["mode"], owner.issues()) == ("poll", {})
