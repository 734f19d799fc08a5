"""Tests of reading a CSV series of values over time."""

import io

import pytest

from custom_components.battery_bus.batterybus import BatteryBusError, Capture

TABLE = "time;voltage;current\n1700000000;52,1;3\n"
ROWS = [(1700000000, "0", {"voltage": 52.1, "current": 3})]


def read_rows(text):
    """Return the rows that a capture with this text holds."""
    return list(Capture(io.BytesIO(text.encode())).rows)


@pytest.mark.parametrize("above", ["", "sep=;\r\n", "Shed battery;;\n;;\n", '\n# Exported "today\n'])
def test_lines_above_the_header_are_skipped(above):
    assert read_rows(above + TABLE) == ROWS


def test_milliseconds_and_a_typeset_minus_are_read():
    assert read_rows("time,voltage,current\n1700000000500,52.1,\N{MINUS SIGN}3\n") == [
        (1700000000.5, "0", {"voltage": 52.1, "current": -3})
    ]


def test_a_bad_row_is_named_by_its_line_in_the_file():
    with pytest.raises(BatteryBusError, match="line 4 of the series: its current, 'much', is no number"):
        read_rows(f"sep=;\n{TABLE}1700000060;52,1;much\n")
