"""simulate and monitor, each against the other, for the protocols of RS-485 and console ports."""

import asyncio
import re

import pytest

from custom_components.battery_bus.batterybus.framing import print_exchanges
from custom_components.battery_bus.batterybus.framing.base import Exchange
from custom_components.battery_bus.batterybus.protocols import SERIAL_PROTOCOLS
from custom_components.battery_bus.batterybus.simulator.packs import Packs
from tests.library.protocols.serial.wire import SAMPLES, framed, reader_of

from .test_live import command

__all__ = ["command"]


@pytest.fixture
def watch(command, capsys):
    """The last screen of a monitor beside this simulator."""

    async def watch(simulation, *options):
        async with command("simulate", "--port", 0, *simulation):
            port = capsys.readouterr().out.strip().rpartition(":")[2]
            link = "bms_tcp", "--host", "127.0.0.1", "--port", port
            async with command("monitor", *link, "--all", *options) as ended:
                assert await ended == 0, capsys.readouterr().err
        return re.sub(" +", " ", capsys.readouterr().out.strip().rpartition("\n\n")[2])

    return watch


@pytest.mark.parametrize("protocol", SERIAL_PROTOCOLS)
@pytest.mark.parametrize("mode", ["listen", "poll"])
async def test_monitor_finds_every_simulated_pack(watch, protocol, mode):
    alone, seconds = (["--no-inverter"], 80) if mode == "poll" else ([], 15)
    shown = await watch(["--protocol", protocol, "--packs", 2, *alone], "--mode", mode, "--duration", seconds)
    assert (
        shown.count(f"{SERIAL_PROTOCOLS[protocol].name}, address") == shown.count("cell_voltage_15 3.") == 2
    )
    assert "problem yes" not in shown


@pytest.mark.parametrize("protocol", SAMPLES)
async def test_a_transcript_is_replayed(watch, tmp_path, protocol):
    (path := tmp_path / "capture.txt").write_text("\n".join(print_exchanges(SAMPLES[protocol])))
    shown = await watch(["--capture", path], "--duration", 3)
    assert f"{SERIAL_PROTOCOLS[protocol].name}, address" in shown
    assert "current -12.5 A" in shown


@pytest.mark.parametrize(("protocol", "head"), [("pylontech_rs485", "20024642"), ("pace", "25014642")])
def test_simulated_packs_answer_together(protocol, head):
    request = framed(head, "FF")
    reply = Packs(SERIAL_PROTOCOLS[protocol]).answer(request)
    assert list(reader_of([Exchange(request, reply)]).batteries) == ["1", "2", "3"]


async def test_a_command_can_be_typed_letter_by_letter(command, capsys):
    async with command("simulate", "--port", 0, "--protocol", "pylontech_console", "--no-inverter"):
        reader, writer = await asyncio.open_connection(
            "127.0.0.1", capsys.readouterr().out.split(":")[1].strip()
        )
        for letter in b"bat 2\r":
            writer.write(bytes([letter]))
            await asyncio.sleep(0.1)
        assert (await reader.readuntil(b"pylon>")).startswith(b"bat 2\n\r@\r\r\nBattery")
        writer.close()
