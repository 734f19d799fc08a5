"""Start a real Home Assistant on loopback, connected to a simulated battery. Ctrl-C stops both."""

import argparse
import asyncio
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from batterybus import Capture
from batterybus.protocols import PROTOCOLS
from batterybus.simulator.switches import switches_of

from . import demo_switches
from .real_home_assistant import RealHomeAssistant, free_port, stop_process, wait_until

DASHBOARD = "battery-bus"
# This is the only protocol that shows every cell and every switch.
DEFAULT_PROTOCOL = "growatt_lv"
DEFAULT_PROTOCOL_WITH_STACKS = "nuvation_modbus"
# The set-up form for each bus that the simulator can announce. Any other bus is CAN, with the form "network".
CONNECTION_BY_BUS = {"Modbus": "modbus_tcp", "RS-485": "bms_tcp"}
# The form's choice for each voltage scale, in volts a step, that a diagnostics file can hold.
VOLTAGE_SCALE_CHOICES = {0.01: "centivolts", 0.1: "decivolts"}


@dataclass
class Simulator:
    """A running `battery-bus simulate` process."""

    connection: str
    """The kind of connection that reaches the simulator, as the config flow names it."""
    port: int
    stdin: IO[str]

    @property
    def link(self) -> dict[str, Any]:
        """Return the answers to the connection form."""
        return {"host": "127.0.0.1", "port": self.port}

    def set_switch(self, name: str, state: str) -> None:
        """Turn a switch such as "trip" to "on" or "off". The simulator must run with --switches."""
        print(name, state, file=self.stdin, flush=True)


def start_simulator(stack: ExitStack, *arguments: str) -> Simulator:
    """Start the simulator on a free port. It stops when `stack` closes."""
    command = [sys.executable, "-m", "batterybus", "simulate", "--port", "0", *arguments]
    process = stack.enter_context(
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    )
    stack.callback(stop_process, process)
    assert process.stdin
    assert process.stdout
    announcement = process.stdout.readline()  # "Serving <bus> ... on 127.0.0.1:<port>"
    if not announcement:
        raise RuntimeError("the simulator did not start")
    bus = announcement.split()[1]
    port = int(announcement.rpartition(":")[2])
    return Simulator(CONNECTION_BY_BUS.get(bus, "network"), port, process.stdin)


async def add_dashboards(home: RealHomeAssistant) -> None:
    """Give the battery a dashboard that is the start page, and add it to the Energy dashboard."""
    await wait_until(lambda: _main_entities(home), "the battery's entities", 60)
    await asyncio.sleep(4)  # until the other entities have appeared too
    entities = await _main_entities(home)
    await home.command(
        "lovelace/dashboards/create", url_path=DASHBOARD, title="Battery", icon="mdi:home-battery"
    )
    config = {"strategy": {"type": "custom:battery-bus"}}
    await home.command("lovelace/config/save", url_path=DASHBOARD, config=config)
    await home.command("frontend/set_system_data", key="core", value={"default_panel": DASHBOARD})
    if "energy_charged" in entities and "state_of_charge" in entities:
        battery = {
            "type": "battery",
            "stat_energy_from": entities["energy_discharged"],
            "stat_energy_to": entities["energy_charged"],
            "power_config": {"stat_rate": entities["output_power"]},
            "stat_soc": entities["state_of_charge"],
        }
        await home.command("energy/save_prefs", energy_sources=[battery])


async def _main_entities(home: RealHomeAssistant) -> dict[str, str]:
    """Return the entity IDs, by key, of the bank or else of the device with the lowest address."""
    by_address = await home.entities()
    if not by_address:
        return {}
    if "bank" in by_address:
        return by_address["bank"]
    return by_address[min(by_address, key=int)]


def recorded_settings(capture: str) -> dict[str, Any]:
    """Return the owner's settings from a diagnostics file. Other captures have none."""
    with Path(capture).open("rb") as file:
        return dict(Capture(file).diagnostics.get("settings", {}))


