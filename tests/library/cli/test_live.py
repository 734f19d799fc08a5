"""The commands `simulate` and `monitor`, tested against each other and against python-can and pymodbus."""

import asyncio
import json
import threading
from contextlib import asynccontextmanager

import can
import pytest
from pymodbus.client import AsyncModbusTcpClient

from custom_components.battery_bus.batterybus import CanMonitor, Connection, Settings, detect
from custom_components.battery_bus.batterybus.cli import main
from custom_components.battery_bus.batterybus.protocols import PROTOCOLS, can_protocols
from custom_components.battery_bus.batterybus.simulator.traffic import Simulation
from custom_components.battery_bus.batterybus.vocabulary import is_flag
from tests.traffic import PYLONTECH_LV, assert_values, decoder_for, raised

CAN_PROTOCOLS = sorted(can_protocols(Settings()))


@pytest.fixture
async def command(clock, monkeypatch, capsys):
    """A context manager that runs `battery-bus` in the background, and yields a future of its exit status.

    The command runs in a thread, but its asyncio part runs on the test's loop, in simulated time. Leaving the
    block interrupts the command, as Ctrl+C would.
    """
    loop = asyncio.get_running_loop()

    @asynccontextmanager
    async def command(*arguments):
        started = loop.create_future()
        ended = loop.create_future()

        def run_on_test_loop(coroutine):
            """Stand in for `asyncio.run`: run the coroutine on the test's loop, and wait for its result."""
            running = asyncio.run_coroutine_threadsafe(coroutine, loop)
            loop.call_soon_threadsafe(started.set_result, running)
            try:
                return running.result()
            except BaseException:
                if running.cancelled():
                    raise KeyboardInterrupt from None
                raise

        def run_command():
            code = main([str(argument) for argument in arguments])
            loop.call_soon_threadsafe(ended.set_result, code)

        monkeypatch.setattr(asyncio, "run", run_on_test_loop)
        thread = threading.Thread(target=run_command)
        thread.start()
        with clock.standing_still():
            await asyncio.wait([started, ended], return_when=asyncio.FIRST_COMPLETED)
        await asyncio.sleep(0.1)
        try:
            yield ended
        finally:
            if started.done():
                started.result().cancel()
            await asyncio.to_thread(thread.join)
            await asyncio.sleep(0.1)

    return command


def simulator_connection(capsys):
    """Return the connection to the port that the simulator has just printed."""
    port = capsys.readouterr().out.rpartition(":")[2]
    return Connection(kind="network", host="127.0.0.1", port=int(port))


@pytest.mark.parametrize("protocol", CAN_PROTOCOLS)
@pytest.mark.parametrize("mode", ["listen", "poll"])
async def test_detection_names_every_simulated_protocol(command, capsys, protocol, mode):
    options = ["--no-inverter"] if mode == "poll" else []
    async with command("simulate", "--port", 0, "--protocol", protocol, *options):
        finding = await detect(simulator_connection(capsys), Settings(mode=mode))
    values = next(iter(finding.batteries.values()))
    assert finding.protocol == protocol
    assert_values(values, state_of_charge=62, status="discharging", problem=False)
    modules_in_series = PROTOCOLS[protocol].sample.get("modules_per_string", 1)
    assert 45 < values["voltage"] / modules_in_series < 52


@pytest.mark.parametrize("protocol", CAN_PROTOCOLS)
def test_the_simulator_can_raise_any_flag(protocol):
    for flag in filter(is_flag, PROTOCOLS[protocol].usual_keys):
        simulation = Simulation(PROTOCOLS[protocol], [flag])
        decoder = decoder_for(protocol)
        for second in range(4):
            decoder.feed(simulation.second(second), second)
        first_battery = next(iter(decoder.batteries.known_values().values()))
        assert raised(first_battery) == {flag}


def test_an_unknown_flag_is_refused(run):
    code, _, err = run("simulate", "--flag", "alarm_nonsense")
    assert code == 1
    assert "has no flag alarm_nonsense; it has alarm_" in err


