"""Values that follow from those a battery reports."""

from collections.abc import Callable
from typing import Final

from ..vocabulary import Value, Values, number
from .alarms import SUMMARY_KEYS
from .cells import implied_cells
from .energy import IDLE_CURRENT

_FORCE_REQUESTS: Final = ("force_charge_requested", "force_charge_1_requested", "force_charge_2_requested")


def direction(current: float) -> str:
    return "idle" if abs(current) < IDLE_CURRENT else "charging" if current > 0 else "discharging"


def _spread(high: float, low: float) -> Value:
    return round(high - low, 3) if high >= low else None


def _kwh(amp_hours: float, volts: float, percent: float = 100) -> Value:
    return round(amp_hours * volts * percent / 100_000, 2)


# A key's first rule whose inputs are all known gives its value.
_RULES: Final[tuple[tuple[str, tuple[str, ...], Callable[..., Value]], ...]] = (
    ("output_power", ("voltage", "current"), lambda volts, amps: round(0.0 - volts * amps, 1)),
    ("status", ("current",), direction),
    ("charging", ("status",), lambda status: bool(status == "charging")),
    ("cell_voltage_spread", ("cell_voltage_max", "cell_voltage_min"), _spread),
    ("stored_energy", ("rated_energy", "state_of_charge"), lambda kwh, soc: round(kwh * soc / 100, 2)),
    ("stored_energy", ("capacity", "nominal_voltage", "state_of_charge"), _kwh),
    ("stored_energy", ("remaining_capacity", "nominal_voltage"), _kwh),
)
KEYS: Final = frozenset(
    {*(key for key, _, _ in _RULES), *SUMMARY_KEYS, "force_charge_requested", "time_to_empty", "time_to_full"}
)


def _implied(values: Values) -> Values:
    """What is good enough to work with, but not to show as the battery's own word."""
    if (
        "nominal_voltage" in values
        or "voltage" not in values
        or not {"capacity", "remaining_capacity"} & values.keys()
    ):
        return {}
    cells = implied_cells(values)
    return {"nominal_voltage": cells and cells.in_series * cells.nominal}


def complete(values: Values) -> None:
    """Add what can be derived. A value that the battery reports itself stands, even if unknown."""
    reported = set(values)
    if "module_voltage_mean" in values:
        reported.add("output_power")  # the voltage is one module's
    known = {**_implied(values), **values}
    for key, inputs, rule in _RULES:
        if key not in reported and known.get(key) is None and all(name in known for name in inputs):
            arguments = [known[name] for name in inputs]
            values[key] = known[key] = None if None in arguments else rule(*arguments)
    if requests := [values[key] for key in _FORCE_REQUESTS if key in values]:
        values["force_charge_requested"] = None if set(requests) == {None} else any(requests)


def join_texts(values: Values) -> None:
    """Join text that came in two frames, as `serial_number_1` and `serial_number_2`."""
    for key in ("manufacturer", "product_name", "serial_number"):
        first, second = values.pop(f"{key}_1", None), values.pop(f"{key}_2", None)
        if first:
            values[key] = " ".join(f"{first:8}{second or ''}".split())


def time_left(values: Values, current: float) -> Values:
    """Hours to empty and to full at a smoothed current."""
    capacity, charge = number(values, "capacity"), number(values, "state_of_charge")
    if not capacity and (kwh := number(values, "rated_energy")) and (volts := number(values, "voltage")):
        capacity = kwh * 1000 / volts
    if not capacity or charge is None or values.get("current") is None:
        return {}
    hours_per_percent = capacity / 100 / max(abs(current), IDLE_CURRENT)
    flow = direction(current)
    return {
        "time_to_empty": round(charge * hours_per_percent, 2) if flow == "discharging" else None,
        "time_to_full": round((100 - charge) * hours_per_percent, 2) if flow == "charging" else None,
    }
