"""The values of a capture over time, as CSV."""

import csv
import json
import tempfile
from pathlib import Path
from typing import Final, Self

from ..buses.can.decoder import Decoder
from ..state.battery import Battery
from ..vocabulary import Value, Values, is_flag

_FORMULA_STARTS: Final = ("=", "+", "-", "@")


class Series:
    """One row a battery for each sample of its current, and one more when a flag changes.

    The columns are not known before the end, so rows wait in a temporary file.
    """

    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder
        self._spool = tempfile.TemporaryFile("w+")  # noqa: SIM115
        self._columns = dict.fromkeys(("time", "address"))
        self._rows: dict[str, tuple[float | None, Values]] = {}
        self._changed: set[str] = set()
        self._now = self._reviewed = 0.0
        decoder.batteries.on_change = lambda battery: self._changed.add(battery.address)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._spool.close()

    def observe(self, now: float) -> None:
        self._now = now
        if now - self._reviewed >= 1:
            self._reviewed = now
            self._decoder.review(now)
        for address, battery in self._decoder.batteries.items():
            if address in self._changed or battery.sampled_at != self._rows.get(address, (None,))[0]:
                self._take(battery)
        self._changed.clear()

    def _take(self, battery: Battery) -> None:
        sampled_at, row = self._rows.get(battery.address, (None, {}))
        values = battery.values(fresh_at=self._now)
        flag_changed = any(is_flag(key) and row.get(key, value) != value for key, value in values.items())
        if row and not flag_changed and sampled_at in (None, battery.sampled_at):
            values = {"time": row["time"], "address": battery.address, **values}  # the rest of the round
        else:
            self._keep(row)
            values = {"time": round(self._now, 6), "address": battery.address, **values}
        self._rows[battery.address] = battery.sampled_at, values

    def _keep(self, row: Values) -> None:
        if row:
            self._columns |= dict.fromkeys(row)
            print(json.dumps(row), file=self._spool)

    def write(self, path: Path) -> None:
        self.observe(self._now)
        for _, row in self._rows.values():
            self._keep(row)
        self._spool.seek(0)
        with path.open("w", newline="", encoding="utf-8") as out:
            writer = csv.DictWriter(out, self._columns)
            writer.writeheader()
            for line in self._spool:
                writer.writerow({key: _cell(value) for key, value in json.loads(line).items()})


def _cell(value: Value) -> Value:
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"  # or a spreadsheet would run what the bus sent
    return int(value) if isinstance(value, bool) else value
