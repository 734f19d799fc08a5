"""Which entities a battery gets, what they show, and when they are updated."""

import asyncio

import can
import pytest

from tests.traffic import (
    CEGASA,
    CEGASA_EQUIPMENT,
    ENCAP,
    PYLONTECH_HV,
    PYLONTECH_HV_EQUIPMENT,
    PYLONTECH_LV,
    SOL_ARK,
    assert_values,
    without,
)

LOW_VOLTAGE = {
    "voltage": 50,
    "current": -20,
    "output_power": 1000,
    "temperature": 21.5,
    "state_of_charge": 55,
    "state_of_health": 99,
    "charge_voltage_limit": 53.2,
    "charge_current_limit": 100,
    "discharge_current_limit": 120,
    "discharge_voltage_limit": 45,
    "module_count": 4,
    "status": "discharging",
    "charging": "off",
    "charge_allowed": "on",
    "force_charge_requested": "off",
    "problem": "off",
    "connected": "on",
}
HIGH_VOLTAGE = {
    "voltage": 400,
    "current": -10,
    "output_power": 4000,
    "temperature": 25,
    "state_of_charge": 55,
    "state_of_health": 99,
    "charge_voltage_limit": 432,
    "discharge_voltage_limit": 300,
    "charge_current_limit": 25,
    "discharge_current_limit": 40,
    "cell_temperature_max": 27,
    "cell_temperature_min": 24,
    "module_temperature_max": 26,
    "module_temperature_min": 25,
    "status": "discharging",
    "cells_per_module": 15,
    "nominal_voltage": 384,
    "problem": "off",
}
CASES = {
    "pylontech_lv": (PYLONTECH_LV, LOW_VOLTAGE),
    "encap": (ENCAP, LOW_VOLTAGE | {"alarm_internal_communication": "off"}),
    "sol_ark": (
        SOL_ARK,
        LOW_VOLTAGE | {"discharge_voltage_limit": None, "alarm_critical_system_error": "off"},
    ),
    "pylontech_hv": (
        PYLONTECH_HV | PYLONTECH_HV_EQUIPMENT,
        HIGH_VOLTAGE
        | {"cell_voltage_max": 3.341, "cell_voltage_min": 3.3, "cell_voltage_spread": 0.041}
        | {"cell_voltage_max_location": 7, "cell_voltage_min_location": 42, "cycle_count": 214}
        | {"cell_temperature_max_location": 3, "cell_temperature_min_location": 25}
        | {"module_voltage_max": 50.1, "module_voltage_min": 49.9, "module_voltage_min_location": 5}
        | {"module_temperature_max_location": 1, "module_temperature_min_location": 8}
        | {"module_count": 8, "cell_count": 120, "capacity": 50, "stored_energy": 10.56}
        | {"hardware_variant": "A", "development_version": 3.4, "charge_allowed": "on"},
    ),
    "cegasa_hv": (
        CEGASA | CEGASA_EQUIPMENT,
        HIGH_VOLTAGE
        | {"cell_temperature_max_module": 3, "cell_temperature_max_string": 1}
        | {"cell_temperature_min_module": 7, "cell_temperature_min_string": 2}
        | {"module_temperature_max_module": 1, "module_temperature_max_string": 2}
        | {"module_count": 16, "modules_per_string": 8, "capacity": 100}
        | {"cycle_count": None, "cell_temperature_max_location": None, "force_charge_requested": None},
    ),
}


@pytest.mark.parametrize("protocol", CASES)
async def test_frames_become_the_expected_states(owner, protocol):
    frames, expected = CASES[protocol]
    await owner.add(frames, protocol=protocol)
    assert_values(owner.states(), **expected)
    assert all(entity.translation_key == key for key, entity in owner.entities().items())
    assert not owner.issues()


