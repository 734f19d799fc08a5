"""The model of a simulated battery, which provides plausible values for every protocol to encode."""

from collections.abc import Iterable
from math import sin, tau
from typing import Final, cast

from ..errors import BatteryBusError
from ..state.derived import direction
from ..tables.protocol import Protocol
from ..vocabulary import Values, is_flag
from .switches import ALARM, CABLE_PULLED, FORCE_CHARGE, TRIP, WEAK_CELL, flags_by_switch

_CELLS_PER_MODULE: Final = 15
_HIGH_VOLTAGE_CAPACITY: Final = 50  # Ah, for modules in series
_LOW_VOLTAGE_CAPACITY: Final = 200  # Ah, for modules in parallel
_PARALLEL_MODULES: Final = 4
_SECONDS_PER_PERCENT_AT_1C: Final = 36  # a current of 1 C fills the battery in an hour

# The load is a slow sine wave with a small, fast ripple. Its unit is C, the capacity per hour.
_LOAD_PERIOD: Final = 120.0  # seconds
_LOAD_PHASE: Final = 0.6  # radians, so that the battery is discharging at the start
_LOAD_AMPLITUDE: Final = 0.25
_RIPPLE_AMPLITUDE: Final = 0.015
_FORCED_CHARGE_RATE: Final = 0.2
_LOW_STATE_OF_CHARGE: Final = 10  # %; below this the battery asks for a forced charge

# A cell's voltage rises with the state of charge and with the charging current.
_EMPTY_CELL_VOLTAGE: Final = 3.2
_VOLTS_PER_PERCENT: Final = 0.0016
_VOLTS_PER_C: Final = 0.12

# What the switches do.
_WEAK_CELL_NUMBER: Final = 7
_WEAK_MODULE_NUMBER: Final = 3
_WEAK_CELL_DROP: Final = 0.25  # V
_ALARM_TEMPERATURE_RISE: Final = 30  # °C


