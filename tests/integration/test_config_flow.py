"""The config flow on CAN: detection, errors, duplicates, reconfiguring, discovery and the debug log."""

import asyncio
import os

import pytest
from homeassistant.helpers.service_info.usb import UsbServiceInfo

from tests.gateway import Gateway
from tests.library.transports.firmware import ThirteenBytes
from tests.traffic import PYLONTECH_HV, PYLONTECH_LV, assert_values, at_address

from .owner import DOMAIN


@pytest.mark.parametrize(
    ("frames", "summary"),
    [
        (PYLONTECH_LV, "Pylontech LV, 4 modules, 50.0 V, 55 %"),
        (PYLONTECH_LV | {"359": "0000000001504E"}, "Pylontech LV, 1 module, 50.0 V, 55 %"),
        (PYLONTECH_HV | at_address(PYLONTECH_HV, 2), "Pylontech HV, 2 batteries, 400.0 V, 55 %"),
    ],
)
async def test_shows_what_it_found_as_soon_as_it_is_sure(owner, gateway, clock, frames, summary):
    gateway.frames = frames
    start = clock.now
    step = await owner.run_flow()
    assert step["description_placeholders"]["summary"] == summary
    assert "fully silent" in step["description_placeholders"]["notes"]
    assert clock.now - start < 5


@pytest.mark.parametrize(
    ("frames", "choices", "error"),
    [
        ({}, {}, "silence"),
        ({}, {"mode": "poll"}, "no_answer"),
        ({"305": "00" * 8, "307": "1234567856494300"}, {}, "inverter_only"),
        ({"00004200": "00" * 8}, {"mode": "poll"}, "inverter_only"),
        ({"123": "01", "18FF50E5": "02"}, {}, "no_battery_frames"),
        (PYLONTECH_LV, {"protocol": "sol_ark"}, "wrong_protocol"),
        (PYLONTECH_LV, {"protocol": "pylontech_hv", "mode": "poll"}, "wrong_protocol"),
    ],
)
async def test_says_what_it_heard_and_lets_the_owner_try_again(owner, gateway, frames, choices, error):
    gateway.frames = frames
    step = await owner.run_flow(**choices)
    assert (step["step_id"], step["errors"]) == ("network", {"base": error})
    assert bool(gateway.sent) == (error == "no_answer")
    gateway.frames = PYLONTECH_LV
    step = await owner.answer(step, gateway.link)
    step = await owner.answer(step, {"protocol": "auto", "mode": "listen"})
    assert (await owner.answer(step, {}))["type"] == "create_entry"


async def test_an_error_stays_until_the_form_is_sent_again(owner, gateway, hass):
    step = await owner.run_flow()
    assert (await hass.config_entries.flow.async_configure(step["flow_id"]))["errors"] == {"base": "silence"}
    assert (await owner.answer(step, gateway.link))["errors"] is None


async def test_a_repeating_frame_is_reported_as_unacknowledged(owner, gateway):
    looking = asyncio.create_task(owner.run_flow())
    await asyncio.sleep(3)
    gateway.write(b"t35970000000004504E\r" * 2000)
    assert (await looking)["errors"] == {"base": "no_acknowledgement"}


@pytest.mark.parametrize(
    ("kind", "link", "error"),
    [
        ("serial", {"device": "/dev/no-such-adapter"}, "no_such_device"),
        ("serial", {"device": "nonsense://adapter"}, "cannot_connect"),
        ("socketcan", {"channel": "nocan9"}, "no_such_device"),
        ("python_can", {"interface": "nonsense", "channel": "0"}, "cannot_connect"),
        ("python_can", {"interface": "seeedstudio", "channel": "0"}, "unsuited_interface"),
    ],
)
async def test_names_why_a_link_does_not_open(owner, kind, link, error):
    assert (await owner.run_flow(kind, link))["errors"] == {"base": error}


async def test_a_refused_connection_names_its_target(owner, gateway):
    await gateway.stop()
    step = await owner.run_flow()
    assert step["errors"] == {"base": "refused"}
    assert step["description_placeholders"]["target"] == f"127.0.0.1:{gateway.port}"


async def test_a_port_without_permission_is_reported(owner, monkeypatch):
    def refuse(path, *arguments, real=os.open, **options):
        if path == "/dev/guarded":
            raise PermissionError(13, "Permission denied")
        return real(path, *arguments, **options)

    monkeypatch.setattr(os, "open", refuse)  # root may open anything
    assert (await owner.run_flow("serial", {"device": "/dev/guarded"}))["errors"] == {"base": "no_permission"}


async def test_the_same_bus_cannot_be_added_twice(owner, gateway):
    gateway.frames = PYLONTECH_LV
    unconfirmed = await owner.run_flow()
    await owner.add()
    steps = (
        await owner.answer(unconfirmed, {}),
        await owner.run_flow("network", {"host": " LOCALHOST ", "port": gateway.port}),
        await owner.run_flow("serial", {"device": f"socket://127.0.0.1:{gateway.port}"}),
    )
    assert [step["reason"] for step in steps] == ["already_configured"] * 3


