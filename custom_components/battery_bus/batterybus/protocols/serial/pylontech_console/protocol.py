"""Pylontech's text console, also on Pytes. A high-voltage stack is one battery: its modules are in series."""

import re
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Final

from ....tables.serial.protocol import Exchange, Known, Plan, Reading, SerialProtocol
from ....vocabulary import MAIN, Value, Values, number, term
from .. import records
from . import states
from .text import Row, lines_of, measures, pairs, table, whole_number

POWER, CELLS, UNITS, DETAIL, RATING, INFO, STATISTICS = range(1, 8)

# The same prompt takes commands that switch off, restart and erase.
_ALLOWED: Final = re.compile(rb"(?:pwr|bat|info|stat)(?: [1-9]\d?)?|unit")
_REFUSAL: Final = re.compile(rb"(?:Invalid|Unknown) command")
_PRIVATE: Final = re.compile(
    rb"(?i)((?:version|name|specification) *:[^\r\n]*)|((?:barcode|module:|pcba:|board id)[ :]*:)[^\r\n]*"
    rb"|(?<!\S)(?=\S*\d)\S{12,}"
)
_HIGHEST_MODULE: Final = 100  # volts
_SUM_TOLERANCE: Final = 0.04
_EVENTS: Final = ("bat events", "power events", "system fault")
_FLOW: Final[dict[str, Value]] = {"Charge": "charging", "Dischg": "discharging", "Idle": "idle"}

# Columns and keys in thousandths.
_MEASURES: Final = {
    "Volt": "voltage",
    "Curr": "current",
    "Tempr": "board_temperature",
    "MosTempr": "mosfet_temperature",
    "Tlow": "cell_temperature_min",
    "Thigh": "cell_temperature_max",
    "Vlow": "cell_voltage_min",
    "Vhigh": "cell_voltage_max",
    "BTlow": "cell_temperature_min",
    "BThigh": "cell_temperature_max",
    "BVlow": "cell_voltage_min",
    "BVhigh": "cell_voltage_max",
    "UTlow": "module_temperature_min",
    "UThigh": "module_temperature_max",
    "UVlow": "module_voltage_min",
    "UVhigh": "module_voltage_max",
    "voltage": "voltage",
    "current": "current",
    "temperature": "board_temperature",
}
_CONTENT: Final = ("remaining_capacity", "state_of_charge", "stored_energy", "state_of_energy")
_UNITS: Final = {"voltage": "mV", "current": "mA", "temperature": "mC", "coulomb": "%"}
_SWITCHES: Final = {
    "heater status": "heater_mosfet_on",
    "cmos status": "charge_mosfet_on",
    "dmos status": "discharge_mosfet_on",
    "cfetstate": "charge_mosfet_on",
    "dfetstate": "discharge_mosfet_on",
}
_LABELS: Final = {
    "manufacturer": "manufacturer",
    "device name": "model",
    "main soft version": "firmware_version",
    "board version": "hardware_version",
    "module barcode": "serial_number",
    "barcode": "serial_number",
}


def _possible(key: str, text: str | None, divisor: float = 1) -> Value:
    if (raw := whole_number(text)) is None:
        return None
    value = raw if divisor == 1 else raw / divisor
    return value if term(key).low <= value <= term(key).high else None


def _measures(row: Row) -> Values:
    return {
        key: _possible(key, row[name], 1000) for name, key in _MEASURES.items() if row.get(name, "-") != "-"
    }


def _percent(text: str | None) -> Value:
    """Old modules count past full."""
    return None if (percent := whole_number(text)) is None or percent < 0 else min(percent, 100)


def _energy_fits(values: Values) -> bool:
    """These columns have no fixed width, so a lost digit shows only in that charge and energy disagree."""
    volts, charge, of_charge, energy, of_energy = (number(values, key) or 0 for key in ("voltage", *_CONTENT))
    when_full = volts * charge / 1000 / max(of_charge, 1)
    is_empty = max(of_charge, charge) < 2
    return is_empty or when_full / 3 <= energy / max(of_energy, 1) <= when_full * 3


def _power_row(row: Row) -> Values:
    values = _measures(row) | {"reported_status": _FLOW.get(row["Base.St"])}
    values["state_of_charge"] = _percent(row.get("CoulombAH") or row.get("Coulomb"))
    ah, wh = (row.get(name, "").split() for name in ("CoulombAH", "CoulombWH"))
    if len(ah) == 3 and len(wh) in (0, 3):
        values["remaining_capacity"] = _possible("remaining_capacity", ah[1], 1000)
    if len(ah) == len(wh) == 3:
        values["state_of_energy"] = _percent(wh[0])
        values["stored_energy"] = _possible("stored_energy", wh[1], 1e6 if wh[2] == "mWH" else 1000)
        if not _energy_fits(values):
            values |= dict.fromkeys(_CONTENT)
    return values | states.flags_of_rows([row])


