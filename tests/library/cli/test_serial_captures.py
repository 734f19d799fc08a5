"""`decode` gives the values that the owners of real serial captures state, or names the unsupported maker."""

import pytest

from tests.library.protocols.serial.wire import SERIAL_CAPTURES
from tests.traffic import needs_captures, raised

pytestmark = needs_captures

USUAL_KEYS = (
    "voltage",
    "current",
    "state_of_charge",
    "remaining_capacity",
    "capacity",
    "cycle_count",
    "cell_count",
)
_ = None  # a value that the source does not state


def pack(*usual, **more):
    """Return a pack's stated values. The positional ones are in the order of `USUAL_KEYS`."""
    positional = zip(USUAL_KEYS, usual, strict=False)
    return {key: value for key, value in positional if value is not None} | more


def sensors(*degrees):
    """Return the stated temperatures of the sensors on the cells."""
    return {f"thermistor_temperature_{n}": value for n, value in enumerate(degrees, 1)}


def limits(*values):
    """Return the stated limits of a pack that allows both charging and discharging."""
    keys = (
        "charge_voltage_limit",
        "discharge_voltage_limit",
        "charge_current_limit",
        "discharge_current_limit",
    )
    return dict(zip(keys, values, strict=True), charge_allowed=True, discharge_allowed=True)


