import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

from custom_components.battery_bus.batterybus.protocols import PROTOCOLS
from scripts import entity_list

ROOT = Path(__file__).parents[1]


def block(page, language):
    return re.search(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)[1]


def test_the_entity_list_is_up_to_date():
    assert entity_list.PAGE.read_text() == entity_list.render(), "run python -m scripts.entity_list"


def test_every_protocol_is_in_the_table_of_batteries():
    assert [
        name for name in PROTOCOLS if f"`{name}`" not in (ROOT / "docs" / "batteries.md").read_text()
    ] == []


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_guide_adds_a_protocol_with_one_file(tmp_path):
    shutil.copytree(ROOT / "custom_components" / "battery_bus" / "batterybus", tmp_path / "batterybus")
    (folder := tmp_path / "batterybus" / "protocols" / "acme").mkdir()
    (folder / "__init__.py").write_text(block("architecture.md", "python"))

    def run(*arguments, given=None):
        command = [sys.executable, "-m", "batterybus", *arguments]
        return subprocess.run(
            command, cwd=tmp_path, input=given, capture_output=True, text=True, check=True
        ).stdout

    result = json.loads(run("decode", "--json", given=block("architecture.md", "candump")))
    values = result["batteries"]["0"]
    assert (result["protocol"], values["output_power"], values["protection_under_voltage"]) == (
        "acme",
        1000,
        True,
    )
    assert "SG_ state_of_charge" in run("dbc", "acme")


def test_the_library_example(socket_enabled):
    simulate = [sys.executable, "-m", "batterybus", "simulate", "--port", "0"]
    with subprocess.Popen(simulate, stdout=subprocess.PIPE, text=True) as simulator:
        try:
            example = block("command-line.md", "python").replace(
                "3333", simulator.stdout.readline().split(":")[1].strip()
            )
            printed = subprocess.run(
                [sys.executable, "-c", example], capture_output=True, text=True, check=True
            ).stdout
        finally:
            simulator.terminate()
    assert printed == "pylontech_lv\n62 %\n"
