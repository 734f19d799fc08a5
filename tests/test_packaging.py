"""The manifest, the requirements and the other files that HACS and hassfest check."""

import json
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import yaml
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "custom_components" / "battery_bus"
MANIFEST = json.loads((FOLDER / "manifest.json").read_text())


def test_the_manifest_is_sorted_complete_and_has_the_project_version():
    assert list(MANIFEST) == ["domain", "name", *sorted(MANIFEST.keys() - {"domain", "name"})]
    assert MANIFEST["version"] == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert {"codeowners", "documentation", "issue_tracker"} <= MANIFEST.keys()


def test_no_requirement_is_one_of_home_assistant_s_own():
    """hassfest rejects a requirement that Home Assistant has itself, as it has pyserial from 2026.12 on."""
    own = {Requirement(line).name.lower() for line in metadata.requires("homeassistant")} | {"pyserial"}
    assert own.isdisjoint(Requirement(line).name.lower() for line in MANIFEST["requirements"])


# A program that opens four python-can interfaces while pyserial cannot be imported.
WITHOUT_PYSERIAL = """
import asyncio, sys
sys.modules["serial"] = None
from custom_components.battery_bus import config_flow
from custom_components.battery_bus.batterybus import BatteryBusError
from custom_components.battery_bus.batterybus.transports import Connection, Silence, make_link

async def main():
    for interface in ("virtual", "slcan", "robotell", "serial"):
        link = make_link(Connection(kind="python_can", interface=interface, channel="x"), Silence.NO, print)
        try:
            await link.open()
            print("open")
        except BatteryBusError as error:
            print(error)
        await link.close()

asyncio.run(main())
"""


def test_without_pyserial_only_the_interfaces_that_need_it_fail_and_say_what_to_do():
    output = subprocess.check_output([sys.executable, "-c", WITHOUT_PYSERIAL], cwd=ROOT, text=True)
    virtual, *serial_interfaces = output.splitlines()
    assert virtual == "open"
    assert len(serial_interfaces) == 3
    assert all("pyserial is missing; update Home Assistant" in line for line in serial_interfaces)


def test_the_brand_icon_is_a_square_png():
    png = (FOLDER / "brand" / "icon.png").read_bytes()
    width = int.from_bytes(png[16:20])
    height = int.from_bytes(png[20:24])
    assert png[1:4] == b"PNG"
    assert (width, height) == (256, 256)


def test_every_rule_of_the_quality_scale_is_met_or_explained():
    rules = yaml.safe_load((FOLDER / "quality_scale.yaml").read_text())["rules"]
    assert len(rules) == 54
    assert all(rule == "done" or rule["comment"] for rule in rules.values())
