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


def test_the_manifest():
    assert list(MANIFEST) == ["domain", "name", *sorted(MANIFEST.keys() - {"domain", "name"})]
    assert MANIFEST["version"] == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert {"codeowners", "documentation", "issue_tracker"} <= MANIFEST.keys()


def test_no_requirement_is_one_of_home_assistant_s_own():
    """hassfest rejects those. Release 2026.12 adds pyserial to them."""
    own = {Requirement(line).name.lower() for line in metadata.requires("homeassistant")} | {"pyserial"}
    assert own.isdisjoint(Requirement(line).name.lower() for line in MANIFEST["requirements"])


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
    said = subprocess.check_output([sys.executable, "-c", WITHOUT_PYSERIAL], cwd=ROOT, text=True)
    virtual, *others = said.splitlines()
    assert virtual == "open"
    assert ["pyserial is missing; update Home Assistant" in line for line in others] == [True] * 3


def test_the_brand_icon_is_a_square_png():
    header = (FOLDER / "brand" / "icon.png").read_bytes()
    assert (header[1:4], header[16:24]) == (b"PNG", (256).to_bytes(4) * 2)


def test_every_rule_of_the_quality_scale_is_met_or_explained():
    rules = yaml.safe_load((FOLDER / "quality_scale.yaml").read_text())["rules"]
    assert len(rules) == 54
    assert all(rule == "done" or rule["comment"] for rule in rules.values())
