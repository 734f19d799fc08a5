"""The README and the pages under docs/: their links, their generated lists and their examples."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from custom_components.battery_bus.batterybus.protocols import PROTOCOLS
from scripts import entity_list
from tests.traffic import assert_values

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
README = ROOT / "README.md"
PAGES = sorted(DOCS.rglob("*.md"))


def code_block(page, language):
    """Return the first code block in this language from a page under docs/."""
    text = (DOCS / page).read_text()
    return re.search(rf"```{language}\n(.*?)```", text, re.DOTALL)[1]


def text_without_code_blocks(page):
    """Return a page's text without its code blocks, where a comment would look like a heading."""
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def local_links(page):
    """Yield the file and the anchor of each link within the repository. The anchor may be empty."""
    for link in re.findall(r"\]\((?!http)([^)]+)\)", text_without_code_blocks(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        yield target.resolve(), anchor


def anchors(page):
    """Return the anchors that GitHub makes from a page's headings."""
    found = set()
    for heading in re.findall(r"^#+ (.+)$", text_without_code_blocks(page), re.MULTILINE):
        without_punctuation = re.sub(r"[^\w -]", "", heading.lower())
        found.add(without_punctuation.replace(" ", "-"))
    return found


def test_the_entity_list_is_up_to_date():
    assert entity_list.PAGE.read_text() == entity_list.render(), "run python -m scripts.entity_list"


def test_every_protocol_is_in_the_table_of_batteries():
    text = (DOCS / "batteries.md").read_text()
    unlisted = [protocol_id for protocol_id in PROTOCOLS if f"`{protocol_id}`" not in text]
    assert unlisted == []


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_existing_files_and_headings(page):
    for target, anchor in local_links(page):
        assert target.exists()
        if anchor:
            assert anchor in anchors(target), target


def test_the_readme_links_to_every_page():
    linked = {target for target, _ in local_links(README)}
    unlinked = [page for page in PAGES if page.resolve() not in linked]
    assert unlinked == []


COMMAND = [sys.executable, "-m", "batterybus"]


@pytest.fixture
def follow_recipe(tmp_path):
    """Return a function that adds a recipe's one file to a copy of the library.

    That function returns another, which runs Python beside the copy and returns what it prints.
    """

    def run(command, given=None):
        result = subprocess.run(
            command, cwd=tmp_path, input=given, capture_output=True, text=True, check=True
        )
        return result.stdout

    def follow(heading):
        recipe = (DOCS / "architecture.md").read_text().partition(f"## {heading}\n")[2]
        path, source = re.search(r"`~(\S+)`:\n\n```python\n(.*?)```", recipe, re.DOTALL).groups()
        shutil.copytree(ROOT / "custom_components" / "battery_bus" / "batterybus", tmp_path / "batterybus")
        (tmp_path / "batterybus" / path).write_text(source)
        return run

    return follow


def test_the_recipe_adds_a_can_protocol_with_one_file(follow_recipe):
    run = follow_recipe("Adding a CAN protocol")
    result = json.loads(run([*COMMAND, "decode", "--json"], code_block("architecture.md", "candump")))
    assert result["protocol"] == "acme"
    assert_values(result["batteries"]["0"], voltage=50, output_power=1000, protection_under_voltage=True)
    assert "SG_ state_of_charge" in run([*COMMAND, "dbc", "acme"])


def test_the_recipe_adds_a_serial_protocol_with_one_file(follow_recipe):
    run = follow_recipe("Adding a serial protocol")
    result = json.loads(run([*COMMAND, "decode", "--json"], code_block("architecture.md", "transcript")))
    assert result["protocol"] == "acme_rs485"
    values = result["batteries"]["1"]
    assert_values(values, cell_count=4, voltage=13.2, current=-20, protection_under_voltage=True)


# Polls simulated packs through a socket. Only the 20 s of listening before the first request are left out.
POLL_THE_SIMULATOR = """
import asyncio, json
from batterybus import Settings
from batterybus.buses.kinds import BUS_OF
from batterybus.buses.serial.read_gate import ReadGate
from batterybus.protocols import PROTOCOLS
from batterybus.simulator import packs, serial

async def main():
    ReadGate.quiet_time = 0
    vars(PROTOCOLS["acme_rs485"])["reply_timeout"] = 15  # however busy this machine is
    simulated, port = packs.Packs(PROTOCOLS["acme_rs485"], count=8), asyncio.Future()
    serving = serial.serve_port(simulated.answer, lambda _: asyncio.Future(), 0, port.set_result)
    server = asyncio.create_task(serving)
    link = {"host": "127.0.0.1", "port": await port}
    found = await BUS_OF["bms_tcp"].detect(link, Settings(protocol="acme_rs485", mode="poll"))
    print(json.dumps(found.batteries))

asyncio.run(main())
"""


def test_the_serial_protocol_of_the_recipe_is_polled_and_simulated(follow_recipe):
    run = follow_recipe("Adding a serial protocol")
    packs = json.loads(run([sys.executable, "-c", POLL_THE_SIMULATOR]))
    assert list(packs) == list("12345678")
    assert_values(packs["1"], model="Acme 48", cell_count=15, state_of_charge=62, problem=False)


def test_the_library_example_reads_the_simulated_battery(socket_enabled):
    simulate = [*COMMAND, "simulate", "--port", "0"]
    with subprocess.Popen(simulate, stdout=subprocess.PIPE, text=True) as simulator:
        try:
            first_line = simulator.stdout.readline()
            port = first_line.split(":")[1].strip()
            example = code_block("command-line.md", "python").replace("3333", port)
            run_example = [sys.executable, "-c", example]
            printed = subprocess.run(run_example, capture_output=True, text=True, check=True).stdout
        finally:
            simulator.terminate()
    assert printed == "pylontech_lv\n62 %\n"
