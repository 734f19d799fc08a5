"""What `monitor` shows: the batteries on one screen, with what is wrong at the top."""

from collections.abc import Mapping, Sequence
from textwrap import shorten, wrap
from typing import Final

from ..state.alarms import by_gravity, summary
from ..state.bank import Bank, Member
from ..tables.protocol import Protocol
from ..tables.topology import Topology
from ..vocabulary import MAIN, Values, is_flag, number, split_number, term

_GRAVEST_FIRST: Final = ("fault", "protection", "silent", "warning", "ok", "unknown")
_MAIN_KEYS: Final = (
    *("state_of_charge", "status"),
    *("voltage", "current"),
    *("output_power", "temperature"),
    *("cell_voltage_min", "cell_voltage_max"),
    *("charge_current_limit", "discharge_current_limit"),
    *("force_charge_requested", "inverter_connected"),
)
_PART_COLUMNS: Final = {
    "state_of_charge": "charge",
    "voltage": "voltage",
    "current": "current",
    "cell_voltage_min": "lowest cell",
    "cell_voltage_max": "highest",
}
_SAID_AT_THE_TOP: Final = ("condition", "active_alarm", "problem")
_COLUMN: Final = 40
_ROOM_KEPT_FOR_PARTS: Final = 5


def screen(
    protocol: Protocol, batteries: Mapping[str, Values], notes: Sequence[str], width: int, height: int
) -> list[str]:
    """At most `height` lines of `width`. A battery without values has gone silent."""
    noun = protocol.noun
    main, parts = _split(protocol, batteries)
    condition = min(map(_condition, batteries.values()), key=_GRAVEST_FIRST.index)
    where = _count(len(parts), noun) if parts else f"address {next(iter(batteries))}"
    title = f"Condition: {condition.upper()}   {protocol.name}, {where}"
    noted = [line for note in notes for line in wrap(note, width)]
    alarms = _alarms(batteries, noun if parts else None, protocol.topology is Topology.SYSTEM, width)
    first = [key for key in _MAIN_KEYS if key in main]
    overview = ["", *_columns(main, first, width)]

    room = height - 2 - len(noted) - len(overview)  # the title and the last line are always there
    shown_alarms = alarms[: max(room - min(len(parts) + 2 if parts else 0, _ROOM_KEPT_FOR_PARTS), 1)]
    lines = [title, *shown_alarms, *noted, *overview]

    # Among equals, the part with the lowest cell is the one to look at.
    order = sorted(parts, key=lambda address: _urgency(parts[address]))
    shown_parts = order[: max(height - len(lines) - 3, 0)]
    if shown_parts:
        lines += ["", _row(noun, "condition", list(_PART_COLUMNS.values()))]
        for address in shown_parts:
            cells = [_text(parts[address], key) for key in _PART_COLUMNS]
            lines.append(_row(address, _condition(parts[address]), cells))

    rest = [key for key in main if key not in (*first, *_SAID_AT_THE_TOP) and not is_flag(key)]
    rest.sort(key=lambda key: (not key.startswith("cell_voltage_m"), bool(split_number(key)[1])))
    shown_rest = rest[: max(height - len(lines) - 2, 0) * max(width // _COLUMN, 1)]
    if shown_rest:
        lines += ["", *_columns(main, shown_rest, width)]

    left_out = {
        "alarm": len(alarms) - len(shown_alarms),
        noun: len(parts) - len(shown_parts),
        "value": len(rest) - len(shown_rest),
    }
    if counts := [_count(count, name) for name, count in left_out.items() if count]:
        lines.append(f"Not shown: {', '.join(counts)}. --all shows everything.")
    return [line[:width].rstrip() for line in lines[:height]]


def _split(protocol: Protocol, batteries: Mapping[str, Values]) -> tuple[Values, dict[str, Values]]:
    """The values of the whole, and those of its parts."""
    if len(batteries) == 1:
        return next(iter(batteries.values())), {}
    if protocol.topology is Topology.SYSTEM and MAIN in batteries:
        return batteries[MAIN], {address: values for address, values in batteries.items() if address != MAIN}
    bank = Bank(Member(values, values.keys(), (), is_missing=not values) for values in batteries.values())
    return {key: value for key, value in bank.values().items() if value is not None}, dict(batteries)


def _condition(values: Values) -> str:
    """From the same flags as the alarm lines, so that the two always agree."""
    flags = {key: value for key, value in values.items() if is_flag(key)}
    if not flags:
        return "unknown" if values else "silent"
    return str(summary(False, filter(flags.get, flags))["condition"])


def _urgency(values: Values) -> tuple[int, float]:
    lowest = number(values, "cell_voltage_min")
    # In steps of 50 mV, so that healthy parts do not swap places every second.
    return _GRAVEST_FIRST.index(_condition(values)), float("inf") if lowest is None else lowest // 0.05


def _alarms(batteries: Mapping[str, Values], noun: str | None, main_is_system: bool, width: int) -> list[str]:
    """A line for each raised flag, gravest first, with the parts that raise it."""
    raised: dict[str, list[str]] = {}
    for address, values in batteries.items():
        for key, value in values.items():
            if value and is_flag(key):
                raised.setdefault(key, []).append(address)
    lines = []
    for key in by_gravity(raised):
        parts = [address for address in raised[key] if address != MAIN or not main_is_system]
        where = f": {noun} {', '.join(parts)}" if noun and parts else ""
        lines.append(shorten(f"! {key}{where}", max(width, _COLUMN), placeholder=f" ... {len(parts)} in all"))
    return lines


def _text(values: Values, key: str) -> str:
    value, meaning = values.get(key), term(key)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:.{meaning.decimals}f} {meaning.unit or ''}".rstrip()
    return value or "-"


def _columns(values: Values, keys: Sequence[str], width: int) -> list[str]:
    cells = []
    for key in keys:
        text = _text(values, key)
        cells.append(f"{key} {text:>{max(_COLUMN - 4 - len(key), 0)}}"[: _COLUMN - 1].ljust(_COLUMN))
    across = max(width // _COLUMN, 1)
    return ["".join(cells[start : start + across]) for start in range(0, len(cells), across)]


def _row(address: str, condition: str, cells: Sequence[str]) -> str:
    return f"{address:8}{condition:10}" + "".join(f"{cell:>12}" for cell in cells)


def _count(count: int, noun: str) -> str:
    plural = f"{noun[:-1]}ies" if noun.endswith("y") else f"{noun}s"
    return f"{count} {noun if count == 1 else plural}"
