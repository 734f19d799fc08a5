"""What the `monitor` command shows on a terminal of 80 by 24."""

import pytest

from custom_components.battery_bus.batterybus import Settings
from custom_components.battery_bus.batterybus.cli.screen import screen
from custom_components.battery_bus.batterybus.protocols import PROTOCOLS
from custom_components.battery_bus.batterybus.simulator.battery_model import BatteryModel
from custom_components.battery_bus.batterybus.state.batteries import Batteries
from custom_components.battery_bus.batterybus.state.tree import DeviceTree
from custom_components.battery_bus.batterybus.tables.layout import Layout
from custom_components.battery_bus.batterybus.vocabulary import is_flag

WELL = {"fault_fan": False, "state_of_charge": 62, "voltage": 50.0, "cell_voltage_min": 3.3}


def tree_of(protocol, values_by_address, decisions):
    """Return a tree whose batteries have reported these values. One without values is silent."""
    batteries = Batteries(Settings())
    batteries.topology = protocol.topology
    for address, values in values_by_address.items():
        battery = batteries.add(address)
        battery.take(battery.attach(Layout(1), 0), values, 0, filter_jumps=False)
    batteries.announce()
    return DeviceTree.snapshot(batteries, protocol.topology, decisions)


def shown(protocol_id, values_by_address, notes=(), **decisions):
    """Check that the screen fits the terminal, and return its lines with single spaces."""
    protocol = PROTOCOLS[protocol_id]
    lines = screen(protocol, tree_of(protocol, values_by_address, decisions), notes, 80, 23)
    assert len(lines) <= 23
    assert max(map(len, lines)) <= 80
    return [" ".join(line.split()) for line in lines]


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("count", [1, 16, 37])
def test_the_worst_case_fits_and_says_what_is_left_out(protocol, count):
    keys = PROTOCOLS[protocol].keys
    values = {key: value for key, value in BatteryModel(PROTOCOLS[protocol]).values().items() if key in keys}
    values |= WELL | dict.fromkeys(filter(is_flag, keys), True) | {"fault_fan": True}
    values |= {f"cell_voltage_{number}": 3.3 for number in range(1, 241)}
    lines = shown(protocol, {str(address): values for address in range(count)}, ["A note."])
    assert lines[0].startswith("Condition: FAULT")
    assert lines[1].startswith(("! fault_", "! protection_"))
    assert any(line.startswith("state_of_charge 62 %") for line in lines)
    assert lines[-1].startswith("Not shown: ")


def test_the_gravest_parts_come_first():
    stacks = {str(address): WELL for address in range(37)}
    stacks["9"] = WELL | {"alarm_over_voltage": True}
    stacks["30"] = WELL | {"protection_under_voltage": True}
    stacks["31"] = {}
    stacks["32"] = WELL | {"cell_voltage_min": 3.05}
    lines = shown("nuvation_modbus", stacks)
    assert lines[:3] == [
        "Condition: PROTECTION Nuvation Modbus, 36 stacks",
        "! protection_under_voltage: stack 30",
        "! alarm_over_voltage: stack 9",
    ]
    assert [line.split()[:2] for line in lines[8:13]] == [
        ["30", "protection"],
        ["31", "silent"],
        ["9", "warning"],
        ["32", "ok"],
        ["1", "ok"],
    ]
    assert lines[-1] == "Not shown: 22 stacks. --all shows everything."


def test_packs_have_totals_unless_they_are_only_some_of_their_bank():
    packs = {"2": WELL | {"current": -5.0}, "3": WELL | {"current": -7.0}}
    assert "voltage 50.00 V current -12.0 A" in shown("pace", packs)
    lines = shown("pace", packs, partial_bank=True)
    assert lines[0].endswith("2 packs")
    assert "-12.0 A" not in "".join(lines)
    assert [line.split()[0] for line in lines if line] == ["Condition:", "pack", "2", "3"]