BOTH_ON = {"charge_mosfet_on": True, "discharge_mosfet_on": True}
# Each table maps the name of a capture to the stated values of its packs, by address.
PYLONTECH = {
    "pylontech-us2000-plus": {1: pack(50.408, 2.1, model="US2KBPL")},
    "pylontech-us2000-x2-all": {1: pack(capacity=50), 2: pack(capacity=50)},
    "pylontech-us2000-x3": {
        1: pack(49.545, -2.6, _, 33.5, 50, 31, board_temperature=23, cell_voltage_2=3.304, temperature=22),
        2: pack(49.52, -2.5, _, 33.5, 50, 31),
        3: pack(49.504, -2.7, _, 33.5, 50, 31),
    },
    "pylontech-us3000-x4": {
        1: pack(49.857, 0, _, 61.42, 74, 47),
        2: pack(49.586, -6.8, _, 62.16, 74, 40),
        3: pack(49.592, -7.3, _, 59.2, 74, 113),
        4: pack(49.593, -6.9, _, 60.68, 74, 107),
    },
    "pylontech-us3000-us2000-mixed": {
        1: pack(49.149, -6.1, _, 32.56, 74, 564, board_temperature=31),
        2: pack(49.125, -4.7, _, 24.5, 50, 658, board_temperature=32),
    },
    "pylontech-up2500": {
        1: pack(26.638, -0.6, _, 95.46, 111, 0, 8, cell_voltage_min=3.328, cell_voltage_max=3.331)
        | sensors(19, 19, 19, 20)
        | limits(28.4, 23.2, 55.5, 55.5)
    },
    "pylontech-us5000": {
        1: pack(cell_count=15, cell_voltage_1=3.434, cell_voltage_2=3.458, cell_voltage_limit_high=3.65)
        | pack(rated_charge_current=100, rated_discharge_current=100, charge_allowed=False)
    },
    "pylontech-us2000c-limits": {
        1: pack(cell_voltage_limit_high=3.65, cell_voltage_limit_low=3.05, cell_voltage_cutoff=2.8)
        | pack(module_voltage_limit_high=54, module_voltage_limit_low=46, module_voltage_cutoff=43.5)
        | pack(rated_charge_current=90, charge_temperature_limit_high=60)
    },
    "pylontech-100ah-by-address": dict.fromkeys((1, 2, 3), pack(capacity=100, status="charging")),
    "pylontech-74ah-console-port": {1: pack(53.329, 0, _, 74, 74, 16)},
    "pace-pylontech-mode-ecoworthy": {
        1: pack(53.479, 38.6, _, 113.61, 314, 1, cell_voltage_1=3.339, board_temperature=21.4, **BOTH_ON)
        | pack(model="48100-9538", manufacturer="ShenZhen PACE")
        | sensors(18.1, 17.6, 17.9, 17.6)
        | limits(58.1, 44.8, 157, 195)
    },
    "pylontech-system-0x61": {0: pack(49.855, 0, 85)},
    "pylontech-system-0x63": {0: limits(57.6, 44.8, 95, 95)},
}
PACE = {
    "pace-jakiper-1812": {1: pack(52.429, -2.25, _, 48.19, 103.46, 140, 16)},
    "pace-jakiper-x5-rs232": {n: pack(cycle_count=c) for n, c in enumerate((99, 31, 118, 123, 123), 1)},
    "pace-easun-p9": {1: pack(53.297, -1.97, _, 160.72, 208.03)},
    "pace-enersol-x2-all": {
        1: pack(cell_count=16, cell_voltage_1=3.498, cell_voltage_4=3.499),
        2: pack(55.925, cell_count=16),
    },
}
SEPLOS = {
    "seplos-1101-sp15": {0: pack(52.8, _, 78.7, _, 170, 70, 16, design_capacity=180, model="1101-SP15")},
    "seplos-1101-zh26": {0: pack(cell_count=15, model="1101-ZH26")},
    "seplos-10e-16-06": {
        1: pack(53.34, 0, 79.1, _, 280, 7, cell_voltage_1=3.333, idle_current=-0.137, **BOTH_ON)
        | pack(ambient_temperature=17.3, mosfet_temperature=13.3)
        | pack(lifetime_energy_charged=85.7, lifetime_energy_discharged=63.9)
        | sensors(12.4, 11.7, 11.8, 12.4),
        11: pack(_, 3.43, 98.2, cell_voltage_max=3.407)
        | pack(alarm_cell_over_voltage=True, alarm_module_over_voltage=True),
    },
    "seplos-pack-bus-listening": {1: pack(52.72, -0.02, 58.2), 2: pack(52.71, 0.01, 59.5)},
    "seplos-bench-alarms": {0: pack(problem=True, protection_cell_under_voltage=True)},
    "seplos-1101-za11": {0: pack(model="1101-ZA11", firmware_version="16.4", options="CAN:PNG_DYE_Luxp_TBB")},
}
JK = {
    "jk-pb-bus-listening-2024": {0: pack(53.525, 0, 98, _, 304), 7: pack(53.537, 0, 98, _, 304)},
    "jk-pb2a16s15p-8s": {1: pack(26.852, 17.841, 88, cell_count=8, firmware_version="15.10")},
    "jk-pb-bus-listening-2-packs": {0: pack(52.336, _, 65, _, 314), 1: pack(52.287, _, 64, _, 314)},
    "jk-pb2a16s20p-15-41": {3: pack(_, 0, 55, _, 280, _, 16, model="JK_PB2A16S20P")},
    "jk-pb-discharging": {1: pack(52.884, -4.411, 97)},
    "jk-pb-gobel-master": {
        0: pack(52.6, 0, 97, 96.915, 100, cell_voltage_min=3.257, cell_voltage_max=3.292)
        | pack(mosfet_temperature=25.9, thermistor_temperature_4=25.2, password_reminder=True)
        | sensors(25.3, 25.1)
    },
}
CONSOLE = {
    "console-us5000-us2000-mixed": {
        1: pack(49.905, 11.867, 39, _, 100, 108, 15, model="US5000", mosfet_temperature=27.5),
        2: pack(49.882, 5.182, 38, _, 50, _, 15),
        3: pack(49.909, 5.08, 35, _, 50, 685, 15),
        4: pack(49.916, 5.25, 40, _, 50, _, 15),
    },
    "console-hv-cmu-a": {0: pack(235.573, -0.292, 7, 5.18, 74, 203, 75, stored_energy=2.29, module_count=5)},
    "console-force-h2": {0: pack(401.758, 0.521, 78, 28.903, 37, 142, 120, module_voltage_2=99.967)},
    "console-pytes-ebox-4850p": {1: pack(48.314, 0, 77, _, _, 62, 15), 2: pack(48.322, 0, 74, cell_count=15)},
    "console-pytes-v5": {1: pack(53.07, -5.962, 80, _, 100, 3, 16, cell_voltage_16=3.304, **BOTH_ON)},
    "console-us2000c-x5": {
        n: pack(current=amps) for n, amps in enumerate((-3.037, -2.7, -2.348, -2.189, -3.598), 1)
    },
    "console-74ah-x3": {
        1: pack(49.939, -1.187, 91, cell_voltage_10=3.33),
        2: pack(49.937, -1.233, 91),
        3: pack(49.949, -1.516, 91),
    },
    "console-us5000-v2-3": {1: pack(49.435, 0, 60, cell_temperature_max=8, cell_voltage_min=3.295)},
    "console-us2000-2019": {1: pack(49.735, -1.44, 93)},
}
CAPTURES_BY_PROTOCOL = {
    "pylontech_rs485": PYLONTECH,
    "pace": PACE,
    "seplos": SEPLOS,
    "eg4": {"eg4-lifepower4": {1: pack(53.97, 6.69, 87, cycle_count=84)}},
    "jk_pb": JK,
    "pylontech_console": CONSOLE,
}
STATED = {
    name: (protocol, packs)
    for protocol, captures in CAPTURES_BY_PROTOCOL.items()
    for name, packs in captures.items()
}
# The captures of unsupported makers, each with the name that the error must give.
REFUSED = {"daren-dr-jc03": "Daren", "boqiang-no-cells": "Boqiang", "seplos-v3-cells": "Seplos V3"}


def test_every_capture_is_in_one_of_the_tables():
    assert {path.stem for path in SERIAL_CAPTURES.glob("*.txt")} == {*STATED, *REFUSED}


@pytest.mark.parametrize("name", STATED)
def test_a_capture_decodes_to_its_stated_values(decode, name):
    protocol, packs = STATED[name]
    result = decode(SERIAL_CAPTURES / f"{name}.txt")
    assert result["protocol"] == protocol
    assert list(result["batteries"]) == list(map(str, packs))
    for stated, values in zip(packs.values(), result["batteries"].values(), strict=True):
        assert {key: values.get(key) for key in stated} == stated
        if not stated.get("problem"):  # a pack with a stated problem may have more flags than are listed
            assert raised(values) == raised(stated)


@pytest.mark.parametrize("name", REFUSED)
def test_relatives_are_refused_by_name(run, name):
    code, out, err = run("decode", SERIAL_CAPTURES / f"{name}.txt")
    assert code == 1
    assert out == ""
    assert REFUSED[name] in err
