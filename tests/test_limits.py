"""Tests that input far beyond a limit is refused or ignored, within bounded memory and CPU time."""

import random
import resource
import subprocess
import sys
import zlib

import pytest

from custom_components.battery_bus.batterybus.frames import EXTENDED
from custom_components.battery_bus.batterybus.tables.survey import MAX_UNKNOWN_IDS

from .traffic import PYLONTECH_HV, PYLONTECH_LV, decoder_for, feed

# For each kind of endless input: its start, the part that repeats, and words of the expected error.
ENDLESS = {
    "a line": (b"", b"x" * 65536, "longer than"),
    "JSON": (b"{", b'"a": 1,\n' * 8192, "too large"),
    "JSON on one line": (b"{", b"[" * 65536, "longer than"),
}


def limit_resources():
    """Limit the calling process to 600 MiB of memory and 30 s of CPU time."""
    memory = 600 * 1024 * 1024
    resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    resource.setrlimit(resource.RLIMIT_CPU, (30, 30))


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("name", ENDLESS)
def test_endless_input_is_refused_with_an_error_of_one_line(name, compressed):
    start, repeated, cause = ENDLESS[name]
    gzip_stream = zlib.compressobj(wbits=31)

    def send(process, data, times):
        for _ in range(times):
            chunk = data
            if compressed:
                chunk = gzip_stream.compress(data) + gzip_stream.flush(zlib.Z_SYNC_FLUSH)
            process.stdin.write(chunk)

    command = [sys.executable, "-m", "batterybus", "decode"]
    with subprocess.Popen(
        command, bufsize=0, stdin=subprocess.PIPE, stderr=subprocess.PIPE, preexec_fn=limit_resources
    ) as process:
        send(process, start, times=1)
        with pytest.raises(BrokenPipeError):
            send(process, repeated, times=100_000)
        message = process.stderr.read().decode()
    assert process.returncode == 1, message
    assert message.count("\n") == 1
    assert cause in message


# The IDs that a Pylontech HV battery would use at each of its 16 addresses.
HIGH_VOLTAGE_BASE_IDS = [*range(0x4210, 0x4300, 16), 0x7320]
HIGH_VOLTAGE_IDS = [EXTENDED | (base + address) for base in HIGH_VOLTAGE_BASE_IDS for address in range(16)]


def random_id(chance):
    """Return any standard ID, any extended ID, or an ID that a high-voltage battery could send."""
    standard = chance.getrandbits(11)
    extended = EXTENDED | chance.getrandbits(29)
    high_voltage = chance.choice(HIGH_VOLTAGE_IDS)
    return chance.choice((standard, extended, high_voltage))


@pytest.mark.parametrize("frames", [PYLONTECH_LV, PYLONTECH_HV], ids=["LV", "HV"])
def test_noise_makes_no_device_and_no_entity(frames):
    chance = random.Random(2)
    decoder = decoder_for()
    values_before = feed(decoder, frames)
    protocol = decoder.protocol
    real_frames = decoder.survey.latest.copy()
    for _ in range(100):
        ids = [random_id(chance) for _ in range(1000)]
        noise = [
            (can_id, chance.randbytes(chance.randint(0, 8))) for can_id in ids if can_id not in real_frames
        ]
        decoder.feed(noise, decoder.survey.now)
        assert feed(decoder, frames, 1) == values_before
    assert decoder.protocol is protocol
    standard_id_count = 2048
    assert len(decoder.survey.latest) <= standard_id_count + len(HIGH_VOLTAGE_IDS) + MAX_UNKNOWN_IDS