async def test_the_simulator_obeys_commands(command, capsys):
    async with command("simulate", "--port", 0, "--protocol", "pylontech_hv"):
        monitor = CanMonitor(simulator_connection(capsys), Settings(commands=True))
        reading = asyncio.create_task(monitor.run())
        await asyncio.sleep(3)
        await monitor.command("1", "mask_communication_fault")
        await monitor.command("1", "sleep")
        await asyncio.sleep(2)
        assert_values(monitor.values()["1"], status="sleep", current=0)
        reading.cancel()


async def test_simulating_on_a_python_can_bus(command, clock):
    bus_options = ("--interface", "virtual", "--channel", "simulated")
    with can.Bus("simulated", "virtual") as bus:
        async with command("simulate", *bus_options, "--protocol", "cegasa_hv", "--no-inverter"):
            clock.grace = 0.01
            bus.send(can.Message(arbitration_id=0x4200, data=bytes(8)))
            await asyncio.to_thread(threading.Event().wait, 0.2)  # real time, for the link's reader thread
            await asyncio.sleep(1)
        received_ids = []
        while (message := bus.recv(0)) is not None:
            received_ids.append(message.arbitration_id)
        assert received_ids == [0x4210, 0x4220, 0x4240, 0x4250, 0x4270]


async def test_pymodbus_reads_and_commands_the_simulated_nuvation(command, capsys):
    async with command("simulate", "--port", 0, "--protocol", "nuvation_modbus", "--flag", "fault_fan"):
        async with AsyncModbusTcpClient("127.0.0.1", port=simulator_connection(capsys).port) as client:

            async def read(address, count=1):
                return (await client.read_holding_registers(address, count=count)).registers

            assert await read(40000, 4) == [21365, 28243, 1, 66]  # "SunS", and the header of model 1
            assert await read(40094, 2) == [802, 20]
            assert await read(40101, 2) == [3, 0]  # the event bits
            await client.write_register(40088, 1)  # clear the alarms
            await client.write_register(40110, 2)  # disconnect
            assert await read(40097) == [1]  # disconnected
            assert await read(40101, 2) == [0, 0]
            assert (await client.read_coils(0)).isError()


@pytest.mark.parametrize(
    ("protocol", "kind"),
    [("victron", "network"), ("nuvation_modbus", "modbus_tcp"), ("sunspec", "modbus_tcp")],
)
async def test_a_recording_replays(command, capsys, tmp_path, protocol, kind):
    path = tmp_path / "recorded"

    async def watch(*simulator_options, record=()):
        """Run a monitor beside a simulator for a few seconds, and return what the monitor printed."""
        async with command("simulate", "--port", 0, *simulator_options):
            link = ("--host", "127.0.0.1", "--port", simulator_connection(capsys).port)
            async with command("monitor", kind, *link, "--duration", 5.5, "--all", *record) as ended:
                assert await ended == 0
        return capsys.readouterr().out

    assert "state_of_charge" in await watch("--protocol", protocol, record=("--record", path))
    assert f"{PROTOCOLS[protocol].name}, address 0" in await watch("--capture", path)
    async with command("decode", "--json", path) as ended:
        await ended
    result = json.loads(capsys.readouterr().out)
    assert (result["protocol"], result["batteries"]["0"]["state_of_charge"]) == (protocol, 62)


async def test_monitor_sends_nothing_and_says_why_it_shows_nothing(command, capsys, gateway):
    arguments = ("monitor", "network", "--host", "127.0.0.1", "--port", gateway.port, "--duration", 4.5)
    for frames, code, text in ((PYLONTECH_LV, 0, "50.00 V"), ({"305": "00"}, 1, "an inverter is talking")):
        gateway.frames = frames
        async with command(*arguments) as ended:
            assert await ended == code
        assert text in capsys.readouterr().out
    assert gateway.sent == []
    await gateway.stop()
    for given, cause in (
        (arguments, "refused the connection"),
        (("monitor", "serial"), "serial needs --device"),
    ):
        async with command(*given) as ended:
            assert await ended == 1
        assert cause in capsys.readouterr().err
