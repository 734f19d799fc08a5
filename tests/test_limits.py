"""Input far past a limit is refused or shrugged off, under a cap on memory and CPU time."""

import random
import resource
import subprocess
import sys
import zlib

import pytest

from custom_components.battery_bus.batterybus.tables.survey import MAX_UNKNOWN_IDS

from .traffic import PYLONTECH_HV, PYLONTECH_LV, decoder_for, feed

ENDLESS = {
    "a line": (b"", b"x" * 65536, "longer than"),
    "JSON": (b"{", b'"a": 1,\n' * 8192, "too large"),
    "JSON on one line": (b"{", b"[" * 65536, "longer than"),
}


def capped():
    resource.setrlimit(resource.RLIMIT_AS, (600 << 20,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (30,) * 2)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("name", ENDLESS)
def test_endless_input(name, compressed):
    start, more, cause = ENDLESS[name]
    packer = zlib.compressobj(wbits=31)
    pack = (lambda data: packer.compress(data) + packer.flush(zlib.Z_SYNC_FLUSH)) if compressed else bytes
    command = [sys.executable, "-m", "batterybus", "decode"]
    with subprocess.Popen(
        command, bufsize=0, stdin=subprocess.PIPE, stderr=subprocess.PIPE, preexec_fn=capped
    ) as process:
        process.stdin.write(pack(start))
        with pytest.raises(BrokenPipeError):
            [process.stdin.write(pack(more)) for _ in range(100_000)]
        message = process.stderr.read().decode()
    assert (process.returncode, message.count("\n"), cause in message) == (1, 1, True), message


@pytest.mark.parametrize("frames", [PYLONTECH_LV, PYLONTECH_HV], ids=["LV", "HV"])
def test_noise_makes_no_device_and_no_entity(frames):
    decoder, chance = decoder_for(), random.Random(2)
    before = feed(decoder, frames)
    protocol, real = decoder.protocol, decoder.survey.latest.copy()
    near = [
        0x8000_0000 | base + address for base in (*range(0x4210, 0x4300, 16), 0x7320) for address in range(16)
    ]
    for _ in range(100):
        ids = [
            chance.choice((chance.getrandbits(11), 0x8000_0000 | chance.getrandbits(29), chance.choice(near)))
            for _ in range(1000)
        ]
        decoder.feed(
            [(i, chance.randbytes(chance.randint(0, 8))) for i in ids if i not in real], decoder.survey.now
        )
        assert feed(decoder, frames, 1) == before
    assert decoder.protocol is protocol
    assert len(decoder.survey.latest) <= 2048 + len(near) + MAX_UNKNOWN_IDS
