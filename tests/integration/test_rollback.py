"""An installation that the real release 1.1.0 made is upgraded, rolled back to it and upgraded again."""

import io
import json
import os
import subprocess
import sys
import tarfile
from itertools import pairwise
from pathlib import Path

import pytest

from tests.traffic import PYLONTECH_LV, assert_values

from . import release_run

ROOT = Path(__file__).parents[2]
RELEASE_1_1_0 = "0aa49bcfc698969699203937a70d5bd46bc27789"

# 100 Ah with a serial number, at 50 V and -100 A: 5 kW, or a tenth of a cycle in 6 minutes
CALM = PYLONTECH_LV | {"356": "881318FCD700", "373": "FD0C110D28012901", "379": "6400"}
CALM |= {"380": b"PPTBH024".hex(), "381": b"00710243".hex()}
FULL = CALM | {"355": "64006300", "356": "82140A00D700", "373": "A20DC00D28012901"}
# A protection has tripped, and the battery asks for a forced charge
TRIPPED = CALM | {"359": "0400000004504E", "35C": "D000"}
IDLE = TRIPPED | {"356": "88130000D700"}
MODULE_OFFLINE = IDLE | {"359": "0400000003504E"}
ENDED = CALM | {"356": IDLE["356"]}
KWH_PER_RUN = 5 * 360 / 3600
HEALTH_KEYS = ("equivalent_cycles", "last_full", "cell_voltage_spread_at_full")


@pytest.fixture
def old_release(tmp_path):
    """A folder with the source and tests of release 1.1.0, taken from the git history."""
    command = ["git", "-C", ROOT, "archive", RELEASE_1_1_0, "custom_components", "tests"]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        assert "GITHUB_ACTIONS" not in os.environ, "the workflow must fetch the history"
        pytest.skip("release 1.1.0 is not in this checkout's history")
    folder = tmp_path / "1.1.0"
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def run_old_release(source, *arguments):
    """Run `release_run` in another process that imports from `source`, and return its report."""
    command = [sys.executable, "-P", release_run.__file__, json.dumps(arguments)]
    environment = os.environ | {"PYTHONPATH": str(source)}
    if environment.pop("PYTHONDONTWRITEBYTECODE", None):  # compiling Home Assistant takes most of a run
        environment["PYTHONPYCACHEPREFIX"] = str(source / "bytecode")
    result = subprocess.run(command, cwd=source, env=environment, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    report = json.loads(result.stdout)
    assert Path(report["code"]).is_relative_to(source)
    return report


@pytest.mark.timeout(300)
async def test_upgrade_rollback_and_upgrade(old_release, clock, tmp_path):
    folder = tmp_path / "configuration"
    folder.mkdir()
    load = [(IDLE, 1), (TRIPPED, 360), (IDLE, 70)]
    runs = [
        run_old_release(old_release, str(folder), 0, [(ENDED, 300), (FULL, 200), *load]),
        await release_run.run(clock, folder, 2000, [*load, (MODULE_OFFLINE, 700), (IDLE, 40)]),
        run_old_release(old_release, str(folder), 4000, load),
        await release_run.run(clock, folder, 6000, [*load, (ENDED, 40)]),
    ]

    for number, run in enumerate(runs, start=1):
        assert_values(run, entities=runs[0]["entities"], issues=[], logged_problems=[])
        assert "unavailable" not in run["last"].values()
        assert run["totals"] == sorted(run["totals"])
        assert run["totals"][-1] == pytest.approx(number * KWH_PER_RUN, abs=0.005)
        assert_values(run["last"], equivalent_cycles=number / 10, cell_voltage_spread_at_full=0.03)
    for before, after in pairwise(runs):
        kept = {key: before["last"][key] for key in ("energy_charged", "energy_discharged", *HEALTH_KEYS)}
        assert_values(after["first"], **kept, problem="on", active_alarm="protection_under_voltage")

    assert len(runs[0]["messages"]) == 3  # one from the alarm blueprint, and the two below
    assert {"raised protection_under_voltage", "requested"} < set(runs[0]["messages"])
    assert [sorted(run["messages"]) for run in runs[1:]] == [
        [],
        [],
        ["cleared protection_under_voltage", "ended"],
    ]
    assert not (folder / "blueprints/automation/battery_bus/not_full.yaml").exists()
    history = json.loads(next(folder.glob(".storage/*.health_history")).read_text())
    assert [earlier["estimates"]["modules"] for earlier in history["data"]["0"]["earlier"]] == [3]
