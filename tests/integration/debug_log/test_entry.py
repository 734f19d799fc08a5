"""The debug log explains a set-up, a repair issue and a reload."""

from tests.gateway import Gateway
from tests.traffic import PYLONTECH_LV, SOL_ARK


async def test_a_set_up_logs_its_connection_and_choices(owner, log):
    await owner.add(PYLONTECH_LV)
    assert "starting detection on {'connection': 'network', 'host': '127.0.0.1'" in log()
    assert "'mode': 'listen'" in log()


async def test_a_failed_step_is_logged_with_its_code_and_message(owner, gateway, log):
    gateway.frames = {"123": "01"}
    await owner.run_flow()
    assert "Set-up: detection failed with no_battery_frames: none of the frames" in log()


async def test_an_issue_is_logged_once_when_raised_and_once_when_withdrawn(owner, log):
    await owner.add(PYLONTECH_LV)
    await owner.broadcast(SOL_ARK, seconds=30)
    await owner.unload()
    assert log().count("Raising the repair issue wrong_protocol") == 1
    assert log().count("Withdrawing the repair issue") == 1


async def test_a_reload_logs_whether_it_keeps_or_restarts_the_link(owner, hass, log):
    entry = await owner.add(PYLONTECH_LV)
    await owner.reload()
    assert "Keeping the link of Pylontech open through the reload, with protocol pylontech_lv" in log()
    assert "Restarting the link" not in log()

    other = Gateway()
    await other.start()
    hass.config_entries.async_update_entry(entry, data={**entry.data, "port": other.port})
    await owner.reload()
    assert "Restarting the link of Pylontech" in log()
    await owner.unload()
    await other.stop()