async def add_entry(
    home: RealHomeAssistant, simulator: Simulator, protocol: str, recorded: dict[str, Any]
) -> None:
    """Set up Battery Bus for the simulator, with the `recorded` settings of a diagnostics file if any."""
    choices: dict[str, Any] = {"protocol": protocol}
    if simulator.connection != "bms_tcp":  # the form for RS-485 and console ports offers no commands
        choices["commands"] = True
    if recorded and simulator.connection == "network":
        choices["advanced"] = {
            "base_id": f"{recorded['base_id']:X}",
            "slot_map": recorded["slot_map"],
            "voltage_scale": VOLTAGE_SCALE_CHOICES.get(recorded["voltage_scale"], "auto"),
        }
    entry_id = await home.add_battery(simulator.connection, simulator.link, choices)
    if recorded.get("invert_current"):
        await _invert_current(home, entry_id, recorded)


async def _invert_current(home: RealHomeAssistant, entry_id: str, recorded: dict[str, Any]) -> None:
    """Invert the current in the options, as set-up does not offer that. The recorded slot map is kept."""
    flows = "/api/config/config_entries/options/flow"
    step = await home.request("POST", flows, json={"handler": entry_id})
    offered = [field["name"] for field in step["data_schema"]]
    options = {name: recorded[name] for name in offered if name in ("invert_current", "slot_map")}
    await home.request("POST", f"{flows}/{step['flow_id']}", json=options)


def simulated_protocol(options: argparse.Namespace) -> str:
    """Return the protocol that the simulator speaks when it replays no capture."""
    if options.protocol:
        return str(options.protocol)
    return DEFAULT_PROTOCOL_WITH_STACKS if options.stacks else DEFAULT_PROTOCOL


def simulator_arguments(options: argparse.Namespace) -> list[str]:
    """Translate the demo's options into those of `battery-bus simulate`."""
    if options.capture:
        arguments = ["--capture", options.capture]
    else:
        arguments = ["--protocol", simulated_protocol(options), "--switches"]
    arguments += [f"--flag={flag}" for flag in options.flag]
    if options.stacks is not None:
        arguments.append(f"--stacks={options.stacks}")
    return arguments


def cancel_on_signals() -> None:
    """Make Ctrl-C, a kill or a closed terminal cancel the current task, so that it stops its processes."""
    task = asyncio.current_task()
    assert task
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)


async def run(options: argparse.Namespace) -> None:
    """Start the simulator and Home Assistant, connect them, and keep them running until cancelled."""
    cancel_on_signals()
    with ExitStack() as stack:
        simulator = start_simulator(stack, *simulator_arguments(options))
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="battery-bus-demo-")))
        home = RealHomeAssistant(folder, free_port(options.port))
        stack.callback(home.stop)
        print("Starting Home Assistant.", flush=True)
        await home.start()

        if options.capture:
            recorded = recorded_settings(options.capture)
            protocol = options.protocol or recorded.get("protocol", "auto")
        else:
            recorded = {}
            protocol = simulated_protocol(options)
        await add_entry(home, simulator, protocol, recorded)
        await add_dashboards(home)
        switches = {}
        if not options.capture:
            switches = await demo_switches.add_switches(home, switches_of(PROTOCOLS[protocol]))

        print(f"Open {home.url}/{DASHBOARD}")
        if switches:
            print('"Try it" in the sidebar has switches that make things go wrong.')
        print("Ctrl-C stops the demo.", flush=True)
        await demo_switches.relay_switches(home, switches, simulator.set_switch)


def main() -> None:
    """Read the command line and run the demo."""
    parser = argparse.ArgumentParser(prog="scripts/demo", description=__doc__)
    parser.add_argument(
        "--protocol", choices=PROTOCOLS, metavar="ID", help=f"%(choices)s (default {DEFAULT_PROTOCOL})"
    )
    parser.add_argument("--capture", metavar="FILE", help="replay a capture or a diagnostics file instead")
    parser.add_argument("--flag", action="append", default=[], metavar="KEY", help="raise this flag")
    parser.add_argument(
        "--stacks", type=int, metavar="N", help="number of Modbus stacks (implies Nuvation by default)"
    )
    parser.add_argument(
        "--port", type=int, default=8123, help="for Home Assistant, if it is free (default 8123)"
    )
    try:
        with suppress(asyncio.CancelledError):
            asyncio.run(run(parser.parse_args()))
    except RuntimeError as error:
        sys.exit(f"scripts/demo: {error}")


if __name__ == "__main__":
    main()
