"""The commands `decode` and `dbc` on captures from real batteries, with cantools as a second decoder."""

import cantools
import pytest

from custom_components.battery_bus.batterybus import Settings
from custom_components.battery_bus.batterybus.protocols import can_protocols
from tests.captures import STATED, frames_of, path_of
from tests.traffic import CAPTURES, assert_values, decoder_for, frame, needs_captures, raised

each_capture = pytest.mark.parametrize("name", STATED)


@needs_captures
def test_every_capture_is_tested():
    tested = {path_of(name) for name in (*STATED, "hv/solis-inverter-only")}
    assert tested == set(CAPTURES.glob("*/*.log"))


@needs_captures
@each_capture
def test_a_capture_decodes_to_its_stated_values(decode, name):
    protocol, stated = STATED[name]
    result = decode(path_of(name))
    assert (result["protocol"], result["frames"]) == (protocol, len(frames_of(name)))
    assert_values(result["batteries"]["0"], **stated)
    raised_anywhere = {flag for values in result["batteries"].values() for flag in raised(values)}
    assert raised_anywhere == raised(stated)


@needs_captures
def test_dyness_modules_are_decoded_at_their_own_addresses(decode):
    batteries = decode(path_of("lv/dyness-b3-x3"))["batteries"]
    assert list(batteries) == ["0", "1", "2", "3"]
    assert_values(batteries["1"], voltage=49.74, current=4.9, state_of_charge=37, cycle_count=1035)


@needs_captures
def test_an_inverter_alone_is_no_battery(run):
    code, out, err = run("decode", path_of("hv/solis-inverter-only"))
    assert (code, out) == (1, "")
    assert err == "battery-bus: an inverter is talking but no battery answers\n"


@needs_captures
@pytest.mark.parametrize("name", [name for name in STATED if name.startswith("lv")])
@pytest.mark.parametrize("chosen", ["auto", "pylontech_lv", "victron", "deye_lv", "sol_ark"])
def test_no_wrong_value_shows_after_any_frame_wherever_listening_begins(name, chosen):
    frames = frames_of(name)
    _protocol, stated = STATED[name]
    for start in range(len(frames)):
        decoder = decoder_for(chosen)
        for number, (can_id, data) in enumerate((frames * 4)[start:]):
            decoder.feed([frame(can_id, data)], number * 0.03)
            values = decoder.batteries["0"].values() if "0" in decoder.batteries else {}
            assert raised(values) <= raised(stated)
            if current := values.get("current"):
                assert current * stated.get("current", 0) >= 0, "the current has the wrong sign"
            if voltage := values.get("voltage"):
                assert 20 < voltage < 100


def plain_value(value):
    """Convert a value from cantools: the names True and False to 1 and 0, and any other name to its text."""
    if str(value) == "True":
        return 1
    if str(value) == "False":
        return 0
    return getattr(value, "name", value)


def decode_with_cantools(dbc_text, frames):
    """Decode the last frame of each ID with cantools. Return all values that it finds for each key."""
    database = cantools.database.load_string(dbc_text, strict=True)
    messages = {message.frame_id: message for message in database.messages}
    values_by_key = {}
    for can_id, data in dict(frames).items():
        message = messages.get(int(can_id, 16))
        if message is None:
            continue
        for key, value in message.decode(bytes.fromhex(data), allow_truncated=True).items():
            values_by_key.setdefault(key, []).append(plain_value(value))
    return values_by_key


@needs_captures
@each_capture
def test_cantools_decodes_the_same_values_with_our_dbc(run, decode, name):
    protocol, _stated = STATED[name]
    _, dbc_text, _ = run("dbc", protocol, "--capture", path_of(name))
    theirs = decode_with_cantools(dbc_text, frames_of(name))
    batteries = decode(path_of(name))["batteries"]
    ours = [item for values in batteries.values() for item in values.items()]
    # A label may stand in for a number, and force_charge_requested and a part's status may be derived.
    compared = [(key, value) for key, value in ours if key in theirs and not isinstance(value, str)]
    assert len(compared) >= 5
    for key, value in compared:
        assert any(other == pytest.approx(float(value)) for other in theirs[key]), key


@pytest.mark.parametrize("protocol", sorted(can_protocols(Settings())))
def test_every_dbc_loads(run, protocol):
    _, dbc_text, _ = run("dbc", protocol)
    database = cantools.database.load_string(dbc_text, strict=True)
    signal_names = {signal.name for message in database.messages for signal in message.signals}
    assert {"voltage", "current", "state_of_charge"} <= signal_names


def test_a_dbc_in_the_other_voltage_scale(run):
    _, dbc_text, _ = run("dbc", "victron", "--voltage-scale", "0.1")
    database = cantools.database.load_string(dbc_text)
    assert database.decode_message(0x356, bytes.fromhex("1102A4FFF0000000"))["voltage"] == pytest.approx(52.9)