async def test_entities_have_their_classes_units_and_categories(owner):
    await owner.add(PYLONTECH_HV | PYLONTECH_HV_EQUIPMENT)
    expected = {
        "voltage": ("voltage", "measurement", "V", None),
        "output_power": ("power", "measurement", "W", None),
        "state_of_charge": ("battery", "measurement", "%", None),
        "state_of_health": (None, "measurement", "%", "diagnostic"),
        "energy_charged": ("energy", "total_increasing", "kWh", None),
        "stored_energy": ("energy_storage", "measurement", "kWh", None),
        "charge_current_limit": ("current", "measurement", "A", "diagnostic"),
        "capacity": (None, None, "Ah", "diagnostic"),
        "status": ("enum", None, None, None),
        "problem": ("problem", None, None, None),
        "alarm_over_voltage": ("problem", None, None, "diagnostic"),
    }
    for key, (device_class, state_class, unit, category) in expected.items():
        attributes = owner.state(key).attributes
        assert attributes.get("device_class") == device_class, key
        assert attributes.get("state_class") == state_class, key
        assert attributes.get("unit_of_measurement") == unit, key
        assert owner.entities()[key].entity_category == category, key
    device = owner.devices()["1"]
    assert device.name == "Pylontech 1"
    assert device.manufacturer == "PYLONTECH"
    assert device.hw_version == "2.1"
    assert device.sw_version == "1.2"


async def test_measurements_wait_for_the_interval_and_flags_do_not(owner, gateway):
    await owner.add(PYLONTECH_LV)
    voltages = owner.watch("voltage")
    for step in range(30):
        gateway.frames["356"] = f"{0x89 + step:02X}1338FFD700"
        await asyncio.sleep(1)
    assert len(voltages) == 3
    gateway.emit({"359": "0200000004504E"})
    await asyncio.sleep(0.001)
    assert_values(owner.states(), protection_over_voltage="on", problem="on")


async def test_options_set_the_interval_and_the_sign(owner, gateway):
    await owner.add(PYLONTECH_LV)
    await owner.set_options(publish_interval=1, invert_current=True)
    assert_values(owner.states(), current=20, output_power=-1000, charging="on")
    gateway.frames["355"] = "38006300"
    await asyncio.sleep(2)
    assert_values(owner.states(), state_of_charge=56)


async def test_update_entity_publishes_at_once(owner, gateway, hass):
    await owner.add(PYLONTECH_LV)
    gateway.emit({"355": "38006300"})
    await asyncio.sleep(0.001)
    await owner.entry.runtime_data.async_request_refresh()
    assert_values(owner.states(), state_of_charge=56)


async def test_a_silent_battery_turns_unavailable_and_comes_back(owner, gateway, caplog):
    await owner.add(PYLONTECH_LV)
    gateway.frames = {"305": "00" * 8}
    await asyncio.sleep(18)
    assert_values(owner.states(), voltage=50)
    await asyncio.sleep(4)
    battery_states = without(owner.states(), "connected", "inverter_connected", "alarm")
    assert set(battery_states.values()) == {"unavailable"}
    assert_values(owner.states(), connected="off")
    gateway.emit(PYLONTECH_LV)
    await asyncio.sleep(0.001)
    assert_values(owner.states(), **LOW_VOLTAGE)
    await asyncio.sleep(2)
    assert caplog.text.count("has gone silent") == 1
    assert caplog.text.count("is back") == 1


async def test_an_impossible_value_is_unknown_at_once(owner, gateway):
    await owner.add(PYLONTECH_LV)
    gateway.emit({"355": "FFFF"})
    await asyncio.sleep(0.001)
    assert_values(owner.states(), state_of_charge="unknown", state_of_health="unavailable")


async def test_entities_survive_a_restart_beside_a_silent_battery(owner, gateway):
    await owner.add(PYLONTECH_LV)
    keys = owner.states().keys()
    await gateway.stop()
    await owner.unload_and_set_up()
    assert owner.states().keys() == keys
    assert "restored" not in owner.state("voltage").attributes
    assert_values(owner.states(), voltage="unavailable", connected="off")
    assert owner.state("connected").attributes["reason"] == "refused"


async def test_a_battery_is_read_through_python_cans_virtual_bus(owner, clock):
    clock.grace = 0.02
    with can.Bus("entities", "virtual") as bus:

        async def play_battery():
            while True:
                for can_id, data in PYLONTECH_LV.items():
                    bus.send(
                        can.Message(
                            arbitration_id=int(can_id, 16), is_extended_id=False, data=bytes.fromhex(data)
                        )
                    )
                await asyncio.sleep(1)

        playing = asyncio.create_task(play_battery())
        await owner.add(kind="python_can", link={"interface": "virtual", "channel": "entities"})
        playing.cancel()
        assert_values(owner.states(), **LOW_VOLTAGE)
        await owner.hass.config_entries.async_unload(owner.entry.entry_id)
        assert bus.recv(0) is None
