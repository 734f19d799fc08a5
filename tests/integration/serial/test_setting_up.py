"""What set-up detects on an RS-485 or console port, and which error it shows when it detects nothing."""

import asyncio
import json
from contextlib import nullcontext
from typing import NamedTuple

import pytest

from custom_components.battery_bus.batterybus.cli import main
from custom_components.battery_bus.diagnostics import async_get_config_entry_diagnostics
from tests.library.protocols.serial.wire import ascii_frame
from tests.traffic import assert_values, needs_captures

from .packs import add_gateway_entry, answer_from_capture, capture_on_wire, connect_packs, serial_adapter


class RealBattery(NamedTuple):
    """What a capture was recorded from, and the values that its source states for the pack at `address`."""

    protocol: str
    baudrate: int
    address: str
    stated: dict


REAL_BATTERIES = {
    "pylontech-us3000-x4": RealBattery(
        "pylontech_rs485",
        115_200,
        "2",
        {"voltage": 49.586, "current": -6.8, "remaining_capacity": 62.16, "cycle_count": 40},
    ),
    "pylontech-74ah-console-port": RealBattery(
        "pylontech_rs485", 1200, "1", {"voltage": 53.329, "cycle_count": 16}
    ),
    "console-us2000c-x5": RealBattery(
        "pylontech_console",
        115_200,
        "2",
        {"voltage": 49.725, "current": -2.7, "state_of_charge": 96, "cell_voltage_min": 3.314},
    ),
    "pace-jakiper-1812": RealBattery(
        "pace",
        9600,
        "1",
        {"voltage": 52.429, "current": -2.25, "remaining_capacity": 48.19, "cycle_count": 140},
    ),
    "seplos-1101-sp15": RealBattery(
        "seplos", 19_200, "0", {"voltage": 52.8, "current": -6.76, "state_of_charge": 78.7, "cycle_count": 70}
    ),
    "eg4-lifepower4": RealBattery(
        "eg4", 9600, "1", {"voltage": 53.97, "current": 6.69, "state_of_charge": 87, "cycle_count": 84}
    ),
    "../more/serial/eg4-ll-48v": RealBattery(
        "eg4_ll", 9600, "2", {"voltage": 53.66, "current": 1.2, "state_of_charge": 97, "cycle_count": 11}
    ),
    "jk-pb2a16s20p-15-41": RealBattery(
        "jk_pb", 115_200, "3", {"state_of_charge": 55, "capacity": 280, "current": 0}
    ),
}


@needs_captures
@pytest.mark.parametrize("kind", ["bms_tcp", "bms_serial"])
@pytest.mark.parametrize("name", REAL_BATTERIES)
async def test_a_real_battery_is_detected_and_shows_its_stated_values(owner, rs485, clock, name, kind):
    protocol, baudrate, address, stated = REAL_BATTERIES[name]
    rs485.baudrate = baudrate
    rs485.answer = answer_from_capture(name)
    with serial_adapter(rs485, clock) if kind == "bms_serial" else nullcontext(rs485.link) as link:
        await owner.add(kind=kind, link=link, mode="poll")
        await asyncio.sleep(50)
        states = owner.states(address)
        await owner.unload()
    assert owner.entry.data["protocol"] == protocol
    assert owner.entry.data.get("baudrate") == (rs485.baudrate if kind == "bms_serial" else None)
    assert {key: states[key] for key in stated} == pytest.approx(stated, abs=0.011)


@needs_captures
@pytest.mark.parametrize(
    ("name", "devices"),
    [("seplos-pack-bus-listening", {"1", "2"}), ("jk-pb-bus-listening-2-packs", {"0", "1", "bank"})],
)
async def test_a_real_bus_between_packs_is_only_listened_to(owner, rs485, name, devices):
    traffic = [request + reply for request, reply in capture_on_wire(name)]
    rs485.run(rs485.be_master(*traffic, pause=0.5))
    step = await owner.run_flow("bms_tcp", rs485.link, mode="poll")
    assert "only listen" in step["description_placeholders"]["notes"]
    owner.entry = (await owner.answer(step, {}))["result"]
    await asyncio.sleep(30)
    assert owner.devices().keys() == devices
    assert rs485.received == b""
    await owner.unload_and_set_up(30)
    assert owner.devices().keys() == devices
    assert all(52 < owner.states(device)["voltage"] < 53 for device in devices)


