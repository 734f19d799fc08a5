"""Values that follow from those a battery reports."""

from collections.abc import Callable, Iterable, Sequence
from statistics import fmean
from typing import Final, cast

from .energy import IDLE_CURRENT
from .model import Kind, Value, Values, is_flag, term

KEYS: Final = frozenset(
    {
        "output_power",
        "status",
        "charging",
        "problem",
        "force_charge_requested",
        "cell_voltage_spread",
        "stored_energy",
        "time_to_empty",
        "time_to_full",
    }
)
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
    ("stored_energy", ("remaining_capacity", "voltage"), _kwh),
    ("stored_energy", ("capacity", "voltage", "state_of_charge"), _kwh),
)


def complete(values: Values) -> None:
    """Add what can be derived. A value that the battery reports itself stands, even if unknown."""
    reported = set(values)
    for key, inputs, rule in _RULES:
        if key not in reported and values.get(key) is None and all(name in values for name in inputs):
            arguments = [values[name] for name in inputs]
            values[key] = None if None in arguments else rule(*arguments)
    if requests := [values[key] for key in _FORCE_REQUESTS if key in values]:
        values["force_charge_requested"] = None if set(requests) == {None} else any(requests)
    if flags := [value for key, value in values.items() if is_flag(key)]:
        values["problem"] = any(flags)


def join_texts(values: Values) -> None:
    """Join text that came in two frames, as `serial_number_1` and `serial_number_2`."""
    for key in ("manufacturer", "product_name", "serial_number"):
        first, second = values.pop(f"{key}_1", None), values.pop(f"{key}_2", None)
        if first:
            values[key] = " ".join(f"{first:8}{second or ''}".split())


def _number(values: Values, key: str) -> float | None:
    return cast("float | None", values.get(key))


def time_left(values: Values, current: float) -> Values:
    """Hours to empty and to full at a smoothed current."""
    capacity, charge = _number(values, "capacity"), _number(values, "state_of_charge")
    if not capacity and (kwh := _number(values, "rated_energy")) and (volts := _number(values, "voltage")):
        capacity = kwh * 1000 / volts
    if not capacity or charge is None or values.get("current") is None:
        return {}
    hours_per_percent = capacity / 100 / max(abs(current), IDLE_CURRENT)
    flow = direction(current)
    return {
        "time_to_empty": round(charge * hours_per_percent, 2) if flow == "discharging" else None,
        "time_to_full": round((100 - charge) * hours_per_percent, 2) if flow == "charging" else None,
    }


# Batteries on one bus are in parallel.
_TOTALS: Final[dict[str, Callable[[Iterable[float]], Value]]] = {
    **dict.fromkeys(("current", "output_power", "capacity", "stored_energy", "module_count"), sum),
    **dict.fromkeys(("charge_current_limit", "discharge_current_limit"), sum),
    **dict.fromkeys(("voltage", "state_of_charge", "state_of_health"), fmean),
    **dict.fromkeys(("cell_voltage_max", "cell_temperature_max", "force_charge_requested"), max),
    **dict.fromkeys(("cell_voltage_min", "cell_temperature_min"), min),
    "problem": max,
}


def bank_totals(members: Sequence[Values]) -> Values:
    """The values of several batteries taken together. One that any member lacks is left out."""
    totals: Values = {}
    for key, combine in _TOTALS.items():
        if all(key in member for member in members):
            parts = [_number(member, key) for member in members]
            totals[key] = None if None in parts else combine(cast("list[float]", parts))
    if totals.get("capacity") and totals.get("state_of_charge") is not None:
        charges, capacities = (
            [cast("float", m[key]) for m in members] for key in ("state_of_charge", "capacity")
        )
        totals["state_of_charge"] = fmean(charges, capacities)
    for key, total in totals.items():
        if isinstance(total, float) and term(key).kind is Kind.MEASUREMENT:
            totals[key] = round(total, 3)
    complete(totals)
    return totals