class BatteryModel:
    """A simulated battery under a load that alternates between charging and discharging.

    `advance` moves its time forward, and `values` returns what its BMS would report.

    A flag is a warning, protection or fault that is on or off. A switch is a kind of trouble that the user
    can turn on while the simulation runs, such as `weak_cell`, or `trip`, which stops the discharge.
    """

    def __init__(self, protocol: Protocol, flags: Iterable[str] = ()) -> None:
        """`flags` has the keys of the flags to raise at the start. The protocol must have each."""
        known_flags = set(filter(is_flag, protocol.usual_keys))
        self.flags = set(flags)
        """The flags that were raised at the start. The command `clear_alarms` clears them."""
        if unknown_flags := self.flags - known_flags:
            detail = (
                f"{protocol.id} has no flag {min(unknown_flags)}; it has {', '.join(sorted(known_flags))}"
            )
            raise BatteryBusError("invalid_setting", detail=detail)
        self.switched: set[str] = set()
        """The switches that are on."""
        self.running = True
        """False after the command `sleep` or `disconnect`, when no current flows."""
        self.state_of_charge = 62.0
        """In %. The first value is an arbitrary one, well away from full and from empty."""
        self._flags_by_switch = flags_by_switch(protocol)
        # Every flag is clear by default, and `sample` has the protocol's replacements for the model's values.
        self._fixed_values: Values = dict.fromkeys(known_flags, False) | dict(protocol.sample)
        self._modules_in_series = cast("int", protocol.sample.get("modules_per_string", 1))
        if self._modules_in_series > 1:
            self._capacity = _HIGH_VOLTAGE_CAPACITY
            self._module_count = self._modules_in_series
        else:
            self._capacity = _LOW_VOLTAGE_CAPACITY
            self._module_count = _PARALLEL_MODULES
        self._cell_count = _CELLS_PER_MODULE * self._modules_in_series
        self._elapsed_seconds = 0.0
        """The simulated time since the start."""

    @property
    def is_plugged_in(self) -> bool:
        """Whether the battery's data cable is connected, so that it can be heard."""
        return CABLE_PULLED not in self.switched

    @property
    def current(self) -> float:
        """The current in A, positive while charging.

        It is 0 while the battery is not running, is too full to charge, or is too empty or tripped to
        discharge.
        """
        rate = self._load_rate()
        if rate > 0:
            is_blocked = self.state_of_charge >= 100
        else:
            is_blocked = self.state_of_charge <= 0 or TRIP in self.switched
        if is_blocked or not self.running:
            return 0.0
        return round(self._capacity * rate, 1)

    def _load_rate(self) -> float:
        """Return the current that the inverter asks for now, as a share of the capacity per hour (C).

        It is positive for charging.
        """
        if FORCE_CHARGE in self.switched:
            return _FORCED_CHARGE_RATE
        wave = -_LOAD_AMPLITUDE * sin(tau * self._elapsed_seconds / _LOAD_PERIOD + _LOAD_PHASE)
        ripple = _RIPPLE_AMPLITUDE * sin(self._elapsed_seconds / 1.7)
        return wave + ripple

    def advance(self, seconds: float) -> None:
        """Let time pass, during which the present current charges or discharges the battery."""
        percent_added = self.current * seconds / _SECONDS_PER_PERCENT_AT_1C / self._capacity
        self.state_of_charge = min(max(self.state_of_charge + percent_added, 0), 100)
        self._elapsed_seconds += seconds

    def values(self, *, troubled: bool = True) -> Values:
        """Return every value that the battery can report now. A protocol encodes those that it has.

        One model stands for all stacks or packs of a system, but only one of them shows what the switches do.
        The others pass `troubled=False`.
        """
        switches = set(self.switched) if troubled else set()
        current = self.current
        resting_voltage = _EMPTY_CELL_VOLTAGE + _VOLTS_PER_PERCENT * self.state_of_charge
        cell_voltage = resting_voltage + _VOLTS_PER_C * current / self._capacity
        # The temperature drifts slowly between 22 and 24 °C.
        temperature = round(23 + sin(self._elapsed_seconds / 900), 1)
        if ALARM in switches:
            temperature += _ALARM_TEMPERATURE_RISE

        values = self._measurements(current, cell_voltage, temperature)
        values |= self._equipment_data()
        values |= self._limits_and_requests(switches)
        values |= _cell_values(cell_voltage, temperature)
        if WEAK_CELL in switches:
            values |= self._weak_cell_values(cell_voltage - _WEAK_CELL_DROP)
        values |= self._fixed_values
        switched_flags = {flag for switch, flag in self._flags_by_switch.items() if switch in switches}
        values |= dict.fromkeys(self.flags | switched_flags, True)
        return values

    def _measurements(self, current: float, cell_voltage: float, temperature: float) -> Values:
        """Return the readings and the state of the battery as a whole."""
        return {
            "voltage": cell_voltage * self._cell_count,
            "current": current,
            "temperature": temperature,
            "state_of_charge": round(self.state_of_charge),
            "remaining_capacity": self._capacity * self.state_of_charge / 100,
            "charge_taken": self._capacity * (1 - self.state_of_charge / 100),
            "status": direction(current) if self.running else "sleep",
            "reported_status": direction(current),
            "connection_state": "connected" if self.running else "disconnected",
            "contactor_closed": self.running,
        }

    def _equipment_data(self) -> Values:
        """Return the values that never change."""
        nominal_voltage = 3.2 * self._cell_count
        return {
            "state_of_health": 98,
            "cycle_count": 214,
            "capacity": self._capacity,
            "nominal_voltage": nominal_voltage,
            "rated_energy": nominal_voltage * self._capacity / 1000,
            "module_count": self._module_count,
            "cell_count": self._cell_count,
            "cells_per_module": _CELLS_PER_MODULE,
            "string_enabled": True,
            "firmware_version": "1.4",
        }

    def _limits_and_requests(self, switches: set[str]) -> Values:
        """Return what the battery allows the inverter to do and asks of it, while these switches are on."""
        has_tripped = TRIP in switches
        wants_charge = self.state_of_charge < _LOW_STATE_OF_CHARGE or FORCE_CHARGE in switches
        current_limit = self._capacity / 2
        return {
            "charge_voltage_limit": 3.55 * self._cell_count,
            "discharge_voltage_limit": 3.0 * self._cell_count,
            "charge_current_limit": current_limit,
            "discharge_current_limit": 0 if has_tripped else current_limit,
            "charge_allowed": self.state_of_charge < 100,
            "discharge_allowed": self.state_of_charge > 0 and not has_tripped,
            "force_charge_requested": wants_charge,
            "force_charge_1_requested": wants_charge,
        }

    def _weak_cell_values(self, weak_voltage: float) -> Values:
        """Return the values that change when one cell has this voltage, which is below all others."""
        # A battery with fewer modules in series has the weak cell in its last one.
        module = min(_WEAK_MODULE_NUMBER, self._modules_in_series)
        return {
            f"cell_voltage_{_WEAK_CELL_NUMBER}": weak_voltage,
            "cell_voltage_min": weak_voltage,
            "cell_voltage_min_module": module,
            "cell_voltage_min_location": (module - 1) * _CELLS_PER_MODULE + _WEAK_CELL_NUMBER,
        }

    def run_command(self, command: str) -> None:
        """Carry out the command with this key. A command that the model does not cover has no effect."""
        if command in ("wake", "connect"):
            self.running = True
        elif command in ("sleep", "disconnect"):
            self.running = False
        elif command == "clear_alarms":
            self.flags.clear()


def _cell_values(cell_voltage: float, temperature: float) -> Values:
    """Return the readings of single cells and thermistors, and their extremes, spread around these means."""
    values: Values = {}
    # The sine only gives each cell a small, fixed offset of its own.
    for number in range(1, _CELLS_PER_MODULE + 1):
        values[f"cell_voltage_{number}"] = cell_voltage + 0.005 * sin(number)
        values[f"thermistor_temperature_{number}"] = temperature + sin(number)
    values |= _extremes("cell_voltage", mean=cell_voltage, deviation=0.006)
    values |= _extremes("module_voltage", mean=cell_voltage * _CELLS_PER_MODULE, deviation=0.04)
    values |= _extremes("cell_temperature", mean=temperature, deviation=1)
    values |= _extremes("module_temperature", mean=temperature, deviation=1)
    # Cells 1 and 2 have just been named as the lowest and the highest, so their own readings must agree.
    values["cell_voltage_1"] = values["cell_voltage_min"]
    values["cell_voltage_2"] = values["cell_voltage_max"]
    return values


def _extremes(quantity: str, *, mean: float, deviation: float) -> Values:
    """Return the maximum, mean and minimum of a quantity, and made-up places for the two extremes."""
    return {
        f"{quantity}_max": mean + deviation,
        f"{quantity}_mean": mean,
        f"{quantity}_min": mean - deviation,
        f"{quantity}_max_location": 2,
        f"{quantity}_min_location": 1,
        f"{quantity}_max_module": 2,
        f"{quantity}_min_module": 1,
        f"{quantity}_max_string": 1,
        f"{quantity}_min_string": 1,
    }
