"""The simulator's switches. Each causes one kind of trouble in a simulated battery while it is on.

A flag is an alarm, protection or fault that a battery reports as on or off. A protocol's `usual_keys` name
the values and flags that its simulated battery sends.
"""

import sys
from collections.abc import Iterable
from typing import Final

from ..tables.protocol import Protocol
from ..vocabulary import is_flag

ALARM: Final = "alarm"
TRIP: Final = "trip"
WEAK_CELL: Final = "weak_cell"
FORCE_CHARGE: Final = "force_charge"
CABLE_PULLED: Final = "cable_pulled"


def flags_by_switch(protocol: Protocol) -> dict[str, str]:
    """Return the flag that the switches `alarm` and `trip` each raise, if the protocol has a suitable one.

    `alarm` raises a warning of over-temperature, or any other flag if the protocol has no such warning.
    `trip` raises a protection against over-current.
    """
    flags = sorted(filter(is_flag, protocol.usual_keys))
    heat_warnings = [key for key in flags if key.startswith("alarm") and "over_temperature" in key]
    current_trips = [key for key in flags if key.startswith("protection") and "over_current" in key]
    chosen = {}
    if flags:
        chosen[ALARM] = _preferred_flag(heat_warnings or flags)
    if current_trips:
        chosen[TRIP] = _preferred_flag(current_trips)
    return chosen


def _preferred_flag(flags: list[str]) -> str:
    """Return the flag with the shortest key, choosing among those about discharging if there are any.

    The shortest key is usually the most general flag. Discharging is preferred because that is what the
    switch `trip` stops.
    """
    discharge_flags = [key for key in flags if "discharge" in key]
    return min(discharge_flags or flags, key=len)


def switches_of(protocol: Protocol) -> list[str]:
    """Return the switches whose effect a reader of this protocol can see."""
    keys = protocol.usual_keys
    switches = list(flags_by_switch(protocol))
    if "cell_voltage_min" in keys:
        switches.append(WEAK_CELL)
    if any(key.startswith("force_charge") for key in keys):
        switches.append(FORCE_CHARGE)
    switches.append(CABLE_PULLED)
    return switches


def apply_switch_lines(lines: Iterable[bytes], protocol: Protocol, switched: set[str]) -> None:
    """Update the set `switched` from lines such as `alarm on` and `alarm off`, until the lines end.

    Any other line that is not empty gets a hint on standard error.
    """
    available = switches_of(protocol)
    for line in lines:
        match line.decode(errors="replace").split():
            case []:
                pass
            case [switch, "on"] if switch in available:
                switched.add(switch)
            case [switch, "off"] if switch in available:
                switched.discard(switch)
            case _:
                sys.stderr.write(f"Give one of {', '.join(available)}, and then on or off.\n")