def _power(lines: list[str], known: Known) -> list[Reading] | None:
    if stack := table(lines, "Volt", "Curr", "BVlow", "BVhigh", "UVlow", "Base.St", "CoulombAH"):
        return [Reading(MAIN, POWER, _power_row(row)) for row in stack[:1] if row]
    rows = table(
        lines, "Power", "Volt", "Curr", "Tempr", "Tlow", "Thigh", "Vlow", "Vhigh", "Base.St", "Coulomb"
    )
    if rows is None:
        return None
    readings, last = [], 0
    for row, after in zip_longest(rows, rows[1:]):
        if row and "Absent" not in row and (place := whole_number(row["Power"]) or 0) > last:
            # A whole row's worth of bytes may be lost, which joins its start to a later one's end.
            follows = whole_number(after["Power"]) if after else place + 1
            may_be_spliced = follows != place + 1 and ("Absent" not in (after or ()) or known(str(place + 1)))
            if not may_be_spliced and (place == last + 1 or rows[place - 1 : place] == [row] or not last):
                readings.append(Reading(str(place), POWER, _power_row(row)))
            last = place
    return readings


def _all_rows(rows: Sequence[Row | None], name: str, first: int) -> list[Row]:
    """None of them, unless each is whole and in its place."""
    whole = [
        row
        for place, row in enumerate(rows, first)
        if row and whole_number(row[name]) == place and "Volt" in row
    ]
    return whole if len(whole) == len(rows) else []


def _adds_up(millivolts: Sequence[int], pack: Values) -> bool:
    volts = number(pack, "voltage")
    return not volts or abs(sum(millivolts) / 1000 - volts) <= _SUM_TOLERANCE * volts


def _cells(lines: list[str], asked: str | None, known: Known) -> list[Reading] | None:
    for name, address in (("Battery", asked or "1"), ("Bat", MAIN)):
        if (found := table(lines, name, "Volt", "Tempr")) is None:
            continue
        rows, pack = _all_rows(found, name, 0), known(address)
        millivolts = [whole_number(row["Volt"]) or 0 for row in rows]
        if not rows or not _adds_up(millivolts, pack) or len(rows) < (number(pack, "cell_count") or 0):
            return []
        degrees = [
            None if (raw := whole_number(row["Tempr"])) is None else records.celsius(raw / 1000)
            for row in rows
        ]
        values = records.cells(millivolts) | records.thermistors(degrees) | states.flags_of_rows(rows)
        if marks := [row.get("BAL") or row["Bal"] for row in rows if row.keys() & {"BAL", "Bal"}]:
            values |= records.balancing(sum((mark == "Y") << n for n, mark in enumerate(marks)), len(rows))
        return [Reading(address, CELLS, values)]
    return None


def _units(lines: list[str], known: Known) -> list[Reading] | None:
    if (found := table(lines, "Index", "Volt", "Tempr")) is None:
        return None
    rows = _all_rows(found, "Index", 1)
    if not rows or not _adds_up([whole_number(row["Volt"]) or 0 for row in rows], known(MAIN)):
        return []
    values: Values = {"module_count": len(rows)}
    for place, row in enumerate(rows, 1):
        values[f"module_voltage_{place}"] = _possible("module_voltage", row["Volt"], 1000)
        values[f"module_temperature_{place}"] = _possible("module_temperature", row["Tempr"], 1000)
    return [Reading(MAIN, UNITS, values | states.flags_of_rows(rows))]


def _detail(said: Row, known: Known) -> list[Reading]:
    numbers = measures(said, _UNITS)
    values = _measures(numbers) | {"state_of_charge": _percent(numbers.get("coulomb"))}
    values |= {key: said[name] == "ON" for name, key in _SWITCHES.items() if said.get(name) in ("ON", "OFF")}
    values |= states.flags_of_list(said, known(said["power"]))
    total = said.get("total coulomb", "")
    rating = {"design_capacity": _possible("design_capacity", total, 3_600_000 if "mAS" in total else 1000)}
    rating["capacity"] = _possible("capacity", said.get("real coulomb"), 1000) or rating["design_capacity"]
    return [Reading(said["power"], DETAIL, values), Reading(said["power"], RATING, rating, lasting=True)]


