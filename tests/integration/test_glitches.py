"""What an owner sees of a BMS that restarts, or sends nonsense for a round."""

import asyncio

import pytest

from tests.traffic import DEYE, NUVATION, PYLONTECH_HV, PYLONTECH_LV, assert_values, at_address, round_of

# 78 % of 100 Ah; 4000 kWh charged and 3500 kWh discharged
USUAL = PYLONTECH_LV | {"355": "4E006300", "379": "6400", "378": "409C0000B8880000"}
COUNTER = "lifetime_energy_charged"


async def one_round(gateway, frames):
    """Replace one round of the usual frames with these."""
    usual = gateway.frames
    gateway.frames = {}
    await asyncio.sleep(1)
    gateway.emit(frames)
    await asyncio.sleep(0.9)
    gateway.frames = usual


async def test_one_round_of_zero_percent_after_a_restart_of_the_bms_is_not_shown(house, gateway):
    await house.add(USUAL)
    await asyncio.sleep(900)
    charges = house.watch_all("state_of_charge", "0")
    gateway.frames = {}
    await asyncio.sleep(30)
    gateway.frames = USUAL
    await one_round(gateway, USUAL | {"355": "00006300"})
    await asyncio.sleep(120)
    assert charges == ["unavailable", "unknown", "78"]
    assert_values(house.states(), equivalent_cycles=0.1)


async def test_a_counter_does_not_dip_while_home_assistant_starts(house, gateway):
    await house.add(USUAL)
    await asyncio.sleep(30)
    usual = house.states()[COUNTER]
    await house.restart(USUAL | {"378": "0100000001000000"}, up=60)
    assert house.states()[COUNTER] == "unknown"
    await house.restart(up=60)
    assert house.states()[COUNTER] == "unknown"
    gateway.frames = USUAL
    await asyncio.sleep(15)
    assert house.states()[COUNTER] == usual > 0


def numbers(states):
    """Return the states that are numbers, as floats."""
    return [float(state) for state in states if state not in ("unknown", "unavailable")]


def zeros(frames):
    """Return these frames with nothing but zeros in them."""
    return dict.fromkeys(frames, "00" * 8)


@pytest.mark.parametrize(
    ("usual", "trip", "address"),
    [
        (PYLONTECH_LV, {"359": "8000000004504E"}, "0"),
        (PYLONTECH_HV, {"00004251": "02D6000000000002"}, "1"),
    ],
    ids=["LV", "HV"],
)
async def test_a_can_battery_that_sends_only_zeros_ends_no_alarm(house, gateway, usual, trip, address):
    await house.add(usual)
    await house.on_every_event(address)
    gateway.frames = usual | trip
    await asyncio.sleep(15)
    (raised,) = house.messages
    gateway.frames = zeros(usual)
    await asyncio.sleep(12)
    gateway.frames = usual | trip
    await asyncio.sleep(30)
    assert house.messages == [raised]


async def test_zeros_in_the_place_of_a_deye_pack_end_no_alarm(house, gateway):
    second = round_of("111#0000000000000031 151#F40138FF2602E803 201#200D120DFA00F000")
    await house.add(DEYE | second)
    await asyncio.sleep(15)
    await house.on_every_event("0")
    gateway.frames |= {"111": "2000000000000031"}
    await asyncio.sleep(15)
    (raised,) = house.messages
    gateway.frames |= zeros(second)
    await asyncio.sleep(60)
    assert house.messages == [raised]
    assert house.states("2")["connected"] == "off"


async def test_a_blank_slot_on_can_does_not_become_a_pack(owner):
    await owner.add(DEYE | zeros(["111", "151", "201"]))
    await asyncio.sleep(60)
    assert "2" not in owner.devices()


async def test_a_can_bank_goes_on_without_a_member_that_sends_zeros(owner, gateway):
    second = at_address(PYLONTECH_HV, 2)
    await owner.add(PYLONTECH_HV | second)
    await asyncio.sleep(30)
    gateway.frames |= zeros(second) | {"00004212": "00003075E8030000"}  # 0 V, 0 A, 0 °C, 0 %
    await asyncio.sleep(120)
    assert_values(owner.states("bank"), current=-10, state_of_charge=55, connected="off")


async def test_a_modbus_system_that_answers_with_zeros_ends_no_alarm(owner, bms):
    await owner.add(kind="modbus_tcp", link=bms.link)
    bms.registers[40102] = 0x0002
    await asyncio.sleep(15)
    assert owner.states("0")["problem"] == "on"
    usual = dict(bms.registers)
    seen = owner.watch_all("problem", "0")
    for first, last in ((40072, 40093), (40096, 40115), (40118, 40149)):
        bms.registers |= dict.fromkeys(range(first, last + 1), 0)
    await asyncio.sleep(12)
    bms.registers = usual
    await asyncio.sleep(30)
    assert "off" not in seen


async def test_one_high_round_at_a_start_does_not_make_a_counter_fall(house, gateway):
    """After a power cut the BMS and Home Assistant start together."""
    await house.add(USUAL)
    await asyncio.sleep(30)
    await house.restart({}, up=5)
    seen = house.watch_all(COUNTER, "0")
    gateway.frames = {key: data for key, data in USUAL.items() if key != "378"}
    await asyncio.sleep(10)
    await one_round(gateway, USUAL | {"378": "40420F00B8880000"})
    gateway.frames = USUAL
    await asyncio.sleep(3700)
    assert numbers(seen) == sorted(numbers(seen)), seen


async def test_one_round_of_a_slightly_high_counter_is_not_shown(house, gateway):
    await house.add(USUAL)
    await house.set_options(publish_interval=1)
    seen = house.watch_all(COUNTER, "0")
    await one_round(gateway, USUAL | {"378": "409D0000B8880000"})
    await asyncio.sleep(600)
    assert seen == []


@pytest.mark.parametrize(
    ("usual", "blank", "address"),
    [
        (
            PYLONTECH_LV | {"373": "E40C0D0D26012701"},
            {"355": "00006400", "356": "00000000D700", "373": "00" * 8},
            "0",
        ),
        (PYLONTECH_HV, {"00004211": "00003075E8030000", "00004231": "00" * 8}, "1"),
        (NUVATION, {can_id: "0" * len(data) for can_id, data in NUVATION.items() if can_id != "100"}, "0"),
    ],
    ids=["LV", "HV", "Nuvation"],
)
async def test_withheld_zeros_do_not_show_when_the_real_numbers_return(owner, gateway, usual, blank, address):
    await owner.add(usual)
    await asyncio.sleep(30)
    seen = {key: owner.watch_all(key, address) for key in ("voltage", "state_of_charge")}
    gateway.frames = usual | blank
    await asyncio.sleep(12)
    gateway.frames = usual
    await asyncio.sleep(30)
    assert 0 not in numbers(seen["voltage"] + seen["state_of_charge"]), seen
