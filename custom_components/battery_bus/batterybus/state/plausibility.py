"""Values that are possible by themselves, but not beside the battery's others."""

from typing import Final

from ..vocabulary import Values, number

# A limit, as a multiple of its battery's voltage.
_LIMITS: Final = {"charge_voltage_limit": (0.7, 1.7), "discharge_voltage_limit": (0.4, 1.5)}
_LOWEST: Final = {"cell_voltage_min": "cell_voltage_max", "module_voltage_min": "module_voltage_max"}
_FLOWING: Final = 1.0


def withhold_misfits(values: Values) -> None:
    # Zero beside a live cell is a dead cell. Zero beside nothing is a field that was not filled in.
    for lowest, highest in _LOWEST.items():
        if values.get(lowest) == 0 and not values.get(highest):
            values[lowest] = None
    if volts := _voltage_to_judge_by(values):
        for key, (least, most) in _LIMITS.items():
            if (limit := number(values, key)) and not least <= limit / volts <= most:
                values[key] = None


def _voltage_to_judge_by(values: Values) -> float | None:
    if nominal := number(values, "nominal_voltage"):
        return nominal
    volts = number(values, "voltage")
    if not volts or "module_voltage_mean" in values:
        return None
    # Terminals collapse when a switch opens. No current flows then, and the limits vouch for each other.
    charge, discharge = (number(values, key) for key in _LIMITS)
    agree = charge and discharge and 0.5 <= discharge / charge <= 1
    is_open = abs(number(values, "current") or 0) < _FLOWING and volts < (discharge or 0)
    return None if agree and is_open else volts
