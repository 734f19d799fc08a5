"""The diagnostics download can be decoded again, and contains no host or serial number."""

import asyncio
import json

from custom_components.battery_bus.batterybus.cli import main
from custom_components.battery_bus.diagnostics import async_get_config_entry_diagnostics
from tests.traffic import DEYE, PYLONTECH_HV, PYLONTECH_HV_EQUIPMENT, PYLONTECH_LV, assert_values


async def download_and_decode(owner, tmp_path, capsys):
    """Download the diagnostics and run `decode` on them. Return the report, its text and the decoded values."""
    report = await async_get_config_entry_diagnostics(owner.hass, owner.entry)
    text = json.dumps({"home_assistant": {}, "data": report}, indent=2)
    path = tmp_path / "download.json"
    path.write_text(text)
    assert await asyncio.to_thread(main, ["decode", "--json", str(path)]) == 0
    assert "127.0.0.1" not in text
    return report, text, json.loads(capsys.readouterr().out)


async def test_a_can_download_decodes_and_hides_the_serial_number(owner, tmp_path, capsys):
    await owner.add(PYLONTECH_LV | {"380": b"SECRET12".hex(), "123": "01"})
    await owner.set_options(invert_current=True)
    report, text, decoded = await download_and_decode(owner, tmp_path, capsys)
    assert owner.devices()["0"].serial_number == "SECRET12"
    assert "SECRET" not in text
    assert b"SECRET".hex().upper() not in text
    assert (report["unknown_ids"], report["link"]["sent"]) == (["123"], 0)
    assert_values(decoded["batteries"]["0"], voltage=50, current=20)


async def test_equipment_data_outlives_the_last_frames(owner, gateway, tmp_path, capsys):
    await owner.add(PYLONTECH_HV | PYLONTECH_HV_EQUIPMENT)
    gateway.frames = PYLONTECH_HV
    await asyncio.sleep(200)
    report, _, decoded = await download_and_decode(owner, tmp_path, capsys)
    assert len(report["frames"]) == 1004
    assert_values(decoded["batteries"]["1"], voltage=400, capacity=50)


async def test_a_modbus_download_decodes_and_hides_the_serial_number(owner, bms, tmp_path, capsys):
    await owner.add(kind="modbus_tcp", link=bms.link)
    _, text, decoded = await download_and_decode(owner, tmp_path, capsys)
    assert "778899" not in text
    assert b"778899".hex() not in text
    assert_values(decoded["batteries"]["0"], voltage=812.5, current=-36)


async def test_a_serial_number_is_hidden_on_any_can_id(owner, gateway, tmp_path, capsys):
    serial = {can_id: b"SN123456".hex() for can_id in ("200", "251", "601", "650", "7A1", "05000101")}
    await owner.add(DEYE)
    gateway.frames |= serial | {"324": b"\x01SN12345".hex()}
    await asyncio.sleep(4)
    _, text, decoded = await download_and_decode(owner, tmp_path, capsys)
    assert b"1234".hex() not in text
    assert "SN12" not in text
    assert_values(decoded["batteries"]["0"], voltage=50, current=20, model="001")
