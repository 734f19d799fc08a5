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

from .wire import exchanges_in, values_by_pack

pytestmark = pytest.mark.parametrize("switched", [(), ("alarm", "weak_cell")], ids=["well", "troubled"])


class Cable:
    """Replaces a client's serial port. Simulated packs answer on it, and it records the traffic."""

    def __init__(self, protocol, switched):
        self.packs = Packs(SERIAL_PROTOCOLS[protocol])
        self.packs.battery_model.switched.update(switched)
        self.packs.battery_model.advance(1)
        self._traffic = b""
        self._unread = b""

    def write(self, request):
        """Accept a client's request, and keep the packs' reply for the next `read`."""
        self._unread = self.packs.answer(request.removesuffix(b"\n"))
        assert self._unread, f"no answer to {request}"
        if not framing_of_request(request).echoes_requests:  # otherwise the reply begins with the request
            self._traffic += request
        self._traffic += self._unread
        return len(request)

    def read(self):
        reply = self._unread
        self._unread = b""
        return reply

    readline = read

    def our_values(self, pack):
        """Return the values that we decode for a pack from the recorded traffic."""
        return values_by_pack(*exchanges_in(self._traffic))[str(pack)]


def assert_we_agree(cable, pack, **theirs):
    """Assert that we decode the same values for a pack as the other client did."""
    ours = cable.our_values(pack)
    assert theirs == pytest.approx({key: ours[key] for key in theirs})


def numbered(key, values):
    """Return the values under the keys `key_1`, `key_2` and so on."""
    return {f"{key}_{number}": value for number, value in enumerate(values, 1)}


def connect_python_pylontech(switched):
    """Return a cable to simulated Pylontech modules, and a client of python-pylontech on it."""
    cable = Cable("pylontech_rs485", switched)
    with patch("serial.Serial", return_value=cable):
        return cable, Pylontech()


@pytest.mark.parametrize("together", [False, True], ids=["each", "together"])
def test_python_pylontech_reads_the_modules(switched, together):
    cable, client = connect_python_pylontech(switched)
    if together:
        modules = client.get_values().Module
    else:
        modules = [client.get_values_single(address) for address in (2, 3, 4)]
    assert len(modules) == cable.packs.count
    for pack, module in enumerate(modules, 1):
        assert_we_agree(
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
    cable, client = connect_python_pylontech(switched)
    client.get_values_single(3)
    limits = client.get_management_info(3)
    assert_we_agree(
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
    """The test uses only its session and parsers, because its monitor logs in and sends `getpwr`. We never do."""
    cable = Cable("pylontech_console", switched)
    session = ConsoleSession(cable, timeout=3600, settle_time=0)
    modules = parse_pwr(session.exchange("pwr").text)
    assert [module.address for module in modules] == [1, 2, 3]
    assert [bool(module.alarms) for module in modules] == [False, bool(switched), False]
    for module in modules:
        info = BatteryClient(session=session, module=module.address).info()
        cells = parse_table(session.exchange(f"bat {module.address}").text)
        assert_we_agree(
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
