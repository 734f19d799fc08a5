"""SunSpec batteries on Modbus, in Home Assistant: set-up, values, flags, commands, the watchdog and failures."""

import asyncio

import pytest
from homeassistant.components.modbus import async_get_temporary_unit
from homeassistant.config_entries import ConfigEntryState
from homeassistant.exceptions import HomeAssistantError
from modbus_connection import ModbusSerialParams, ModbusTcpParams
from pymodbus import FramerType
from pymodbus.constants import ExcCodes

from tests.bms import COMMON, NO_STACK, Bms, U, nuvation, released
from tests.terminal import cable
from tests.traffic import assert_values

# The states that `nuvation()` must give. None means that there is no such entity.
SYSTEM = {
    "voltage": 812.5,
    "current": -36,
    "output_power": 29250,
    "state_of_charge": 64.5,
    "rated_energy": 100,
    "stored_energy": 64.5,
    "rated_charge_power": 50000,
    "rated_state_of_charge_max": 95,
    "charge_current_limit": 150,
    "discharge_current_limit": 200,
    "status": "discharging",
    "connection_state": "connected",
    "requested_connection": "connect",
    "inverter_state": "started",
    "chemistry": "lithium_ion",
    "storage_type": "lithium_ion",
    "control_mode": "remote",
    "strings_connected": 3,
    "cell_voltage_max": 3.412,
    "cell_voltage_max_string": 2,
    "cell_voltage_max_module": 5,
    "cell_voltage_min": 3.298,
    "module_temperature_max": 31.5,
    "module_temperature_min": -2.5,
    "module_temperature_min_module": 4,
    "string_current_min": -13,
    "string_current_max": -11,
    "contactor_closed": "on",
    "problem": "off",
    **dict.fromkeys(
        ("state_of_health", "cycle_count", "reserve_max", "alarm_low_state_of_charge", "connect")
    ),
}
STACK = {
    "module_count": 12,
    "state_of_charge": 64,
    "state_of_health": 97,
    "current": -12,
    "cell_voltage_max": 3.4,
    "cell_voltage_max_module": 5,
    "cell_voltage_min_module": 9,
    "module_temperature_min": 21,
    "contactor_closed": "on",
    "string_enabled": "on",
    "problem": "off",
    "connection_failure": None,
}
each_system_size = pytest.mark.parametrize(
    ("installed", "slots"), [((0,), 1), ((0, 6, 30), 36), (range(36), 36)], ids=["one", "3 of 36", "36"]
)


async def add(owner, bms, **choices):
    """Add an entry for the tests' Modbus TCP server."""
    return await owner.add(kind="modbus_tcp", link=bms.link, **choices)


def replace_registers(bms, registers):
    """Give the server another register map, without Nuvation's heartbeat and its refusal of split points."""
    bms.registers = registers
    bms.points = []
    bms.heartbeat = None


def check_system(owner, installed):
    """Assert the states and devices of a Nuvation system. `installed` has its stacks' slots, from 0."""
    assert_values(owner.states("0"), **SYSTEM)
    devices = owner.devices()
    assert devices.keys() == {"0", *(str(index + 1) for index in installed)}
    assert (devices["0"].model, devices["0"].serial_number) == ("NUV300", "SN-778899")
    for index in installed:
        assert_values(owner.states(str(index + 1)), **STACK)
        assert devices[str(index + 1)].via_device_id == devices["0"].id
    assert owner.entities("1")["fault_fan"].disabled_by == "integration"


@each_system_size
async def test_a_nuvation_is_read_over_tcp(owner, bms, installed, slots):
    bms.registers = nuvation(installed, slots)
    assert (await add(owner, bms)).data["protocol"] == "nuvation_modbus"
    check_system(owner, installed)
    bms.reads.clear()
    await asyncio.sleep(10)
    assert 10 <= len(bms.reads) <= 80
    assert min(address for address, _ in bms.reads) == 40070
    assert bms.writes == []


@each_system_size
async def test_a_nuvation_is_read_over_a_serial_line(owner, clock, installed, slots):
    clock.grace = 0.01
    bms = Bms()
    bms.registers = nuvation(installed, slots)
    with cable() as (ours, theirs):
        await bms.start(FramerType.RTU, theirs)
        await owner.add(kind="modbus_serial", link={"device": ours})
        check_system(owner, installed)
        assert_values(owner.entry.data, baudrate=38400, parity="even")
        await owner.hass.config_entries.async_unload(owner.entry.entry_id)
        await bms.stop()


