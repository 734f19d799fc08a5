import json
import tomllib
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "custom_components" / "battery_bus"
MANIFEST = json.loads((FOLDER / "manifest.json").read_text())


def test_the_manifest():
    assert list(MANIFEST) == ["domain", "name", *sorted(MANIFEST.keys() - {"domain", "name"})]
    assert MANIFEST["version"] == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert {"codeowners", "documentation", "issue_tracker"} <= MANIFEST.keys()


def test_the_brand_icon_is_a_square_png():
    header = (FOLDER / "brand" / "icon.png").read_bytes()
    assert (header[1:4], header[16:24]) == (b"PNG", (256).to_bytes(4) * 2)


def test_every_rule_of_the_quality_scale_is_met_or_explained():
    rules = yaml.safe_load((FOLDER / "quality_scale.yaml").read_text())["rules"]
    assert len(rules) == 54
    assert all(rule == "done" or rule["comment"] for rule in rules.values())
