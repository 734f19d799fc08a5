import cantools
import pytest

from custom_components.battery_bus.batterybus import Settings
from custom_components.battery_bus.batterybus.protocols import can_protocols
from tests.captures import STATED, frames_of, path_of
from tests.traffic import CAPTURES, decoder_for, frame, holds, needs_captures, raised

each_capture = pytest.mark.parametrize("name", STATED)


@needs_captures
def test_none_is_left_out():
    assert {path_of(name) for name in (*STATED, "hv/solis-inverter-only")} == set(CAPTURES.glob("*/*.log"))


@needs_captures
@each_capture
def test_the_stated_values(decode, name):
    protocol, stated = STATED[name]
    result = decode(path_of(name))
    assert (result["protocol"], result["frames"]) == (protocol, len(frames_of(name)))
    holds(result["batteries"]["0"], **stated)
    assert set().union(*map(raised, result["batteries"].values())) == raised(stated)


@needs_captures
def test_a_dyness_module(decode):
    batteries = decode(path_of("lv/dyness-b3-x3"))["batteries"]
    assert list(batteries) == ["0", "1", "2", "3"]
    holds(batteries["1"], voltage=49.74, current=4.9, state_of_charge=37, cycle_count=1035)


@needs_captures
def test_an_inverter_alone_is_no_battery(run):
    assert run("decode", path_of("hv/solis-inverter-only")) == (
        1,
        "",
        "battery-bus: an inverter is talking but no battery answers\n",
    )


@needs_captures
@pytest.mark.parametrize("name", [name for name in STATED if name.startswith("lv")])
@pytest.mark.parametrize("chosen", ["auto", "pylontech_lv", "victron", "deye_lv", "sol_ark"])
def test_nothing_wrong_shows_even_for_a_moment_wherever_listening_begins(name, chosen):
    frames, stated = frames_of(name), STATED[name][1]
    for start in range(len(frames)):
        decoder = decoder_for(chosen)
        for number, pair in enumerate((frames * 4)[start:]):
            decoder.feed([frame(*pair)], number * 0.03)
            values = decoder.batteries["0"].values() if "0" in decoder.batteries else {}
            assert raised(values) <= raised(stated)
            assert (values.get("current") or 0) * stated.get("current", 0) >= 0
            assert 20 < (values.get("voltage") or 50) < 100


@needs_captures
@each_capture
def test_cantools_with_our_dbc_agrees(run, decode, name):
    protocol = STATED[name][0]
    database = cantools.database.load_string(run("dbc", protocol, "--capture", path_of(name))[1], strict=True)
    messages = {message.frame_id: message for message in database.messages}
    theirs = {}
    for can_id, data in dict(frames_of(name)).items():
        if message := messages.get(int(can_id, 16)):
            for key, value in message.decode(bytes.fromhex(data), allow_truncated=True).items():
                theirs.setdefault(key, []).append(
                    {"True": 1, "False": 0}.get(str(value), getattr(value, "name", value))
                )
    ours = [pair for values in decode(path_of(name))["batteries"].values() for pair in values.items()]
    # A label may stand in for a number, and force_charge_requested and a part's status may be derived.
    compared = [(key, value) for key, value in ours if key in theirs and not isinstance(value, str)]
    assert len(compared) >= 5
    for key, value in compared:
        assert any(other == pytest.approx(float(value)) for other in theirs[key]), key


@pytest.mark.parametrize("protocol", sorted(can_protocols(Settings())))
def test_every_dbc_loads(run, protocol):
    database = cantools.database.load_string(run("dbc", protocol)[1], strict=True)
    assert {"voltage", "current", "state_of_charge"} <= {s.name for m in database.messages for s in m.signals}


def test_a_dbc_in_the_other_voltage_scale(run):
    database = cantools.database.load_string(run("dbc", "victron", "--voltage-scale", "0.1")[1])
    assert database.decode_message(0x356, bytes.fromhex("1102A4FFF0000000"))["voltage"] == pytest.approx(52.9)
