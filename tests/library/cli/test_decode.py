"""Tests of the `decode` command on CAN captures: the forms that it reads, its output and its errors."""

import codecs
import csv
import gzip
import io
import sys

import can
import pytest

from custom_components.battery_bus.batterybus.cli import frame_playback
from tests.traffic import NUVATION, PYLONTECH_HV, PYLONTECH_LV, assert_values

ONE_ROUND = list((PYLONTECH_LV | {"18FF50E5": "AB"}).items())  # with one frame that no protocol knows
FRAMES = [(1700000000 + index * 0.1, can_id, data) for index, (can_id, data) in enumerate(ONE_ROUND * 3)]


def lines(form, frames=FRAMES):
    """Format each frame as one line. The call to `format` below lists the fields that `form` can use."""
    text = ""
    for time, can_id, data in frames:
        data_bytes = bytes.fromhex(data)
        line = form.format(
            t=time,
            us=round(time * 1e6),
            id=can_id,
            n=len(data_bytes),
            data=data,
            spaced=data_bytes.hex(" ").upper(),
            cells=data_bytes.hex(",").upper(),
            ext=str(len(can_id) == 8).lower(),
        )
        text += line + "\n"
    return text


def log_of(frames):
    """Return a candump log of pairs of ID and data, 0.1 s apart."""
    timed_frames = [(index * 0.1, can_id, data) for index, (can_id, data) in enumerate(frames)]
    return lines("({t:.6f}) can0 {id}#{data}", timed_frames)


def saved_by_spreadsheet(table):
    """Return a CSV table with a title, quotes, semicolons, capitals and fewer leading zeros."""
    text = "Title;;;;;;\n"
    for line in table.splitlines():
        fields = line.replace(",00", ",0").upper().split(",")
        text += ";".join(f'"{field}"' for field in fields) + "\r\n"
    return text


def with_columns_reversed(table):
    """Return a SavvyCAN table with its 14 columns in reverse order."""
    text = ""
    for line in table.splitlines():
        padded_fields = line.split(",") + [""] * 8
        text += ",".join(reversed(padded_fields[:14])) + "\n"
    return text


LOG = lines("({t:.6f}) can0 {id}#{data}")
CONSOLE = lines("  can0  {id:>8}   [{n}]  {spaced}")
SAVVY = "Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8\n" + lines(
    "{us},{id:0>8},{ext},Rx,0,{n},{cells},"
)
# The same frames, in each form in which people save or paste them.
FORMS = {
    "console": CONSOLE,
    "console with times": lines(" ({t:.6f})  can0  {id}   [{n}]  {spaced}"),
    "console with dates": lines(" (2026-01-02 03:04:05.678901)  can0  RX - -  {id}   [{n}]  {spaced}"),
    "console with ASCII": lines("  can0  {id}   [{n}]  {spaced:26}'AB 12 355#00 ;\"'"),
    "console in colour": lines("  \x1b[1;31mcan0\x1b[0m  {id}   [{n}]  {spaced}"),
    "log with directions": lines("({t:.6f}) can0 {id}#{data} R"),
    "prompts and a title": "My battery, 2 January\n\npi@shed:~ $ cansend can0 355#0000\npi@shed:~ $ candump can0\n" + CONSOLE + "^C\npi@shed:~ $ ",
    "long pauses": lines("({us}.0) can0 {id}#{data}"),
    "lower case": LOG.lower(),
    "CRLF and blank lines": LOG.replace("\n", "\r\n\r\n"),
    "CR": LOG.replace("\n", "\r"),
    "BOM": codecs.BOM_UTF8 + LOG.encode(),
    "UTF-16": CONSOLE.encode("utf-16"),
    "UTF-16 without BOM": LOG.encode("utf-16-be"),
    "UTF-16 LE without BOM": SAVVY.encode("utf-16-le"),
    "code page": ("Batterie Küche\n" + LOG).encode("cp1252"),
    "gzip": gzip.compress(LOG.encode()),
    "log through a spreadsheet": lines('"({t:.6f})";"can0";"{id}#{data}";;'),
    "SavvyCAN": SAVVY,
    "SavvyCAN, older": SAVVY.replace("Dir,", "").replace("Rx,", ""),
    "SavvyCAN without header": SAVVY.partition("\n")[2],
    "SavvyCAN through a spreadsheet": saved_by_spreadsheet(SAVVY),
    "SavvyCAN with its columns reversed": with_columns_reversed(SAVVY),
    "serial monitor": lines("12:00:01.250 -> ID: 0x{id}  DLC: {n}  Data: {spaced}\nVoltage: 50.00 V, SoC 55 %"),
    "labels": lines("RX id={id} len={n} data=[{cells}]"),
    "columns": lines("{id}  {n}  {spaced}"),
    "columns in UTF-16": lines("{t:.3f};{id};{cells}\t").replace("AB", "AB,00").encode("utf-16"),
    "two lines": lines("-----\nGet data from ID: 0x{id}\n{spaced}").replace("AB", "AB 00"),
    "JSON lines": lines('{{"time": {t}, "id": "{id}", "dlc": {n}, "data": "{data}"}}'),
    "JSON around a tool's lines": lines('{{"topic":"can","payload":"{id}#{data}"}}'),
    "slcan": lines("t{id}{n}{data}").replace("\n", "\r"),
    "SavvyCAN with tabs": SAVVY.replace(",", "\t"),
}  # fmt: skip


