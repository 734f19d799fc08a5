"""A full disk: data that cannot be written is kept through a reload, and written once there is room."""

import asyncio

import pytest

from tests.traffic import PYLONTECH_LV, assert_values

from .disk import full_disk

DISCHARGING = PYLONTECH_LV | {"379": "6400"}  # 1000 W and 20 A, of 100 Ah
IDLE = DISCHARGING | {"356": "88130000D700"}
TRIPPED = IDLE | {"359": "0400000004504E"}


@pytest.mark.parametrize("interruption", ["reload", "unload_and_set_up"])
async def test_energy_and_health_outlast_a_reload(house, gateway, caplog, interruption):
    await house.add(IDLE)
    seen = house.watch("energy_discharged")
    with full_disk(caplog):
        gateway.frames = DISCHARGING
        await asyncio.sleep(1800)
        gateway.frames = IDLE
        await asyncio.sleep(5)
        for _ in range(2):
            await getattr(house, interruption)()
        await asyncio.sleep(10)
        assert_values(house.states(), energy_discharged=0, equivalent_cycles=0.1)
        assert "energy_unsaved" in house.issues()
    await asyncio.sleep(70)
    totals = [float(state.state) for state in seen if state.state != "unavailable"]
    assert totals == sorted(totals)
    assert totals[-1] == pytest.approx(0.5, abs=0.001)
    assert not house.issues()

    await house.cut_power()
    await house.start()
    assert_values(house.states(), energy_discharged=totals[-1], equivalent_cycles=0.1)


async def test_an_alarm_is_reported_once_despite_a_full_disk(house, gateway, caplog):
    await house.add(IDLE)
    await house.on_every_event()
    await house.restart()
    with full_disk(caplog):
        gateway.frames = TRIPPED
        await asyncio.sleep(5)
        await house.unload_and_set_up()
    await asyncio.sleep(70)
    await house.cut_power()
    await house.start()
    assert house.messages == ["raised protection_under_voltage"]
