"""Things that can be made to happen to a simulated battery while it runs."""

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


def flags_of(protocol: Protocol) -> dict[str, str]:
    """The flag that each switch raises. Without warnings, any flag has to do as the alarm."""
    flags = sorted(filter(is_flag, protocol.usual_keys))
    choices = {
        ALARM: [key for key in flags if key.startswith("alarm") and "over_temperature" in key] or flags,
        TRIP: [key for key in flags if key.startswith("protection") and "over_current" in key],
    }
    return {
        switch: min(keys, key=lambda key: ("discharge" not in key, len(key)))
        for switch, keys in choices.items()
        if keys
    }


def switches_of(protocol: Protocol) -> list[str]:
    """Those that would show in this protocol."""
    keys = protocol.usual_keys
    shows = {
        WEAK_CELL: "cell_voltage_min" in keys,
        FORCE_CHARGE: any(key.startswith("force_charge") for key in keys),
        CABLE_PULLED: True,
    }
    return [*flags_of(protocol), *(switch for switch, shown in shows.items() if shown)]


def follow(lines: Iterable[bytes], protocol: Protocol, switched: set[str]) -> None:
    """Obey lines such as `alarm on` until they end."""
    known = switches_of(protocol)
    for line in lines:
        match line.decode(errors="replace").split():
            case [switch, "on"] if switch in known:
                switched.add(switch)
            case [switch, "off"] if switch in known:
                switched.discard(switch)
            case [_, *_]:
                sys.stderr.write(f"Give one of {', '.join(known)}, and then on or off.\n")