@pytest.mark.parametrize("baudrate", [9600, 19_200, 1200])
async def test_the_speed_of_another_master_is_found(owner, rs485, clock, baudrate):
    connect_packs(rs485, "pylontech_rs485")
    rs485.baudrate = baudrate
    rs485.run(rs485.be_master(ascii_frame("2002464202"), pause=2))
    with serial_adapter(rs485, clock) as link:
        await owner.add(kind="bms_serial", link=link, mode="poll")
        assert owner.states()["connected"] == "on"
        assert rs485.received == b""
        await owner.unload()
    assert owner.entry.data["baudrate"] == baudrate
    assert owner.entry.options["mode"] == "listen"


@pytest.mark.parametrize(
    ("mode", "traffic", "reply", "error"),
    [
        ("listen", b"", b"", "port_silent"),
        ("poll", b"", b"", "port_no_answer"),
        ("poll", b"", b"\0", "port_no_answer"),
        ("poll", b"", b"\xc0\xfe" * 30, "port_garbled"),
        ("listen", b"\xc0\xfe" * 30, b"", "port_garbled"),
        ("poll", ascii_frame("20124661"), b"", "master_only"),
        ("listen", bytes.fromhex("01041100001A74FD"), b"", "unread_pack"),
    ],
    ids=lambda value: len(value) if isinstance(value, bytes) else value,
)
async def test_the_error_says_why_nothing_was_found(owner, rs485, clock, mode, traffic, reply, error):
    rs485.answer = lambda _: reply
    began = clock.now
    if traffic:
        rs485.run(rs485.be_master(traffic))
    step = await owner.run_flow("bms_tcp", rs485.link, mode=mode)
    assert step["step_id"] == "bms_tcp"
    assert step["errors"] == {"base": error}
    assert clock.now - began < 180


async def test_an_echo_alone_counts_as_no_answer(owner, rs485):
    rs485.echoes = True
    step = await owner.run_flow("bms_tcp", rs485.link, mode="poll")
    assert step["errors"] == {"base": "port_no_answer"}


@needs_captures
async def test_an_unsupported_relative_is_named_in_the_error(owner, rs485):
    reply = capture_on_wire("daren-dr-jc03")[1][1]
    rs485.answer = lambda request: reply if request[3:9] == b"014A42" else b""
    step = await owner.run_flow("bms_tcp", rs485.link, mode="poll")
    assert step["errors"] == {"base": "unread_pack"}
    assert "Daren" in step["description_placeholders"]["family"]
    assert b"\x10\x16" not in rs485.received


@needs_captures
@pytest.mark.parametrize("name", ["pace-jakiper-1812", "jk-pb2a16s20p-15-41", "console-us2000c-x5"])
async def test_diagnostics_hold_no_secret_and_can_be_decoded(owner, rs485, name, tmp_path, capsys, caplog):
    """The captures have X for each character of a serial number or password."""
    answer = answer_from_capture(name)
    rs485.answer = lambda request: answer(request).replace(b"<REDACTED>", b"PPTSECRET1")
    await add_gateway_entry(owner, rs485)
    await asyncio.sleep(200)
    report = await async_get_config_entry_diagnostics(owner.hass, owner.entry)
    text = json.dumps({"data": report}, indent=2)
    path = tmp_path / "download.json"
    path.write_text(text)
    secrets = ["SECRET", "58585858", "58 58 58"]  # 58 is an X in hex
    if not name.startswith("console"):
        secrets.append("XXXX")
    for secret in secrets:
        assert secret not in text + caplog.text
    capsys.readouterr()
    assert await asyncio.to_thread(main, ["decode", "--json", str(path)]) == 0
    decoded = json.loads(capsys.readouterr().out)["batteries"]
    battery = REAL_BATTERIES[name]
    assert_values(decoded[battery.address], **battery.stated)
