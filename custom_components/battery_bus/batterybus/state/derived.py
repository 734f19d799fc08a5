"""Works out the values that follow from those which a battery reports."""

from collections.abc import Callable
from typing import Final, NamedTuple

from ..vocabulary import Value, Values, number
from .alarms import SUMMARY_KEYS
from .cells import implied_cells
from .energy import IDLE_CURRENT

_FORCE_CHARGE_KEYS: Final = ("force_charge_requested", "force_charge_1_requested", "force_charge_2_requested")


def direction(current: float) -> str:
    """Return the status that a current implies: idle, charging or discharging."""
    if abs(current) < IDLE_CURRENT:
        return "idle"
    if current > 0:
        return "charging"
    return "discharging"


def _output_power(volts: float, amps: float) -> Value:
    """Return the power in W, positive while discharging. Subtracting from 0.0 avoids a negative zero."""
    return round(0.0 - volts * amps, 1)


def _spread(highest: float, lowest: float) -> Value:
    """Return the difference of two extremes, or None if they contradict each other."""
    if highest < lowest:
        return None
    return round(highest - lowest, 3)


def _kwh(amp_hours: float, volts: float, percent: float = 100) -> Value:
    """Return the kWh in `percent` % of `amp_hours`, at a voltage of `volts`."""
    return round(amp_hours * volts * percent / 100_000, 2)


class _Rule(NamedTuple):
    """One way to work out a key. `compute` takes the values of the inputs, in their order."""

    key: str
    inputs: tuple[str, ...]
    compute: Callable[..., Value]


# Where a key has several rules, the first one whose inputs are all known gives its value.
_RULES: Final = (
    _Rule("output_power", ("voltage", "current"), _output_power),
    _Rule("status", ("current",), direction),
    _Rule("charging", ("status",), lambda status: bool(status == "charging")),
    _Rule("cell_voltage_spread", ("cell_voltage_max", "cell_voltage_min"), _spread),
    _Rule("stored_energy", ("rated_energy", "state_of_charge"), lambda kwh, soc: round(kwh * soc / 100, 2)),
    _Rule("stored_energy", ("capacity", "nominal_voltage", "state_of_charge"), _kwh),
    _Rule("stored_energy", ("remaining_capacity", "nominal_voltage"), _kwh),
)
KEYS: Final = frozenset(rule.key for rule in _RULES).union(
    SUMMARY_KEYS, ("force_charge_requested", "time_to_empty", "time_to_full")
)
"""Every key that a battery can have without its protocol reporting it."""


def complete(values: Values) -> None:
    """Add the derived values to `values`. A value that the battery reports itself stays, even if unknown."""
    keys_to_skip = set(values)
    if "module_voltage_mean" in values:
        keys_to_skip.add("output_power")  # with that key, "voltage" may be that of only one module

    # A rule may use the result of an earlier one. Of a key's rules, the first with a result wins.
    known = _estimated_inputs(values) | values
    for key, inputs, compute in _RULES:
        is_needed = key not in keys_to_skip and known.get(key) is None
        if is_needed and all(name in known for name in inputs):
            arguments = [known[name] for name in inputs]
            value = None if None in arguments else compute(*arguments)
            values[key] = value
            known[key] = value
    _merge_force_charge_requests(values)


def _estimated_inputs(values: Values) -> Values:
    """Estimate the nominal voltage, if the stored energy needs it and the battery does not report it.

    The estimate is good enough as an input of the rules, but is never shown.
    """
    has_capacity = "capacity" in values or "remaining_capacity" in values
    if "nominal_voltage" in values or "voltage" not in values or not has_capacity:
        return {}
    if cells := implied_cells(values):
        return {"nominal_voltage": cells.in_series * cells.nominal}
    return {"nominal_voltage": None}


def _merge_force_charge_requests(values: Values) -> None:
    """Merge the requests for a forced charge, of which some protocols have two, into one key.

    `force_charge_requested` is on if any of them is on, and unknown if all of them are unknown.
    """
    requests = {values[key] for key in _FORCE_CHARGE_KEYS if key in values}
    if requests == {None}:
        values["force_charge_requested"] = None
    elif requests:
        values["force_charge_requested"] = any(requests)


def join_texts(values: Values) -> None:
    """Join each text that came in two frames, such as `serial_number_1` and `serial_number_2`."""
    for key in ("manufacturer", "product_name", "serial_number"):
        first = values.pop(f"{key}_1", None)
        second = values.pop(f"{key}_2", None)
        if first:
            # A first half of under eight characters ends a word. Padding it puts a space before the second.
            joined = f"{first:8}{second or ''}"
            values[key] = " ".join(joined.split())


def time_left(values: Values, current: float) -> Values:
    """Return the hours to empty and to full at a smoothed current, or nothing if an input is unknown.

    The time that does not apply to the direction of the current is None.
    """
    capacity = _capacity(values)
    charge = number(values, "state_of_charge")
    if not capacity or charge is None or values.get("current") is None:
        return {}

    hours_per_percent = capacity / 100 / max(abs(current), IDLE_CURRENT)
    status = direction(current)
    times: Values = {"time_to_empty": None, "time_to_full": None}
    if status == "discharging":
        times["time_to_empty"] = round(charge * hours_per_percent, 2)
    elif status == "charging":
        times["time_to_full"] = round((100 - charge) * hours_per_percent, 2)
    return times


def _capacity(values: Values) -> float | None:
    """Return the capacity in Ah, as reported or from the rated energy."""
    if capacity := number(values, "capacity"):
        return capacity
    kwh = number(values, "rated_energy")
    volts = number(values, "voltage")
    if kwh and volts:
        return kwh * 1000 / volts
    return None
