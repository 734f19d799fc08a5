"""Start a real Home Assistant on loopback, connected to a simulated battery. Ctrl-C stops both."""

import argparse
import asyncio
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from batterybus import Capture
from batterybus.protocols import PROTOCOLS

from .real_home_assistant import RealHomeAssistant, end, free_port, until

DASHBOARD = "battery-bus"


def start_simulator(stack: ExitStack, *arguments: str) -> tuple[str, int]:
    """Returns the kind of connection that reaches it, and its port."""
    command = [sys.executable, "-m", "batterybus", "simulate", "--port", "0", *arguments]
    process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
    stack.callback(end, process)
    if not (process.stdout and (line := process.stdout.readline())):
        raise RuntimeError("the simulator did not start")
    return "modbus_tcp" if "Modbus" in line else "network", int(line.rpartition(":")[2])


def dashboard(entities: dict[str, str]) -> dict[str, Any]:
    def tiles(*keys: str) -> list[dict[str, Any]]:
        return [
            {"type": "tile", "entity": entities[k], "name": {"type": "entity"}} for k in keys if k in entities
        ]

    def card(key: str, kind: str, **options: Any) -> list[dict[str, Any]]:
        return [tile | {"type": kind, **options} for tile in tiles(key)]

    def rows(*keys: str) -> list[dict[str, Any]]:
        listed = [{"entity": tile["entity"], "name": tile["name"]} for tile in tiles(*keys)]
        return [{"type": "entities", "entities": listed}] if listed else []

    def section(heading: str, *cards: dict[str, Any]) -> dict[str, Any]:
        return {"type": "grid", "cards": [{"type": "heading", "heading": heading}, *cards]}

    gauge = {"severity": {"red": 0, "yellow": 15, "green": 35}, "grid_options": {"columns": 12}}
    sections = [
        section(
            "Battery",
            *card("state_of_charge", "gauge", **gauge),
            *tiles("status", "output_power", "voltage", "current", "temperature", "state_of_health"),
            *tiles("problem", "connected"),
        ),
        section(
            "Energy",
            *(power | {"type": "history-graph", "hours_to_show": 0.1} for power in rows("output_power")),
            *rows("energy_charged", "energy_discharged", "stored_energy", "time_to_empty", "time_to_full"),
        ),
        section(
            "Cells and limits",
            *rows("module_count", "cell_voltage_max", "cell_voltage_min", "cell_voltage_spread"),
            *rows(
                *("charge_allowed", "discharge_allowed", "force_charge_requested"),
                *("charge_voltage_limit", "charge_current_limit", "discharge_current_limit"),
            ),
        ),
    ]
    return {"views": [{"title": "Battery Bus", "type": "sections", "max_columns": 3, "sections": sections}]}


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
    await home.command("lovelace/config/save", url_path=DASHBOARD, config=dashboard(main))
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
    choices: dict[str, Any] = {"protocol": protocol, "commands": True}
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
    protocol = options.protocol or ("auto" if options.capture else "pylontech_hv")
    with ExitStack() as stack:
        source = ["--capture", options.capture] if options.capture else ["--protocol", protocol]
        kind, port = start_simulator(stack, *source, *(f"--flag={flag}" for flag in options.flag))
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="battery-bus-demo-")))
        home = RealHomeAssistant(folder, free_port(options.port))
        stack.callback(home.stop)
        print("Starting Home Assistant.", flush=True)
        await home.start()
        recorded = recorded_settings(options.capture) if options.capture else {}
        await connect(home, kind, port, options.protocol or recorded.get("protocol", protocol), recorded)
        await furnish(home)
        print(f"Open {home.url}/{DASHBOARD}\nCtrl-C stops the demo.", flush=True)
        await asyncio.Event().wait()


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/demo", description=__doc__)
    parser.add_argument(
        "--protocol", choices=PROTOCOLS, metavar="ID", help="%(choices)s (default pylontech_hv)"
    )
    parser.add_argument("--capture", metavar="FILE", help="replay a capture or a diagnostics file instead")
    parser.add_argument("--flag", action="append", default=[], metavar="KEY", help="raise this flag")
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
