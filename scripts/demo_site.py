"""Start a real Home Assistant on loopback, connected to a simulated battery. Ctrl-C stops both."""

import argparse
import asyncio
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any

from batterybus import Capture
from batterybus.protocols import PROTOCOLS
from batterybus.simulator.switches import switches_of

from . import demo_switches
from .real_home_assistant import RealHomeAssistant, end, free_port, until

DASHBOARD = "battery-bus"
# The one protocol that shows every cell and every switch.
DEFAULT_PROTOCOL = "growatt_lv"


def start_simulator(stack: ExitStack, *arguments: str) -> tuple[str, int]:
    """Returns the kind of connection that reaches it, and its port."""
    return start_simulator_with_input(stack, *arguments)[:2]


def start_simulator_with_input(stack: ExitStack, *arguments: str) -> tuple[str, int, IO[str]]:
    command = [sys.executable, "-m", "batterybus", "simulate", "--port", "0", *arguments]
    process = stack.enter_context(
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    )
    stack.callback(end, process)
    if not (process.stdin and process.stdout and (line := process.stdout.readline())):
        raise RuntimeError("the simulator did not start")
    kind = {"Modbus": "modbus_tcp", "RS-485": "bms_tcp"}.get(line.split()[1], "network")
    return kind, int(line.rpartition(":")[2]), process.stdin


async def furnish(home: RealHomeAssistant) -> None:
    """Put the battery on a dashboard of its own and on the Energy dashboard."""

    async def entities() -> dict[str, str]:
        found = await home.entities()
        return found.get("bank") or found[min(found, key=int)] if found else {}

    await until(entities, "the battery's entities", 60)
    await asyncio.sleep(4)  # for the rest of them
    main = await entities()
    await home.command(
        "lovelace/dashboards/create", url_path=DASHBOARD, title="Battery", icon="mdi:home-battery"
    )
    config = {"strategy": {"type": "custom:battery-bus"}}
    await home.command("lovelace/config/save", url_path=DASHBOARD, config=config)
    await home.command("frontend/set_system_data", key="core", value={"default_panel": DASHBOARD})
    if {"energy_charged", "state_of_charge"} <= main.keys():
        battery = {
            "type": "battery",
            "stat_energy_from": main["energy_discharged"],
            "stat_energy_to": main["energy_charged"],
            "power_config": {"stat_rate": main["output_power"]},
            "stat_soc": main["state_of_charge"],
        }
        await home.command("energy/save_prefs", energy_sources=[battery])


def recorded_settings(capture: str) -> dict[str, Any]:
    """A diagnostics file says how its owner reads the battery."""
    with Path(capture).open("rb") as file:
        return dict(Capture(file).diagnostics.get("settings", {}))


async def connect(
    home: RealHomeAssistant, kind: str, port: int, protocol: str, recorded: dict[str, Any]
) -> None:
    choices: dict[str, Any] = {"protocol": protocol} | ({} if kind == "bms_tcp" else {"commands": True})
    if recorded and kind == "network":
        scale = {0.01: "centivolts", 0.1: "decivolts"}.get(recorded["voltage_scale"], "auto")
        choices["advanced"] = {
            "base_id": f"{recorded['base_id']:X}",
            "slot_map": recorded["slot_map"],
            "voltage_scale": scale,
        }
    entry = await home.add_battery(kind, {"host": "127.0.0.1", "port": port}, choices)
    if recorded.get("invert_current"):
        flows = "/api/config/config_entries/options/flow"
        step = await home.request("POST", flows, json={"handler": entry})
        options = {
            field["name"]: recorded[field["name"]]
            for field in step["data_schema"]
            if field["name"] in ("invert_current", "slot_map")
        }
        await home.request("POST", f"{flows}/{step['flow_id']}", json=options)


async def run(options: argparse.Namespace) -> None:
    stopping = asyncio.current_task()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, lambda: stopping and stopping.cancel())
    usual = "nuvation_modbus" if options.stacks else DEFAULT_PROTOCOL
    protocol = options.protocol or ("auto" if options.capture else usual)
    arguments = ["--capture", options.capture] if options.capture else ["--protocol", protocol, "--switches"]
    arguments += [f"--flag={flag}" for flag in options.flag]
    if options.stacks is not None:
        arguments.append(f"--stacks={options.stacks}")
    with ExitStack() as stack:
        kind, port, simulator = start_simulator_with_input(stack, *arguments)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="battery-bus-demo-")))
        home = RealHomeAssistant(folder, free_port(options.port))
        stack.callback(home.stop)
        print("Starting Home Assistant.", flush=True)
        await home.start()
        recorded = recorded_settings(options.capture) if options.capture else {}
        await connect(home, kind, port, options.protocol or recorded.get("protocol", protocol), recorded)
        await furnish(home)
        switches = {}
        if not options.capture:
            switches = await demo_switches.add_switches(home, switches_of(PROTOCOLS[protocol]))
        hint = '"Try it" in the sidebar has switches that make things go wrong.\n' if switches else ""
        print(f"Open {home.url}/{DASHBOARD}\n{hint}Ctrl-C stops the demo.", flush=True)
        await demo_switches.relay(home, switches, simulator)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/demo", description=__doc__)
    parser.add_argument(
        "--protocol", choices=PROTOCOLS, metavar="ID", help=f"%(choices)s (default {DEFAULT_PROTOCOL})"
    )
    parser.add_argument("--capture", metavar="FILE", help="replay a capture or a diagnostics file instead")
    parser.add_argument("--flag", action="append", default=[], metavar="KEY", help="raise this flag")
    parser.add_argument(
        "--stacks", type=int, metavar="N", help="for a Modbus protocol; alone, it picks Nuvation"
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