def _info(said: Row) -> Reading:
    values: Values = {key: said[name] for name, key in _LABELS.items() if said.get(name)}
    volts, _, amp_hours = said["specification"].partition("V/")
    values["nominal_voltage"] = nominal = (
        float(volts) if re.fullmatch(r"[1-9]\d{0,2}(\.\d+)?", volts) else None
    )
    values["capacity"] = _possible("capacity", amp_hours.removesuffix("AH"))
    values["cell_count"] = _possible("cell_count", said.get("cell number"))
    for name, key in (
        ("max charge curr", "rated_charge_current"),
        ("max dischg curr", "rated_discharge_current"),
    ):
        values[key] = _possible(key, said.get(name, "").strip("-mA"), 1000)
    return Reading(
        MAIN if (nominal or 0) > _HIGHEST_MODULE else said["device address"], INFO, values, lasting=True
    )


def _statistics(said: Mapping[str, str], known: Known) -> Reading:
    values = {"cycle_count": _possible("cycle_count", said["cycle times"])}
    values["state_of_health"] = _possible("state_of_health", said.get("soh"))
    return Reading(MAIN if known(MAIN) else said["device address"], STATISTICS, values, lasting=True)


def _lists(lines: list[str], asked: str | None, known: Known) -> list[Reading] | None:
    said = pairs(lines)
    whose = said.get("power", said.get("device address", ""))
    if not re.fullmatch(r"[0-9]{1,2}", whose) or asked not in (None, whose):
        return None
    if "power" in said and (said.keys() >= set(_EVENTS) or "bat volt status" in said):  # a US3000D has none
        return _detail(said, known)
    if {"device address", "specification"} <= said.keys():
        return [_info(said)]
    return [_statistics(said, known)] if {"device address", "cycle times"} <= said.keys() else None


def _read(exchange: Exchange, known: Known) -> list[Reading] | None:
    """A paste may lack its command. Its header says what it is."""
    command, _, argument = exchange.request.decode("latin-1").partition(" ")
    if exchange.request and not _ALLOWED.fullmatch(exchange.request):
        return None
    if _REFUSAL.search(exchange.reply):
        return []
    lines, asked = lines_of(exchange.reply), argument or None
    readings = None
    if command in ("", "pwr") and not asked:
        readings = _power(lines, known)
    if readings is None and command in ("", "bat"):
        readings = _cells(lines, asked, known)
    if readings is None and command in ("", "unit"):
        readings = _units(lines, known)
    return _lists(lines, asked, known) if readings is None else readings


def _redact(exchange: Exchange) -> Exchange:
    """The columns stay where they are."""
    return Exchange(
        exchange.request,
        _PRIVATE.sub(lambda found: (found[1] or found[2] or b"").ljust(len(found[0]), b"X"), exchange.reply),
    )


def _plan(_: bytes, packs: Sequence[str]) -> Plan:
    """What is asked only now and then is asked twice, as it counts once two replies agree."""
    if MAIN in packs:
        return Plan([b"unit", b"bat"], [b"info", b"info", b"stat", b"stat"])
    each, rare = (
        [f"{word} {pack}".encode() for word in words for pack in packs]
        for words in (("pwr", "bat"), ("info", "stat"))
    )
    # Pytes V5 takes no number after `stat`, and a US3000D none after `info` either.
    return Plan(each, [command for command in (*rare, b"info", b"stat") for _ in range(2)])


_USUAL: Final = frozenset(
    {
        *("voltage", "current", "board_temperature", "state_of_charge", "reported_status", "capacity"),
        *("balancing", "cell_balancing_1", "nominal_voltage", "manufacturer", "model"),
        *(
            "alarm_voltage",
            "alarm_current",
            "alarm_temperature",
            "alarm_cell_voltage",
            "alarm_cell_temperature",
        ),
        *records.CELL_KEYS,
    }
)
PROTOCOL: Final = SerialProtocol(
    id="pylontech_console",
    name="Pylontech console",
    baudrates=(115_200,),
    simulated=_USUAL,
    reported=_USUAL.union(
        ("state_of_energy", "stored_energy", "design_capacity", *states.KEYS),
        ("module_count", "module_voltage_1", "module_temperature_1", "cycle_count", "state_of_health"),
        ("rated_charge_current", "rated_discharge_current", "remaining_capacity"),
        *(names.values() for names in (_MEASURES, _SWITCHES, _LABELS)),
    ),
    read=_read,
    allows=lambda request: bool(_ALLOWED.fullmatch(request)),
    redact=_redact,
    telling=frozenset(range(POWER, STATISTICS + 1)),
    probes=(b"pwr", b"pwr"),  # the first may only clear away what earlier probes left on its line
    plan=_plan,
    reply_timeout=2.0,
    has_checksum=False,
    sample={"manufacturer": "Pylon", "model": "US3000C"},
)