async def test_rtu_over_tcp_works_unless_the_link_is_open_with_other_settings(owner, hass):
    bms = Bms()
    await bms.start(FramerType.RTU)
    link = bms.link | {"rtu_over_tcp": True}
    entry = await owner.add(kind="modbus_tcp", link=link)
    check_system(owner, (0,))
    await owner.unload()
    async with async_get_temporary_unit(hass, ModbusSerialParams(device=f"socket://127.0.0.1:{bms.port}"), 9):
        assert (await owner.run_flow("modbus_tcp", link | {"unit_id": 2}))["errors"] == {"base": "busy"}
        await hass.config_entries.async_setup(entry.entry_id)
        assert entry.state is ConfigEntryState.SETUP_RETRY
    await bms.stop()


# The flag of each bit, from bit 0. A "-" is a bit that is no problem, and {} is where the bitfields differ.
EVENTS = """fault_communication protection_over_temperature protection_under_temperature alarm_over_temperature
    alarm_under_temperature protection_charge_over_current protection_discharge_over_current alarm_charge_over_current
    alarm_discharge_over_current {} protection_over_voltage protection_under_voltage alarm_over_voltage
    alarm_under_voltage fault_contactor fault_fan - fault_ground alarm_door_open protection_other alarm_other"""
RELEASED_EVENTS = """fault_communication protection_over_temperature alarm_over_temperature protection_under_temperature
    alarm_under_temperature protection_charge_over_current alarm_charge_over_current protection_discharge_over_current
    alarm_discharge_over_current protection_over_voltage alarm_over_voltage protection_under_voltage alarm_under_voltage
    protection_low_state_of_charge alarm_low_state_of_charge protection_high_state_of_charge alarm_high_state_of_charge
    alarm_voltage_imbalance protection_temperature_imbalance alarm_temperature_imbalance fault_contactor fault_fan
    fault_ground alarm_door_open {} protection_other alarm_other alarm_other
    protection_configuration alarm_configuration"""


@pytest.mark.parametrize(
    ("registers", "register", "address", "keys"),
    [
        (nuvation, 40101, "0", EVENTS.format("alarm_voltage_imbalance alarm_current_imbalance")),
        (nuvation, 40144, "1", EVENTS.format("") + " -"),
        (released, 40148, "0", RELEASED_EVENTS.format("alarm_current_imbalance")),
        (released, 40234, "1", RELEASED_EVENTS.format("alarm_other")),
    ],
    ids=["Evt1", "StrEvt1", "released Evt1", "released StrEvt1"],
)
async def test_every_event_bit_raises_its_flag(owner, bms, registers, register, address, keys):
    if registers is released:
        replace_registers(bms, released())
    else:
        bms.registers = registers()
    await add(owner, bms)
    named_bits = keys.split()
    for bit in range(32):
        key = named_bits[bit] if bit < len(named_bits) else "alarm_other"
        high_word, low_word = divmod(1 << bit, 0x10000)
        bms.registers |= {register: high_word, register + 1: low_word}
        await asyncio.sleep(3)
        problem = owner.state("problem", address)
        expected = ("off", []) if key == "-" else ("on", [key])
        assert (problem.state, problem.attributes["active_flags"]) == expected
    bms.registers |= {register: 0, register + 1: 0}
    await asyncio.sleep(3)
    assert_values(owner.states(address), problem="off")
    bms.registers |= {register: U, register + 1: U}
    await asyncio.sleep(2)
    assert_values(owner.states(address), problem="unavailable", connected="on")


async def test_the_register_and_value_of_every_write(owner, bms):
    await add(owner, bms, commands=True)
    commands = ("clear_alarms", "connect", "disconnect")
    assert {owner.entities("0")[key].disabled_by for key in commands} == {"integration"}
    await owner.enable(*commands, address="0")
    for key in commands:
        await owner.press(key, "0")
    await asyncio.sleep(30)
    assert bms.writes == [(6, 40088, 1), (6, 40110, 1), (6, 40110, 2)]


