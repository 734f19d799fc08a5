"""Clients that share no code with us read the simulated packs as we do.

mppsolar is left out: of a JK PB it gives only the raw bytes, and it needs an older paho-mqtt than
Home Assistant's.
"""

from unittest.mock import patch

import pytest
from pylontech import Pylontech
from pylontech_tools.client import BatteryClient
from pylontech_tools.parsers import parse_pwr, parse_table
from pylontech_tools.protocol import ConsoleSession

from custom_components.battery_bus.batterybus.framing import framing_of_request
from custom_components.battery_bus.batterybus.protocols import SERIAL_PROTOCOLS
from custom_components.battery_bus.batterybus.simulator.packs import Packs

from .wire import heard, reader_of

pytestmark = pytest.mark.parametrize("switched", [(), ("alarm", "weak_cell")], ids=["well", "troubled"])


class Cable:
    """Stands in for a client's serial port, and lets us listen in."""

    def __init__(self, protocol, switched):
        self.packs = Packs(SERIAL_PROTOCOLS[protocol])
        self.packs.battery_model.switched.update(switched)
        self.packs.battery_model.advance(1)
        self._passed = self._unread = b""

    def write(self, request):
        self._unread = self.packs.answer(request.removesuffix(b"\n"))
        assert self._unread, f"no answer to {request}"
        self._passed += (
            self._unread if framing_of_request(request).echoes_requests else request + self._unread
        )
        return len(request)

    def read(self):
        reply, self._unread = self._unread, b""
        return reply

    readline = read

    def ours(self, pack):
        return reader_of(heard(self._passed)).batteries.known_values()[str(pack)]


def alike(cable, pack, **theirs):
    ours = cable.ours(pack)
    assert theirs == pytest.approx({key: ours[key] for key in theirs})


def numbered(key, values):
    return {f"{key}_{number}": value for number, value in enumerate(values, 1)}


def python_pylontech(switched):
    cable = Cable("pylontech_rs485", switched)
    with patch("serial.Serial", return_value=cable):
        return cable, Pylontech()


@pytest.mark.parametrize("together", [False, True], ids=["each", "together"])
def test_python_pylontech_reads_the_modules(switched, together):
    cable, client = python_pylontech(switched)
    modules = client.get_values().Module if together else [client.get_values_single(at) for at in (2, 3, 4)]
    assert len(modules) == cable.packs.count
    for pack, module in enumerate(modules, 1):
        alike(
            cable,
            pack,
            voltage=module.Voltage,
            current=module.Current,
            remaining_capacity=module.RemainingCapacity,
            capacity=module.TotalCapacity,
            cycle_count=module.CycleNumber,
            cell_count=module.NumberOfCells,
            board_temperature=module.AverageBMSTemperature,
            **numbered("cell_voltage", module.CellVoltages),
            **numbered("thermistor_temperature", module.GroupedCellsTemperatures),
        )


def test_python_pylontech_reads_the_limits(switched):
    cable, client = python_pylontech(switched)
    client.get_values_single(3)
    limits = client.get_management_info(3)
    alike(
        cable,
        2,
        charge_voltage_limit=limits.ChargeVoltageLimit,
        discharge_voltage_limit=limits.DischargeVoltageLimit,
        charge_current_limit=limits.ChargeCurrentLimit,
        discharge_current_limit=abs(limits.DischargeCurrentLimit),
        charge_allowed=limits.status.ChargeEnable,
        discharge_allowed=limits.status.DischargeEnable,
        full_charge_requested=limits.status.FullChargeRequest,
    )


def test_pylontech_tools_reads_the_console(switched):
    """Through its session and parsers. Its own monitor logs in and sends `getpwr`, which we never do."""
    cable = Cable("pylontech_console", switched)
    session = ConsoleSession(cable, timeout=3600, settle_time=0)
    modules = parse_pwr(session.exchange("pwr").text)
    assert [module.address for module in modules] == [1, 2, 3]
    assert [bool(module.alarms) for module in modules] == [False, bool(switched), False]
    for module in modules:
        info = BatteryClient(session=session, module=module.address).info()
        cells = parse_table(session.exchange(f"bat {module.address}").text)
        alike(
            cable,
            module.address,
            voltage=module.voltage_v,
            current=module.current_a,
            state_of_charge=module.soc_pct,
            board_temperature=module.temperature_c,
            cell_voltage_min=module.min_cell_voltage_v,
            cell_voltage_max=module.max_cell_voltage_v,
            cell_temperature_min=module.min_cell_temperature_c,
            cell_temperature_max=module.max_cell_temperature_c,
            problem=bool(module.alarms),
            model=info.name,
            cell_count=info.cell_count,
            **numbered("cell_voltage", (int(cell["Volt"]) / 1000 for cell in cells)),
        )
