import codecs
import csv
import gzip
import io
import sys

import can
import pytest

from custom_components.battery_bus.batterybus.cli import decode as decode_command
from tests.traffic import NUVATION, PYLONTECH_HV, PYLONTECH_LV, holds

FRAMES = [
    (1700000000 + n * 0.1, *pair) for n, pair in enumerate([*(PYLONTECH_LV | {"18FF50E5": "AB"}).items()] * 3)
]


def lines(form, frames=FRAMES):
    def spaced(data, separator=" "):
        return bytes.fromhex(data).hex(separator).upper()

    return "".join(
        form.format(
            t=t,
            us=round(t * 1e6),
            id=i,
            n=len(d) // 2,
            data=d,
            spaced=spaced(d),
            cells=spaced(d, ","),
            ext=str(len(i) == 8).lower(),
        )
        + "\n"
        for t, i, d in frames
    )


def log_of(frames):
    return lines("({t:.6f}) can0 {id}#{data}", [(n * 0.1, *pair) for n, pair in enumerate(frames)])


LOG = lines("({t:.6f}) can0 {id}#{data}")
CONSOLE = lines("  can0  {id:>8}   [{n}]  {spaced}")
SAVVY = "Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8\n" + lines(
    "{us},{id:0>8},{ext},Rx,0,{n},{cells},"
)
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
    "SavvyCAN through a spreadsheet": "Title;;;;;;\n" + "".join('"' + line.replace(",00", ",0").replace(",", '";"').upper() + '"\r\n' for line in SAVVY.splitlines()),
    "SavvyCAN with its columns reversed": "".join(",".join((line.split(",") + [""] * 8)[13::-1]) + "\n" for line in SAVVY.splitlines()),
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
def file(tmp_path):
    def write(content, name="capture.asc"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def test_the_format_of_the_result(decode, file):
    result = decode(file(LOG))
    holds(result, protocol="pylontech_lv", frames=21, unknown_ids=["18FF50E5"])
    holds(result["batteries"]["0"], voltage=50, problem=False)
    assert None not in result["batteries"]["0"].values()


@pytest.mark.parametrize("form", FORMS)
def test_each_saved_form_gives_the_same(decode, file, form):
    assert decode(file(FORMS[form])) == decode(file(LOG))


@pytest.mark.parametrize("suffix", [".asc", ".blf", ".csv", ".db", ".log", ".trc"])
def test_python_cans_formats_under_any_name(decode, file, tmp_path, suffix):
    with can.Logger(path := tmp_path / f"written{suffix}") as writer:
        for time, can_id, data in FRAMES:
            writer(can.Message(time, int(can_id, 16), len(can_id) == 8, channel=0, data=bytes.fromhex(data)))
    assert decode(file(path.read_bytes(), "renamed.txt")) == decode(file(LOG))


def test_standard_input(decode, file, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CONSOLE.encode("utf-16"))))
    assert decode("-") == decode(file(LOG))


def test_remote_and_error_frames_and_skipped_lines(run, file):
    extra = "(1.0) can0 355#R\n can0 355 [4] remote request\n(1.0) can0 20000355#0000\n(1.0) can0 355#000\n can0 355 [4] 00 00\n"
    code, out, err = run("decode", file(LOG + extra))
    assert (code, "state_of_charge           55 %" in out, "24 frames" in out) == (0, True, True)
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
def test_a_file_without_a_battery_gets_one_line(run, file, content, cause):
    code, out, err = run("decode", "--json", file(content))
    assert (code, out, err.count("\n"), cause in err) == (1, "", 1, True), err


def test_a_missing_file(run, tmp_path):
    assert run("decode", tmp_path / "none")[2].endswith("none: No such file or directory\n")


def test_a_wrong_protocol(run, file):
    code, out, err = run("decode", file(LOG), "--protocol", "sol_ark")
    assert (code, "\n  voltage " in out, "looks like pylontech_lv" in err) == (0, False, True)
    assert (
        "the traffic is Pylontech LV, not Cegasa HV" in run("decode", file(LOG), "--protocol", "cegasa_hv")[2]
    )
    assert "no CAN protocol" in run("decode", file(LOG), "--protocol", "sunspec")[2]


def test_options(decode, file):
    slot_map = file("standard\r\n3 state_of_health".encode("utf-16"), "map.txt")
    moved = [(f"2{can_id[1:]}", data) for can_id, data in NUVATION.items()]
    values = decode(file(log_of(moved)), "--base-id", "0x200", "--slot-map", slot_map, "--invert-current")[
        "batteries"
    ]["0"]
    holds(values, current=12.5, state_of_health=64, state_of_charge=None)


def test_a_time_series(decode, file, tmp_path):
    rounds = [
        {"356": "881338FFD700"},
        {"356": "89130000D700", "359": "0200000004504E"},
        {"356": "8A136400D700"},
    ]
    frames = [
        pair
        for changes in rounds
        for pair in (PYLONTECH_LV | {"35E": b"=1+1\x1b[2J".hex()} | changes).items()
    ]
    decode(file(log_of(frames)), "--csv", out := tmp_path / "series.csv")
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert [(row["time"], row["voltage"], row["current"], row["problem"]) for row in rows] == [
        ("0.5", "50.0", "-20.0", "0"),
        ("0.8", "50.01", "0.0", "0"),
        ("0.9", "50.01", "0.0", "1"),
        ("1.4", "50.02", "10.0", "1"),
        ("1.5", "50.02", "10.0", "0"),
    ]
    assert rows[0]["manufacturer"] == "'=1+1"


def test_a_time_series_does_not_overwrite_its_capture(run, file):
    assert (run("decode", path := file(LOG), "--csv", path)[0], path.read_text()) == (1, LOG)


def test_progress(run, file, monkeypatch):
    monkeypatch.setattr(decode_command, "_PROGRESS_TIME", 0)
    assert (
        run("decode", file(log_of([*PYLONTECH_HV.items()] * 120)))[2]
        == "500 frames read\n1,000 frames read\n"
    )