@pytest.mark.parametrize(
    ("refusal", "message", "next_function"),
    [(ExcCodes.DEVICE_BUSY, "did not confirm", 6), (ExcCodes.ILLEGAL_FUNCTION, "exception 1", 16)],
)
async def test_a_refused_write_is_an_error_and_is_not_repeated(owner, bms, refusal, message, next_function):
    await add(owner, bms, commands=True)
    await owner.enable("connect", address="0")
    bms.write_refusal = refusal
    with pytest.raises(HomeAssistantError, match=message):
        await owner.press("connect", "0")
    bms.write_refusal = None
    await asyncio.sleep(90)
    assert bms.writes == [(6, 40110, 1)]
    await owner.press("connect", "0")
    assert bms.writes[1:] == [(next_function, 40110, 1)]


async def test_the_watchdog_is_an_opt_in_of_its_own(owner, bms):
    bms.registers[40087] = 65533
    await add(owner, bms)
    assert (await owner.set_options(feed_watchdog=True))["errors"] == {"base": "watchdog_needs_sending"}
    await owner.set_options(commands=True)
    assert bms.writes == []
    await owner.set_options(feed_watchdog=True)
    assert bms.writes[:4] == [(6, 40087, 65534), (6, 40087, 65535), (6, 40087, 0), (6, 40087, 1)]

    bms.registers[40087] = 5000  # another controller has written its own count
    bms.writes.clear()
    await asyncio.sleep(10)
    assert (bms.writes, owner.entry.options["feed_watchdog"]) == ([], False)
    assert "other_host" in owner.issues()


async def test_a_heartbeat_that_stops_means_stale_data(owner, bms, caplog):
    await add(owner, bms)
    bms.heartbeat = None
    await asyncio.sleep(60)
    assert_values(owner.states("0"), voltage="unavailable", connected="off")
    assert_values(owner.states("1"), current="unavailable")
    assert owner.state("connected", "0").attributes["reason"] == "stale_data"
    assert caplog.text.count("stopped counting") == 1
    bms.heartbeat = 40086
    await asyncio.sleep(2)
    check_system(owner, (0,))


@pytest.mark.parametrize("failure", ["modbus_timeout", "modbus_exception", "refused"])
async def test_each_failure_is_named_and_recovered_from(owner, bms, failure):
    async def start_failing():
        bms.silent = failure == "modbus_timeout"
        bms.refusal = ExcCodes.DEVICE_FAILURE if failure == "modbus_exception" else None
        if failure == "refused":
            await bms.stop()

    async def stop_failing():
        bms.silent = False
        bms.refusal = None
        if failure == "refused":
            await bms.start()

    await start_failing()
    assert (await owner.run_flow("modbus_tcp", bms.link))["errors"] == {"base": failure}
    await stop_failing()
    await add(owner, bms)
    await start_failing()
    await asyncio.sleep(40)
    assert_values(owner.states("0"), voltage="unavailable", connected="off")
    assert owner.state("connected", "0").attributes["reason"] == failure
    await stop_failing()
    await asyncio.sleep(10)
    check_system(owner, (0,))


def register_map(*words):
    """Return the registers of a map with these words between the SunSpec marker and the end model."""
    return dict(enumerate([0x5375, 0x6E53, *words, U, 0], start=40000))


@pytest.mark.parametrize(
    ("registers", "link", "choices", "error"),
    [
        (nuvation(), {"unit_id": 7}, {}, "wrong_unit_id"),
        ({}, {}, {}, "not_sunspec"),
        (register_map(*COMMON, 103, 2, 0, 0), {}, {}, "not_a_battery"),
        (register_map(*COMMON, 802, 20, *[1] * 20), {}, {}, "private_model"),
        (register_map(*[64001, 0] * 101), {}, {}, "too_large"),
        (nuvation(slots=65), {}, {}, "too_large"),
        (released(), {}, {"protocol": "nuvation_modbus"}, "wrong_protocol"),
        (nuvation(), {}, {"protocol": "sunspec"}, "wrong_protocol"),
    ],
)
async def test_set_up_names_why_a_device_cannot_be_read(owner, bms, registers, link, choices, error):
    replace_registers(bms, registers)
    assert (await owner.run_flow("modbus_tcp", bms.link | link, **choices))["errors"] == {"base": error}


