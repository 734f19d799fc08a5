"""The current in Pylontech's 0x61 is shown only once its step fits the change of charge and the limits."""

import pytest

from custom_components.battery_bus.batterybus import Settings
from custom_components.battery_bus.batterybus.buses.serial.reader import Reader
from tests.library.protocols.serial.wire import ascii_exchange, values_of
from tests.traffic import assert_values

ROUND = 5


def system_exchange(raw, percent):
    """Return a request 0x61 with its reply, which has this raw current and state of charge."""
    tail = "0008 0008 64 64 0CFD 0001 0CFA 0002" + "0BAB 0BAC 0001 0BAA 0002" * 3
    return ascii_exchange("20124661", "", f"C350 {raw % 65536:04X} {percent:02X} {tail}")


class Inverter:
    """An inverter that asks a battery of 50 V for its totals and limits, while Battery Bus listens."""

    def __init__(self, step, capacity=100, limit=50):
        self.step = step
        self.capacity = capacity
        self.limit = limit
        self.reader = Reader(Settings(protocol="pylontech_rs485"))
        self.percent = 60.3
        self.now = 0

    def run(self, amps, minutes):
        """Let a current flow for some minutes, and return every current that was shown meanwhile."""
        shown = set()
        for _ in range(60 * minutes // ROUND):
            self.now += ROUND
            self.percent += amps * ROUND / 36 / self.capacity
            exchanges = [system_exchange(round(amps / self.step), int(self.percent))]
            if self.limit:
                limit = f"{10 * self.limit:04X}"
                exchanges.append(ascii_exchange("20124663", "", f"D002 AFC8 {limit}{limit} C0"))
            for exchange in exchanges:
                self.reader.take_overheard(self.reader.read(exchange), self.now)
            shown.add(self.battery.values()["current"])
        return shown

    @property
    def battery(self):
        """The state of the battery, as the listener has it."""
        return self.reader.batteries["0"]


@pytest.mark.parametrize("step", [0.001, 0.01, 0.1])
@pytest.mark.parametrize(("capacity", "limit"), [(50, 25), (100, 100), (280, 50)])
@pytest.mark.parametrize("amps", [-25, 20])
def test_each_step_is_found_and_no_other_is_shown(step, capacity, limit, amps):
    inverter = Inverter(step, capacity, limit)
    assert inverter.run(amps, 1) == {None}
    assert_values(inverter.battery.values(), voltage=50, output_power=None)
    assert inverter.battery.meter.take() == (0, 0)
    assert inverter.run(amps, capacity // 6) == {None, amps}
    assert_values(inverter.battery.values(), output_power=-50 * amps)
    inverter.battery.meter.take()
    inverter.run(amps, 3)
    assert sum(inverter.battery.meter.take()) == pytest.approx(50 * abs(amps) * 3 / 60_000)


def test_zero_current_is_the_same_in_every_step():
    assert_values(values_of(system_exchange(0, 85)), current=0, output_power=0)
    assert_values(values_of(system_exchange(-1000, 85)), current=None, output_power=None, state_of_charge=85)


@pytest.mark.parametrize(
    "inverter",
    [
        pytest.param({"limit": 0}, id="no limits"),
        pytest.param({"capacity": 1e9}, id="the charge stands still"),
        pytest.param({"capacity": -100}, id="the charge goes the other way"),
        pytest.param({"capacity": 40, "limit": 10}, id="far above the limit"),
    ],
)
def test_a_step_without_evidence_is_not_chosen(inverter):
    assert Inverter(0.01, **inverter).run(-25, 20) == {None}


def test_a_state_of_charge_that_leaps_decides_nothing():
    inverter = Inverter(0.01)
    for _ in range(6):
        assert inverter.run(-10, 1) == {None}
        inverter.percent -= 4


def test_the_step_outlasts_a_restart():
    before = Inverter(0.1)
    after = Inverter(0.1)
    before.run(-25, 20)
    after.reader.decisions.update(before.reader.decisions)
    assert after.run(-25, 1) == {-25}


def test_the_step_is_kept_while_the_limits_are_low():
    inverter = Inverter(0.01, capacity=400, limit=200)
    inverter.run(-100, 20)
    inverter.limit = 40
    assert inverter.run(-40, 45) == {-40}


def test_a_battery_with_another_step_is_noticed():
    inverter = Inverter(0.01)
    inverter.run(-25, 20)
    inverter.step = 0.1
    inverter.run(-25, 25)
    assert inverter.run(-25, 1) == {-25}
