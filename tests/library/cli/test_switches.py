"""The simulator's switches and its option `--stacks`, as a reader of the simulated battery sees them."""

import pytest

from custom_components.battery_bus.batterybus import Settings
from custom_components.battery_bus.batterybus.protocols import PROTOCOLS, REGISTER_PROTOCOLS, can_protocols
from custom_components.battery_bus.batterybus.simulator.modbus import SimulatedRegisters
from custom_components.battery_bus.batterybus.simulator.switches import apply_switch_lines, switches_of
from custom_components.battery_bus.batterybus.simulator.traffic import Simulation
from tests.traffic import decoder_for, raised


def values_after(protocol, *lines):
    """Give a simulated battery these lines for its switches, and return the values decoded from it."""
    simulation = Simulation(PROTOCOLS[protocol])
    decoder = decoder_for(protocol)
    apply_switch_lines(
        [line.encode() for line in lines], PROTOCOLS[protocol], simulation.battery_model.switched
    )
    for second in range(4):
        decoder.feed(simulation.second(second), second)
    return next(iter(decoder.batteries.known_values().values()), {})


@pytest.mark.parametrize("protocol", sorted(can_protocols(Settings())))
def test_every_offered_switch_has_a_visible_effect(protocol):
    shows_effect = {
        "alarm": raised,
        "trip": lambda values: raised(values) and values["current"] == 0,
        "weak_cell": lambda values: values["cell_voltage_spread"] > 0.24,
        "force_charge": lambda values: values["force_charge_requested"],
        "cable_pulled": lambda values: not values,
    }
    for switch in switches_of(PROTOCOLS[protocol]):
        assert shows_effect[switch](values_after(protocol, f"{switch} on")), switch
        assert not shows_effect[switch](values_after(protocol, f"{switch} on", f"{switch} off")), switch


def test_the_weak_cell_is_reported_as_the_lowest():
    values = values_after("growatt_lv", "weak_cell on")
    assert values["cell_voltage_min_location"] == 7
    assert values["cell_voltage_7"] == values["cell_voltage_min"]


def test_an_invalid_line_gets_a_hint(capsys):
    assert values_after("victron", "", "force_charge on")
    assert (
        capsys.readouterr().err == "Give one of alarm, trip, weak_cell, cable_pulled, and then on or off.\n"
    )


async def test_the_totals_of_36_stacks_fit_their_registers():
    registers = SimulatedRegisters(REGISTER_PROTOCOLS["nuvation_modbus"], stacks=36)
    # 900.0 A, and its scale factor of -1
    assert await registers.read_holding_registers(40106, 1) == [9000]
    assert await registers.read_holding_registers(40114, 1) == [0xFFFF]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--stacks", "2"), "--stacks needs --protocol"),
        (("--protocol", "sunspec", "--stacks", "0"), "from 1 to 100"),
        (("--capture", "any.log", "--switches"), "a capture takes neither"),
    ],
)
def test_options_that_cannot_work_are_refused(run, arguments, cause):
    code, _, err = run("simulate", *arguments)
    assert code == 1
    assert cause in err
