"""A believable battery: a load that swings between charging and discharging, and cells that follow it."""

from collections.abc import Iterable
from math import sin, tau
from typing import Final, cast

from ..errors import BatteryBusError
from ..state.derived import direction
from ..tables.protocol import Protocol
from ..vocabulary import Value, Values, is_flag
from .switches import ALARM, CABLE_PULLED, FORCE_CHARGE, TRIP, WEAK_CELL, flags_of

_SWING: Final = 120.0
_CELLS_PER_MODULE: Final = 15
_LOW_CHARGE: Final = 10
_WEAK_CELL: Final = 7
_WEAK_MODULE: Final = 3
_WEAKNESS: Final = 0.25
_OVERHEATING: Final = 30


class Plant:
    """The values of one battery as time passes."""

    def __init__(self, protocol: Protocol, flags: Iterable[str] = ()) -> None:
        known = set(filter(is_flag, protocol.usual_keys))
        self.flags = set(flags)
        if unknown := self.flags - known:
            detail = f"{protocol.id} has no flag {min(unknown)}; it has {', '.join(sorted(known))}"
            raise BatteryBusError("invalid_setting", detail=detail)
        self.switched: set[str] = set()
        """The switches that are on."""
        self._switch_flags = flags_of(protocol)
        self.running = True
        self.charge = 62.0
        self._fixed: Values = dict.fromkeys(known, False) | dict(protocol.sample)
        self._in_series = cast("int", protocol.sample.get("modules_per_string", 1))
        self._capacity = 50 if self._in_series > 1 else 200
        self._age = 0.0

    @property
    def is_plugged_in(self) -> bool:
        return CABLE_PULLED not in self.switched

    @property
    def current(self) -> float:
        swing = -0.25 * sin(tau * self._age / _SWING + 0.6) + 0.015 * sin(self._age / 1.7)
        if FORCE_CHARGE in self.switched:
            swing = 0.2  # the inverter obeys
        blocked = self.charge >= 100 if swing > 0 else self.charge <= 0 or TRIP in self.switched
        return round(self._capacity * swing, 1) if self.running and not blocked else 0.0

    def advance(self, seconds: float) -> None:
        self.charge = min(max(self.charge + self.current * seconds / 36 / self._capacity, 0), 100)
        self._age += seconds

    def values(self, *, troubled: bool = True) -> Values:
        """Of several stacks only one is `troubled`, which is to show what the switches do."""
        switched = set(self.switched) if troubled else set()
        current, cells = self.current, _CELLS_PER_MODULE * self._in_series
        cell = 3.2 + 0.0016 * self.charge + 0.12 * current / self._capacity
        warmth = round(23 + sin(self._age / 900), 1) + _OVERHEATING * (ALARM in switched)
        wants_charge = self.charge < _LOW_CHARGE or FORCE_CHARGE in switched
        spans = {
            "cell_voltage": (cell, 0.006),
            "module_voltage": (cell * _CELLS_PER_MODULE, 0.04),
            "cell_temperature": (warmth, 1),
            "module_temperature": (warmth, 1),
        }
        values: dict[str, Value] = {
            "voltage": cell * cells,
            "current": current,
            "temperature": warmth,
            "state_of_charge": round(self.charge),
            "state_of_health": 98,
            "status": direction(current) if self.running else "sleep",
            "reported_status": direction(current),
            "cycle_count": 214,
            "capacity": self._capacity,
            "remaining_capacity": self._capacity * self.charge / 100,
            "charge_taken": self._capacity * (1 - self.charge / 100),
            "nominal_voltage": 3.2 * cells,
            "rated_energy": 3.2 * cells * self._capacity / 1000,
            "module_count": self._in_series if self._in_series > 1 else 4,
            "cell_count": cells,
            "cells_per_module": _CELLS_PER_MODULE,
            "charge_voltage_limit": 3.55 * cells,
            "discharge_voltage_limit": 3.0 * cells,
            "charge_current_limit": self._capacity / 2,
            "discharge_current_limit": 0 if TRIP in switched else self._capacity / 2,
            "charge_allowed": self.charge < 100,
            "discharge_allowed": self.charge > 0 and TRIP not in switched,
            "force_charge_requested": wants_charge,
            "force_charge_1_requested": wants_charge,
            "connection_state": "connected" if self.running else "disconnected",
            "contactor_closed": self.running,
            "string_enabled": True,
            "firmware_version": "1.4",
        }
        for number in range(1, _CELLS_PER_MODULE + 1):
            values[f"cell_voltage_{number}"] = cell + 0.005 * sin(number)
            values[f"thermistor_temperature_{number}"] = warmth + sin(number)
        for name, (middle, half) in spans.items():
            values |= {f"{name}_max": middle + half, f"{name}_mean": middle, f"{name}_min": middle - half}
            for place in ("location", "module", "string"):
                values |= {f"{name}_max_{place}": 2 if place != "string" else 1, f"{name}_min_{place}": 1}
        # The single cells agree with the places just given.
        values |= {"cell_voltage_1": values["cell_voltage_min"], "cell_voltage_2": values["cell_voltage_max"]}
        if WEAK_CELL in switched:
            values |= self._weak_cell(cell - _WEAKNESS)
        raised = self.flags | {flag for switch, flag in self._switch_flags.items() if switch in switched}
        return values | self._fixed | dict.fromkeys(raised, True)

    def _weak_cell(self, volts: float) -> Values:
        module = min(_WEAK_MODULE, self._in_series)
        return {
            f"cell_voltage_{_WEAK_CELL}": volts,
            "cell_voltage_min": volts,
            "cell_voltage_min_module": module,
            "cell_voltage_min_location": (module - 1) * _CELLS_PER_MODULE + _WEAK_CELL,
        }

    def obey(self, command: str) -> None:
        if command in ("sleep", "disconnect", "wake", "connect"):
            self.running = command in ("wake", "connect")
        elif command == "clear_alarms":
            self.flags.clear()
