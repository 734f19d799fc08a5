"""Writes the values in a capture over time as a CSV file, for `battery-bus decode --csv`."""

import csv
import json
import tempfile
from pathlib import Path
from typing import Final, Self

from ..buses.can.decoder import Decoder
from ..state.battery import Battery
from ..vocabulary import Value, Values, is_flag

_REVIEW_INTERVAL: Final = 1  # seconds of the capture between two of the decoder's periodic checks
_FORMULA_STARTS: Final = ("=", "+", "-", "@")  # a spreadsheet runs a cell that starts with one of these


class Series:
    """Collects rows of values while a capture is decoded, and then writes them as CSV.

    A battery spreads its values over several frames, which it repeats in rounds. Each new reading of its
    current (a "sample") starts a new row, and so does an alarm flag that changes. Until then, its latest row
    is "open" and takes in the values of the other frames. The columns are not known before the capture ends,
    so finished rows wait in a temporary file.
    """

    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder
        self._finished_rows = tempfile.TemporaryFile("w+")  # noqa: SIM115
        """One row on each line, as JSON."""
        self._columns = dict.fromkeys(("time", "address"))
        """The keys of all finished rows, as a set that keeps its order."""
        self._open_rows: dict[str, Values] = {}
        """The latest row of each address."""
        self._sample_times: dict[str, float | None] = {}
        """When the current in each open row was sampled."""
        self._changed_addresses: set[str] = set()
        """The batteries that have announced a change since the last call of `observe`."""
        self._now = 0.0
        """The time of the latest frame."""
        self._reviewed_at = 0.0
        """The time in the capture at which the decoder last ran its periodic checks."""
        decoder.batteries.changes.subscribe(lambda battery: self._changed_addresses.add(battery.address))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._finished_rows.close()

    def observe(self, now: float) -> None:
        """Update the row of each battery that has changed or has a new sample. Call this after each frame."""
        self._now = now
        if now - self._reviewed_at >= _REVIEW_INTERVAL:
            self._reviewed_at = now
            self._decoder.review(now)  # the checks that a live monitor runs every second
        for address, battery in self._decoder.batteries.items():
            if address in self._changed_addresses or battery.sampled_at != self._sample_times.get(address):
                self._update_row(battery)
        self._changed_addresses.clear()

    def _update_row(self, battery: Battery) -> None:
        """Put the battery's values in its open row, or in a new row after a new sample or a changed flag."""
        address = battery.address
        values = battery.values(fresh_at=self._now)  # without those that have gone stale
        row = self._open_rows.get(address, {})
        has_flag_changed = any(is_flag(key) and row.get(key, value) != value for key, value in values.items())
        # A row that has no sample yet (None) takes the first one.
        is_same_round = self._sample_times.get(address) in (None, battery.sampled_at)
        if row and is_same_round and not has_flag_changed:
            time = row["time"]
        else:
            self._finish_row(row)
            time = round(self._now, 6)
        self._open_rows[address] = {"time": time, "address": address, **values}
        self._sample_times[address] = battery.sampled_at

    def _finish_row(self, row: Values) -> None:
        """Append a row to the temporary file, unless it is empty, and add its keys to the columns."""
        if row:
            self._columns |= dict.fromkeys(row)
            print(json.dumps(row), file=self._finished_rows)

    def write(self, path: Path) -> None:
        """Finish the open rows, and write all rows to a CSV file. Call this once, at the capture's end."""
        self.observe(self._now)
        for row in self._open_rows.values():
            self._finish_row(row)
        self._finished_rows.seek(0)
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, self._columns)
            writer.writeheader()
            for line in self._finished_rows:
                writer.writerow({key: _csv_cell(value) for key, value in json.loads(line).items()})


def _csv_cell(value: Value) -> Value:
    """Return a value as it is written to the file. A boolean becomes 0 or 1.

    Text that looks like a formula gets an apostrophe in front, or a spreadsheet would run what the bus sent.
    """
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"
    if isinstance(value, bool):
        return int(value)
    return value