@pytest.fixture
def saved(tmp_path):
    """Return a function that writes text or bytes to a file, and returns its path."""

    def write(content, name="capture.asc"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def test_the_format_of_the_result(decode, saved):
    result = decode(saved(LOG))
    assert_values(result, protocol="pylontech_lv", frames=21, unknown_ids=["18FF50E5"])
    assert_values(result["batteries"]["0"], voltage=50, problem=False)
    assert None not in result["batteries"]["0"].values()


@pytest.mark.parametrize("form", FORMS)
def test_each_saved_form_gives_the_same_result(decode, saved, form):
    assert decode(saved(FORMS[form])) == decode(saved(LOG))


@pytest.mark.parametrize("suffix", [".asc", ".blf", ".csv", ".db", ".log", ".trc"])
def test_python_cans_formats_under_any_name(decode, saved, tmp_path, suffix):
    path = tmp_path / f"written{suffix}"
    with can.Logger(path) as writer:
        for time, can_id, data in FRAMES:
            writer(can.Message(time, int(can_id, 16), len(can_id) == 8, channel=0, data=bytes.fromhex(data)))
    assert decode(saved(path.read_bytes(), "renamed.txt")) == decode(saved(LOG))


def test_a_capture_is_read_from_standard_input(decode, saved, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CONSOLE.encode("utf-16"))))
    assert decode("-") == decode(saved(LOG))


def test_remote_and_error_frames_and_skipped_lines(run, saved):
    remote_frames = "(1.0) can0 355#R\n can0 355 [4] remote request\n"
    error_frame = "(1.0) can0 20000355#0000\n"
    damaged_lines = "(1.0) can0 355#000\n can0 355 [4] 00 00\n"
    code, out, err = run("decode", saved(LOG + remote_frames + error_frame + damaged_lines))
    assert code == 0
    assert "state_of_charge           55 %" in out
    assert "24 frames" in out
    assert err == "battery-bus: note: skipped 2 line(s) without a frame, the first being line 25\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "it has no frames"),
        ("hello\nworld\n", "none of its 2 lines is a CAN frame; line 1 is 'hello'; forms that work: '356#"),
        ("(1.0) can0 123#00\n(1.0) can0 124#00\n", "IDs: 123, 124"),
        ("x" * 9000, "longer than 8192"),
        ('{"data": {}}', "not a diagnostics file"),
        ('{"data": ', "cannot be read"),
        ('{"registers": {"40002": "zz"}}', "no usable registers"),
        (b"LOGG" + bytes(20), "cannot be read"),
        (gzip.compress(LOG.encode() * 10)[:-20], "cannot be read"),
    ],
    ids=range(9),
)
def test_a_file_without_a_battery_gives_an_error_of_one_line(run, saved, content, cause):
    code, out, err = run("decode", "--json", saved(content))
    assert code == 1, err
    assert out == ""
    assert err.count("\n") == 1
    assert cause in err


def test_a_missing_file_is_reported(run, tmp_path):
    _, _, err = run("decode", tmp_path / "none")
    assert err.endswith("none: No such file or directory\n")


def test_a_wrong_protocol_is_reported(run, saved):
    code, out, err = run("decode", saved(LOG), "--protocol", "sol_ark")
    assert code == 0
    assert "\n  voltage " not in out
    assert "looks like pylontech_lv" in err

    _, _, err = run("decode", saved(LOG), "--protocol", "cegasa_hv")
    assert "the traffic is Pylontech LV, not Cegasa HV" in err

    _, _, err = run("decode", saved(LOG), "--protocol", "sunspec")
    assert "no CAN protocol" in err


def test_base_id_slot_map_and_inverted_current_are_applied(decode, saved):
    slot_map = saved("standard\r\n3 state_of_health".encode("utf-16"), "map.txt")
    frames_from_0x200 = [(f"2{can_id[1:]}", data) for can_id, data in NUVATION.items()]
    capture = saved(log_of(frames_from_0x200))
    result = decode(capture, "--base-id", "0x200", "--slot-map", slot_map, "--invert-current")
    assert_values(result["batteries"]["0"], current=12.5, state_of_health=64, state_of_charge=None)


def test_a_time_series_has_a_row_for_each_sample_and_each_change_of_a_flag(decode, saved, tmp_path):
    rounds = [
        {"356": "881338FFD700"},
        {"356": "89130000D700", "359": "0200000004504E"},
        {"356": "8A136400D700"},
    ]
    formula_as_manufacturer = {"35E": b"=1+1\x1b[2J".hex()}
    frames = []
    for changes in rounds:
        frames += (PYLONTECH_LV | formula_as_manufacturer | changes).items()
    out = tmp_path / "series.csv"
    decode(saved(log_of(frames)), "--csv", out)
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert [(row["time"], row["voltage"], row["current"], row["problem"]) for row in rows] == [
        ("0.5", "50.0", "-20.0", "0"),
        ("0.8", "50.01", "0.0", "0"),
        ("0.9", "50.01", "0.0", "1"),
        ("1.4", "50.02", "10.0", "1"),
        ("1.5", "50.02", "10.0", "0"),
    ]
    assert rows[0]["manufacturer"] == "'=1+1"


def test_a_time_series_does_not_overwrite_its_capture(run, saved):
    path = saved(LOG)
    code, _, _ = run("decode", path, "--csv", path)
    assert code == 1
    assert path.read_text() == LOG


def test_progress_is_printed_while_reading(run, saved, monkeypatch):
    monkeypatch.setattr(frame_playback, "_FIRST_PROGRESS", 0)
    monkeypatch.setattr(frame_playback, "_PROGRESS_IN_LOG", 0)
    _, _, err = run("decode", saved(log_of(list(PYLONTECH_HV.items()) * 120)))
    assert err == "500 frames read\n1,000 frames read\n"
