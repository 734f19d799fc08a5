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


def test_the_guide_adds_a_protocol_with_one_file(tmp_path):
    shutil.copytree(ROOT / "custom_components" / "battery_bus" / "batterybus", tmp_path / "batterybus")
    folder = tmp_path / "batterybus" / "protocols" / "acme"
    folder.mkdir()
    (folder / "__init__.py").write_text(code_block("architecture.md", "python"))

    def run(*arguments, given=None):
        """Run the copied library's command with `given` as its input, and return its output."""
        command = [sys.executable, "-m", "batterybus", *arguments]
        return subprocess.run(
            command, cwd=tmp_path, input=given, capture_output=True, text=True, check=True
        ).stdout

    result = json.loads(run("decode", "--json", given=code_block("architecture.md", "candump")))
    values = result["batteries"]["0"]
    assert result["protocol"] == "acme"
    assert values["output_power"] == 1000
    assert values["protection_under_voltage"] is True
    assert "SG_ state_of_charge" in run("dbc", "acme")


def test_the_library_example_reads_the_simulated_battery(socket_enabled):
    simulate = [sys.executable, "-m", "batterybus", "simulate", "--port", "0"]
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