@pytest.mark.parametrize("base", [40000, 0, 50000])
async def test_the_released_models_are_read_at_each_base_address(owner, bms, base):
    replace_registers(bms, released(base))
    assert (await add(owner, bms, commands=True)).data["protocol"] == "sunspec"
    await asyncio.sleep(30)
    system = {
        "voltage": 409.6,
        "current": 12.5,
        "output_power": -5120,
        "reported_power": -5120,
        "capacity": 250,
        "rated_energy": 10.24,
        "state_of_charge": 80.5,
        "state_of_health": 99,
        "cycle_count": 412,
        "status": "charging",
        "cell_voltage_max_module": 4,
        "temperature": 25,
        "problem": "off",
    }
    assert_values(
        owner.states("0"), **system, rated_state_of_charge_max=None, charge_voltage_limit=None, connect=None
    )
    assert_values(
        owner.states("2"), current=6, cell_voltage_mean=3.345, contactor_closed="on", string_enabled="on"
    )
    assert bms.writes == []


async def test_another_battery_behind_the_same_port_is_not_misread(owner, bms):
    await add(owner, bms)
    replace_registers(bms, released())
    await asyncio.sleep(25)
    assert_values(owner.states("0"), voltage="unavailable")
    await owner.repair("wrong_protocol")
    assert_values(owner.states("0"), voltage=409.6)


async def test_a_stack_that_is_taken_out_can_be_deleted(owner, bms):
    bms.registers = nuvation((0, 1), 36)
    await add(owner, bms)
    assert not await owner.delete_device("2")
    bms.registers |= dict(enumerate(NO_STACK, start=40150))
    await asyncio.sleep(2)
    assert_values(owner.states("2"), current="unavailable")
    assert await owner.delete_device("2")
    await asyncio.sleep(20)
    assert owner.devices().keys() == {"0", "1"}


async def test_a_command_does_not_wait_behind_a_busy_device(owner, bms):
    await add(owner, bms, commands=True)
    await owner.enable("connect", address="0")
    bms.refusal = ExcCodes.DEVICE_BUSY
    await asyncio.sleep(1.5)
    with pytest.raises(HomeAssistantError, match="device is busy"):
        await owner.press("connect", "0")
    bms.refusal = None
    await asyncio.sleep(60)
    assert bms.writes == []


async def test_a_command_does_not_follow_a_shared_link_onto_its_next_connection(owner, bms, hass):
    await add(owner, bms, commands=True)
    await owner.enable("connect", address="0")
    await asyncio.sleep(0.3)
    async with async_get_temporary_unit(hass, ModbusTcpParams(**bms.link), 1) as neighbour:
        bms.silent = True
        reading = asyncio.create_task(neighbour.read_holding_registers(40000, 2))
        pressing = asyncio.create_task(owner.press("connect", "0"))
        await asyncio.sleep(0.1)
        bms.silent = False
        bms.drop_connections()
        _, press_result = await asyncio.gather(reading, pressing, return_exceptions=True)
    await asyncio.sleep(10)
    assert type(press_result) is HomeAssistantError
    assert bms.writes == []


@pytest.mark.parametrize("offset", [0.1, 0.5, 0.9])
async def test_lost_replies_do_not_starve_the_watchdog(owner, bms, offset):
    await add(owner, bms, commands=True)
    await owner.set_options(feed_watchdog=True)
    await asyncio.sleep(offset)
    bms.silent = True
    await asyncio.sleep(2)
    bms.silent = False
    bms.writes.clear()
    await asyncio.sleep(2)
    assert bms.writes
    assert not owner.issues()


@pytest.mark.parametrize("base", [0, 50000])
@pytest.mark.parametrize("elsewhere", ["silence", ExcCodes.DEVICE_FAILURE, ExcCodes.GATEWAY_NO_RESPONSE])
async def test_discovery_goes_on_whatever_a_device_does_outside_its_map(owner, bms, base, elsewhere):
    replace_registers(bms, released(base))
    bms.outside = elsewhere
    await add(owner, bms)
    await asyncio.sleep(5)
    assert_values(owner.states("0"), voltage=409.6)


async def test_the_values_of_the_largest_system_are_shown_and_its_heartbeat_is_disabled(owner, bms):
    bms.registers |= {40127: 10_800, 40132: 0, 40107: 14_400, 40114: 0, 40119: 13_800}
    await add(owner, bms)
    assert_values(owner.states("0"), current=-10_800, discharge_current_limit=14_400, cell_voltage_max=13.8)
    assert owner.entities("0")["bms_heartbeat"].disabled_by == "integration"