async def test_a_gateway_in_use_is_not_searched_for_its_port(owner, gateway):
    await owner.add(PYLONTECH_LV)
    assert (await owner.run_flow("network", {"host": "127.0.0.1"}))["reason"] == "already_configured"


async def test_another_bit_rate_is_tried_only_while_the_adapter_is_silent(owner, gateway):
    gateway.bitrate = "S5"
    entry = await owner.add(PYLONTECH_LV)
    assert entry.data["bitrate"] == 250_000
    assert "O" not in gateway.commands
    assert_values(owner.states(), voltage=50)


@pytest.mark.parametrize("firmware", ["canable", "refuses L"])
async def test_an_adapter_that_cannot_be_silent_tries_no_other_bit_rate(owner, gateway, firmware):
    gateway.firmware = firmware
    gateway.frames = PYLONTECH_LV
    assert "may acknowledge" in (await owner.run_flow())["description_placeholders"]["notes"]
    gateway.bitrate = "S5"
    assert (await owner.run_flow())["errors"] == {"base": "silence"}
    assert "S5" not in gateway.commands
    assert gateway.sent == []


async def test_reconfigure_keeps_entities_and_totals(owner, gateway):
    entry = await owner.add(PYLONTECH_LV, mode="poll")
    await asyncio.sleep(100)
    before = {key: entity.entity_id for key, entity in owner.entities().items()}
    energy = owner.states()["energy_discharged"]

    other = Gateway()
    other.frames = PYLONTECH_LV
    await other.start()
    step = await owner.start_reconfiguring()
    step = await owner.run_flow("serial", {"device": f"socket://127.0.0.1:{other.port}"}, step)
    assert (await owner.answer(step, {}))["reason"] == "reconfigure_successful"
    await asyncio.sleep(10)
    assert (len(gateway.clients), len(other.clients), entry.options["mode"]) == (0, 1, "poll")
    assert {key: entity.entity_id for key, entity in owner.entities().items()} == before
    assert owner.states()["energy_discharged"] > energy > 0
    await other.stop()


async def test_a_failed_reconfigure_leaves_the_entry_running(owner):
    await owner.add(PYLONTECH_LV)
    step = await owner.start_reconfiguring()
    assert (await owner.run_flow("serial", {"device": "/dev/no-such-adapter"}, step))["errors"]
    await asyncio.sleep(5)
    assert_values(owner.states(), voltage=50)


async def test_usb_discovery_offers_an_adapter_only_once(owner, gateway, hass):
    gateway.frames = PYLONTECH_LV

    async def discover(device):
        info = UsbServiceInfo(
            device=device,
            vid="16D0",
            pid="117E",
            serial_number="1",
            manufacturer=None,
            description="CANable2",
        )
        return await hass.config_entries.flow.async_init(DOMAIN, context={"source": "usb"}, data=info)

    device = f"socket://127.0.0.1:{gateway.port}"
    step = await discover(device)
    assert (step["step_id"], gateway.commands) == ("serial", [])
    step = await owner.answer(step, {"device": device})
    step = await owner.answer(step, {})
    assert (await owner.answer(step, {}))["result"].unique_id == device
    for alias in (device, device.replace("socket", "tcp")):
        assert (await discover(alias))["reason"] == "already_configured"


async def test_a_faulty_base_id_or_map_is_named_and_nothing_typed_is_lost(owner, gateway):
    gateway.frames = {"201": "00C80000", "202": "D4300000", "203": "40"}
    step = await owner.run_flow(advanced={"base_id": "two hundred"})
    assert step["errors"] == {"base": "invalid_base_id"}
    step = await owner.answer(step, {"advanced": {"base_id": "0x200", "slot_map": "standard\n99 voltage"}})
    assert (step["errors"], step["description_placeholders"]["line"]) == ({"base": "invalid_map"}, "2")
    step = await owner.answer(step, {"advanced": {"slot_map": "standard\n3 unused\n4 state_of_charge"}})
    assert step["errors"] == {"base": "no_battery_frames"}
    step = await owner.answer(step, gateway.link)
    step = await owner.answer(step, {"advanced": {}})
    owner.entry = (await owner.answer(step, {}))["result"]
    assert (await owner.set_options(slot_map="1 volts"))["errors"] == {"base": "invalid_map"}
    assert_values(owner.states(), voltage=51.2, state_of_charge=64)


async def test_the_gateway_type_and_the_port_need_not_be_given(owner):
    device = ThirteenBytes()
    async with device.serving() as port:
        step = await owner.run_flow(link={"host": f"127.0.0.1:{port}", "gateway": "slcan"})
        assert step["errors"] == {"base": "wrong_gateway"}
        assert step["description_placeholders"]["detail"] == "it sends binary13"
        entry = await owner.add(link={"host": f"tcp://127.0.0.1:{port}/"})
        assert_values(entry.data, host="127.0.0.1", port=port, gateway="binary13")

        connected = device.transport
        step = await owner.start_reconfiguring()
        step = await owner.answer(step, {"next_step_id": "network"})
        step = await owner.answer(step, {"host": "127.0.0.1"})
        assert (step["step_id"], device.transport, device.received) == ("battery", connected, b"")
