"""Tests of the health figures that `decode` gives for a series or a long capture."""

from datetime import UTC, datetime

import pytest

from tests.library.analysis.health.battery import (
    SERIES,
    Battery,
    known_figures,
    needs_series,
    play,
    pylontech_log,
    recording,
    with_values,
)

BANK = "pylontech_bank_2021_spring"
COLUMNS = ("voltage", "current", "state_of_charge", "temperature")


def only_battery(result):
    """Return the values of the one battery in the result of `decode`."""
    (values,) = result["batteries"].values()
    return values


def write_series(path, rows, delimiter=",", format_time=str, format_number=str):
    """Write rows to a CSV file, and return its path."""
    table = [["time", *COLUMNS]]
    for time, values in rows:
        numbers = [format_number(values[key]) for key in COLUMNS]
        table.append([format_time(time), *numbers])
    path.write_text("".join(delimiter.join(fields) + "\n" for fields in table))
    return path


@needs_series
def test_the_real_bank_gives_cycles_efficiency_and_resistance_but_no_capacity(decode):
    values = only_battery(decode(SERIES / f"{BANK}.csv.gz"))
    assert values["equivalent_cycles"] == pytest.approx(38.5, abs=1)
    assert values["efficiency"] == 98
    assert values["internal_resistance"] == pytest.approx(5.1, rel=0.1)
    assert "measured_capacity" not in values


@needs_series
def test_an_aged_battery_holds_less_than_its_bms_counts_with(decode):
    assert 72 <= only_battery(decode(SERIES / "simulated_aged.csv.gz"))["measured_capacity"] <= 78


@needs_series
def test_one_charge_blames_no_cell(decode):
    values = only_battery(decode("--capacity", 280, SERIES / "diy_16_cells.csv.gz"))
    assert not values.keys() & {"cell_fills_first", "cell_empties_first", "last_full"}


@needs_series
def test_the_bank_as_can_frames_gives_what_its_rows_give(decode, tmp_path):
    rows = recording(BANK)[:12_000]
    log = tmp_path / "bank.log"
    log.write_text("".join(pylontech_log(rows, spacing=32)))
    values = only_battery(decode("--capacity", 300, log))
    expected = known_figures(play(with_values(rows, design_capacity=300)))
    assert values["equivalent_cycles"] == pytest.approx(expected["equivalent_cycles"], abs=0.1)
    assert values["equivalent_cycles"] > 1
    assert "measured_capacity" not in values


def test_a_capture_of_can_frames_counts_cycles(decode, tmp_path):
    rows = list(Battery(amp_hours=80, cells=15).rows(1.1, step=30))
    log = tmp_path / "aged.log"
    log.write_text("".join(pylontech_log(rows, spacing=30)))
    assert only_battery(decode("--capacity", 100, log))["equivalent_cycles"] == 0.8


def test_a_spreadsheets_series_gives_the_same_figures_as_a_plain_one(decode, tmp_path):
    rows = list(Battery(amp_hours=80).rows(3))
    plain = only_battery(decode("--capacity", 100, write_series(tmp_path / "plain.csv", rows)))
    assert plain["measured_capacity"] == pytest.approx(77, abs=1)
    sheet = write_series(
        tmp_path / "sheet.csv",
        rows,
        delimiter=";",
        format_time=lambda time: datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%d %H:%M:%S"),
        format_number=lambda number: str(number).replace(".", ","),
    )
    assert only_battery(decode("--capacity", 100, sheet)) == plain


@pytest.mark.parametrize("glitch", [{"state_of_charge": 0, "current": 0}, {"current": -3000}])
def test_one_odd_row_changes_no_figure(decode, tmp_path, glitch):
    rows = list(Battery(amp_hours=80).rows(3, step=30))
    clean = only_battery(decode("--capacity", 100, write_series(tmp_path / "clean.csv", rows)))
    time, values = rows[4000]
    rows[4000] = (time, values | glitch)
    assert only_battery(decode("--capacity", 100, write_series(tmp_path / "glitch.csv", rows))) == clean


def test_a_series_says_what_is_missing(run, tmp_path):
    _, out, _ = run(
        "decode", "--capacity", 100, write_series(tmp_path / "log.csv", Battery(floor=0.3).rows(2))
    )
    assert "needs one slow discharge between two full charges" in out


@pytest.mark.parametrize(
    "line",
    ["1700000060,52.1", "1700000060,52.1,much", "1700000060000000,52.1,3", "9999-12-31 23:59-12:00,52.1,3"],
)
def test_a_bad_row_is_reported_with_its_line(run, tmp_path, line):
    log = tmp_path / "log.csv"
    log.write_text(f"time,voltage,current\n1700000000,52.1,3\n{line}\n")
    code, _, err = run("decode", log)
    assert code
    assert "line 3" in err


def test_headings_in_words_and_values_that_were_not_recorded(decode, tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("Time,Voltage,Current,State of charge\n1700000000,52.1,unavailable,55\n")
    assert only_battery(decode(log)) == {"voltage": 52.1, "state_of_charge": 55}
