"""The commands `simulate` and `monitor` run against each other, in each serial protocol."""

import asyncio
import re

import pytest

from custom_components.battery_bus.batterybus.framing import print_exchanges
from custom_components.battery_bus.batterybus.framing.base import Exchange
from custom_components.battery_bus.batterybus.protocols import SERIAL_PROTOCOLS
from custom_components.battery_bus.batterybus.simulator.packs import Packs
from tests.library.protocols.serial.wire import SAMPLES, ascii_frame, reader_of

from .test_live import command

__all__ = ["command"]


@pytest.fixture
def watch(command, capsys):
    """A function that runs a simulator and a monitor with their options, and returns the last screen."""

    async def watch(simulator_options, *monitor_options):
        async with command("simulate", "--port", 0, *simulator_options):
            port = capsys.readouterr().out.strip().rpartition(":")[2]
            link = "bms_tcp", "--host", "127.0.0.1", "--port", port
            async with command("monitor", *link, "--all", *monitor_options) as exit_code:
                assert await exit_code == 0, capsys.readouterr().err
        last_screen = capsys.readouterr().out.strip().rpartition("\n\n")[2]
        return re.sub(" +", " ", last_screen)

    return watch


@pytest.mark.parametrize("protocol", SERIAL_PROTOCOLS)
@pytest.mark.parametrize("mode", ["listen", "poll"])
async def test_monitor_finds_every_simulated_pack(watch, protocol, mode):
    simulator_options = ["--protocol", protocol, "--packs", 2]
    seconds = 15
    if mode == "poll":
        simulator_options.append("--no-inverter")
        seconds = 80
    shown = await watch(simulator_options, "--mode", mode, "--duration", seconds)
    assert shown.count(f"{SERIAL_PROTOCOLS[protocol].name}, address") == 2
    assert shown.count("cell_voltage_15 3.") == 2
    assert "problem yes" not in shown


@pytest.mark.parametrize("protocol", SAMPLES)
async def test_a_transcript_is_replayed(watch, tmp_path, protocol):
    path = tmp_path / "capture.txt"
    path.write_text("\n".join(print_exchanges(SAMPLES[protocol])))
    shown = await watch(["--capture", path], "--duration", 3)
    assert f"{SERIAL_PROTOCOLS[protocol].name}, address" in shown
    assert "current -12.5 A" in shown


@pytest.mark.parametrize(("protocol", "head"), [("pylontech_rs485", "20024642"), ("pace", "25014642")])
def test_simulated_packs_answer_a_request_for_all_packs(protocol, head):
    request = ascii_frame(head, "FF")
    reply = Packs(SERIAL_PROTOCOLS[protocol]).answer(request)
    assert list(reader_of([Exchange(request, reply)]).batteries) == ["1", "2", "3"]


async def test_a_command_can_be_typed_letter_by_letter(command, capsys):
    async with command("simulate", "--port", 0, "--protocol", "pylontech_console", "--no-inverter"):
        port = capsys.readouterr().out.split(":")[1].strip()
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        for letter in b"bat 2\r":
            writer.write(bytes([letter]))
            await asyncio.sleep(0.1)
        assert (await reader.readuntil(b"pylon>")).startswith(b"bat 2\n\r@\r\r\nBattery")
        writer.close()
