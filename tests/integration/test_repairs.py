"""The repair issues for a wrong protocol and for a backwards current, and their fixes."""

import asyncio

import pytest

from tests.traffic import DEYE, PYLONTECH_HV, PYLONTECH_LV, SOL_ARK, assert_values


@pytest.mark.parametrize(
    ("frames", "protocol", "withheld_key", "states_after_fix"),
    [
        (SOL_ARK, "sol_ark", "voltage", {"voltage": 50}),
        (DEYE, "deye_lv", "current", {"current": 20, "problem": "off"}),
        (PYLONTECH_HV, "pylontech_hv", "voltage", {"voltage": 400}),
    ],
)
async def test_traffic_of_another_protocol_is_withheld_until_the_fix_switches_to_it(
    owner, gateway, frames, protocol, withheld_key, states_after_fix
):
    await owner.add(PYLONTECH_LV)
    seen = owner.watch(withheld_key)
    gateway.frames = frames
    await asyncio.sleep(30)
    assert [state.state for state in seen] == ["unavailable"]
    await owner.repair("wrong_protocol")
    assert (owner.entry.data["protocol"], owner.issues()) == (protocol, {})
    address = "1" if frames is PYLONTECH_HV else "0"
    assert_values(owner.states(address), **states_after_fix)
    assert "bank" not in owner.devices()


async def test_the_voltage_scale_is_kept_across_a_start(owner, gateway):
    await owner.add(PYLONTECH_LV | {"359": ""} | {"35A": "00" * 8}, protocol="victron")
    gateway.frames["356"] = "08020000D700"
    await owner.unload_and_set_up()
    assert_values(owner.states(), voltage=5.2)
    await owner.set_options(voltage_scale="decivolts")
    assert_values(owner.states(), voltage=52)


async def test_a_current_that_steadily_contradicts_the_status_is_withheld_until_the_fix(owner, gateway):
    await owner.add(PYLONTECH_HV)
    charging = PYLONTECH_HV | {"00004251": "01D6000000000000"}
    for frames in (charging, PYLONTECH_HV, charging):
        gateway.frames = frames
        await asyncio.sleep(20)
        assert not owner.issues()
    await asyncio.sleep(15)
    assert_values(owner.states(), current="unknown", output_power="unknown", voltage=400)
    await owner.repair("backwards_current")
    await asyncio.sleep(60)
    assert_values(owner.states(), current=10, output_power=-4000)
    assert not owner.issues()
